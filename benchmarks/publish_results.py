"""Write docs/results.md and docs/results.png from what `aonn reproduce --out DIR` left in DIR."""

import argparse
import sys
from pathlib import Path

from aonn.errors import AonnError
from aonn.harness.reporting.publish import publish

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, metavar="DIR")
    parser.add_argument("second", type=Path, metavar="SECOND", help="of the ordinary suite")
    args = parser.parse_args()
    try:
        print(publish(args.out, Path(__file__).resolve().parents[1] / "docs", args.second))
    except AonnError as error:
        sys.exit(f"error: {error}")
