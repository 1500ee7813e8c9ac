"""Write docs/results.md and docs/results.png from what `aonn reproduce --out DIR` left in DIR."""

import argparse
import sys
from pathlib import Path

from aonn.errors import AonnError
from aonn.harness.reporting.publish import publish
from aonn.suite import SUITES

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, metavar="DIR")
    for suite in SUITES:
        parser.add_argument(suite, type=Path, metavar=suite.upper(), help=f"of --tests {suite}")
    args = parser.parse_args()
    suites = {suite: getattr(args, suite) for suite in SUITES}
    try:
        print(publish(args.out, Path(__file__).resolve().parents[1] / "docs", suites))
    except AonnError as error:
        sys.exit(f"error: {error}")
