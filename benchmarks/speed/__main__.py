import argparse

from aonn import provenance
from aonn.runtime.devices import machine
from benchmarks.speed import (
    accuracy,
    busy,
    measured,
    paper,
    peers,
    scale,
    snapshots,
    step,
    tuning,
    users,
)

BENCHMARKS = {
    "race": peers.race,
    "tune-deepxde": peers.tune,
    "tune-baselines": tuning.tune,
    "snapshots": snapshots.snapshots,
    "tune-snapshots": snapshots.tune,
    "step": step.gauss_newton,
    "bfgs": paper.bfgs,
    "paper-times": paper.times,
    "points": scale.points,
    "parameters": scale.parameters,
    "evaluation": scale.evaluation,
    "examples": users.examples,
    "estimate": accuracy.estimate,
    "refine": accuracy.refine,
    "accuracy": accuracy.accuracy,
    "measured": measured.measured,
    "busy": busy.busy,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed",
        description="Run on an otherwise idle machine.",
        epilog="\n".join(f"{k:16}{f.__doc__.splitlines()[0]}" for k, f in BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="+", choices=BENCHMARKS, metavar="NAME")
    names = parser.parse_args().names
    print(machine(), provenance.versions(), provenance.commit())
    for name in names:
        print(f"\n## {name}", flush=True)
        BENCHMARKS[name]()


if __name__ == "__main__":
    main()
