"""Errors, estimates, times and memory of method="elements". Run it on an otherwise idle machine."""

import argparse
from pathlib import Path

from aonn import provenance
from aonn.runtime.devices import machine
from benchmarks.elements import engineering, in_time, tables
from benchmarks.elements.catalogue import GROUPS

_OTHERS = {
    "default": tables.against_default,
    "rival": tables.against_rival,
    "growth": tables.growth,
    "platen": tables.platen,
    "engineering": engineering.known_answers,
    "engineering-speed": engineering.speeds,
    "time": in_time.known_answers,
    "time-speed": in_time.speeds,
    "time-flow": in_time.flow,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.elements", description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*GROUPS, *_OTHERS], help="the tables")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/elements"),
        help="what is here is not measured again; delete its folder `runs` after a change to aonn",
    )
    options = parser.parse_args()
    print(machine(), provenance.versions(), provenance.commit())
    for name in options.names:
        print(f"\n## {name}\n", flush=True)
        if name in GROUPS:
            tables.accuracy(GROUPS[name], options.out)
        else:
            _OTHERS[name](options.out)


if __name__ == "__main__":
    main()
