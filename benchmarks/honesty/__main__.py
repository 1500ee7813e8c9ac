"""Checks on random problems that no converged run is wrong, and that most runs converge."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.honesty import report
from benchmarks.honesty.generator import draw
from benchmarks.honesty.runner import OtherRunError, Runner


def seed_list(text: str) -> list[int]:
    return sorted({int(word) for word in text.split(",")})


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.honesty", description=__doc__)
    add = parser.add_argument
    add("--count", type=positive, default=300, help="how many seeds (default: %(default)s)")
    add("--first", type=int, default=0, help="the first seed (default: %(default)s)")
    add("--seeds", type=seed_list, metavar="N,N", help="these seeds, in place of a range")
    add("--method", help="passed to aonn.solve")
    add("--steady", action="store_true", help="leave out the problems in time")
    add("--jobs", type=positive, default=1, help="seeds at once (default: %(default)s)")
    add("--timeout", type=positive, default=900, help="seconds for a seed (default: %(default)s)")
    add("--out", type=Path, help="seeds that are here are skipped (default: runs/honesty-METHOD)")
    add("--describe", action="store_true", help="print the problems, and solve nothing")
    options = parser.parse_args(words)
    seeds = options.seeds or range(options.first, options.first + options.count)
    if options.steady:
        seeds = [seed for seed in seeds if draw(seed).duration is None]
    if options.describe:
        print("\n\n".join(str(draw(seed)) for seed in seeds))
        return 0

    directory = options.out or Path("runs", f"honesty-{options.method or 'default'}")
    runner = Runner(directory, options.method, options.timeout, options.jobs)
    outcomes = []
    print(report.HEADER, flush=True)
    try:
        for outcome in runner.outcomes(seeds):
            outcomes.append(outcome)
            print(report.line(outcome), flush=True)
    except OtherRunError as error:
        parser.error(str(error))
    print(f"\n{report.summary(outcomes)}")
    failures = report.failures(outcomes)
    print(f"The check fails: {'; '.join(failures)}." if failures else "The check holds.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
