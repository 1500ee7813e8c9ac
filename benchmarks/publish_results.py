"""Write what `aonn reproduce --out DIR` left in each DIR into docs/evidence/results.md."""

import argparse
import sys
from pathlib import Path

from aonn.errors import AonnError
from aonn.harness.reporting.publish import publish

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    try:
        for folder in parser.parse_args().folders:
            publish(folder, Path(__file__).resolve().parents[1] / "docs" / "evidence")
    except AonnError as error:
        sys.exit(f"error: {error}")
