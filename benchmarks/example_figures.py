"""Draw the manual's figures of the examples with boundaries, from the solutions in DIR."""

import argparse
from pathlib import Path

from aonn.harness.bench import Bench

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"
SHOWN_AT = {"graetz": (12, 2.5), "corner": (5.0,), "materials": (10,)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path, metavar="DIR", help="the --out of aonn reproduce")
    bench = Bench(parser.parse_args().directory)
    FIGURES.mkdir(exist_ok=True)
    for name, mu in SHOWN_AT.items():
        solution = bench.train(name, "aonn", "standard", 0).solution
        solution.plot(mu).savefig(FIGURES / f"{name}.png", dpi=80)
