"""The tables of the manual's evidence on elements, printed as Markdown."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median

import aonn
from benchmarks.elements.catalogue import GROUPS, GROWING
from benchmarks.elements.measure import Score, Timing, default_seconds, kept, scored, timed
from benchmarks.elements.platen import platen_control
from benchmarks.speed import snapshots

_LEAD = 21  # The default call is stopped after so many times the median time of elements.
_TARGET = 3e-4
# Tried in turn, until one reaches the target.
_ACCURACIES = 2e-3, 1.5e-3, 1e-3, 8e-4, 6e-4, 5e-4, 4e-4, 3e-4
_TIGHTENING = 1e-3, 1e-5, 1e-7
_COOLINGS = 1e-3, 2.3e-3, 5e-3
_RIVALS = {"test4": "test4", "test5": "test5", "test6": "test6/10"}


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*titles: str) -> None:
    row(*titles)
    row("---", *["---:"] * (len(titles) - 1))


def _errors(score: Score | None) -> tuple[str, str]:
    """The worst error, marked if the reference limits it, and the range of the ratios."""
    if score is None:
        return "no reference", ""
    ratios = dict.fromkeys(f"{ratio:.2f}" for ratio in sorted(score.ratios))
    ends = dict.fromkeys([*ratios][:1] + [*ratios][-1:])
    return f"{score.worst:.1e}{'*' * (score.worst < score.floor)}", " to ".join(ends)


def _timings(names: Sequence[str], out: Path) -> dict[str, Timing]:
    return {name: timed(name, out / "runs" / name) for name in names}


def accuracy(names: Sequence[str], out: Path) -> None:
    """Each problem with nothing set."""
    timings = _timings(names, out)
    header("Problem", "Status", "Claimed", "Error", "Estimate / error", "Stating", "Seconds", "GB")
    for name, timing in timings.items():
        outcome = [f"refused: {timing.refusal}", "", "", ""]
        if not timing.refusal:
            record = aonn.load(folder := out / "runs" / name).record
            claimed = record["estimate"]["relative"] or math.inf
            outcome = [record["status"], f"{claimed:.1e}", *_errors(scored(name, folder, out))]
        costs = timing.stating, timing.seconds, timing.memory / 1e9
        row(f"`{name}`", *outcome, *(f"{own:.1f}" for own in costs))
    print(f"\nThe median time is {median(own.seconds for own in timings.values()):.2f} s.")


def against_default(out: Path) -> None:
    """A lower bound on the median time of the default call on the suites.

    It is known as soon as more than half of the calls have had to be stopped.
    """
    timings = _timings(GROUPS["suites"], out)
    ours = median(own.seconds for own in timings.values())
    patience, stopped = _LEAD * ours, 0
    for tried, name in enumerate(timings, 1):
        seconds = kept(
            out / "runs" / name / "default.json", partial(default_seconds, name, patience)
        )
        stopped += seconds >= patience
        print(f"{name}: {'over ' * (seconds >= patience)}{seconds:.1f} s", flush=True)
        if 2 * stopped > len(timings):
            print(
                f"Of {tried} default calls, {stopped} took over {patience:.1f} s. So the median of"
            )
            print(f"all {len(timings)} is over {_LEAD} times that of elements, {ours:.2f} s.")
            return
    print(f"The default call's median is under {_LEAD} times that of elements, {ours:.2f} s.")


def _time_to_target(name: str, out: Path) -> tuple[float, float, float]:
    """The loosest accuracy that reaches the target, its error and its time."""
    for asked in _ACCURACIES:
        folder = out / "runs" / f"{name}-{asked:g}"
        seconds, score = timed(name, folder, accuracy=asked).seconds, scored(name, folder, out)
        assert score is not None
        if (error := score.mean if name == "test6" else score.worst) <= _TARGET:
            break
    return asked, error, seconds


def against_rival(out: Path) -> None:
    """Tests 4 to 6, beside the solver that is written by hand for each."""
    header("Test", "`accuracy`", "Error", "Seconds", "The rival's", "1 s + 1.5 times that")
    for name, rival in _RIVALS.items():
        asked, error, seconds = _time_to_target(name, out)
        measure = partial(snapshots.rival_seconds, rival, _TARGET)
        theirs = kept(out / "runs" / f"{name}-rival.json", measure)
        times = (f"{own:.2f}" for own in (seconds, theirs, 1 + 1.5 * theirs))
        row(name[-1], f"{asked:.1e}", f"{error:.1e}", *times)


def _growth_rows(runs: dict[str, tuple[Timing, Path]]) -> None:
    """Each run's factor is against the one before it."""
    before = None
    for label, (timing, folder) in runs.items():
        record = aonn.load(folder).record
        (mesh,) = record["meshes"]
        unknowns, seconds, factor = mesh["unknowns"], timing.seconds, ""
        if before:
            decades = math.log10(unknowns / before[0])
            factor = f"{(seconds / before[1]) ** (1 / decades):.1f}"
        row(label, record["status"], f"{unknowns:,}", f"{seconds:.2f}", factor)
        before = unknowns, seconds


def growth(out: Path) -> None:
    """One plate at ever smaller errors, and plates with ever more holes."""
    header("Problem", "Status", "Unknowns", "Seconds", "Factor in time for ten times the unknowns")
    runs = {}
    for asked in _TIGHTENING:
        folder = out / "runs" / f"holes-9-{asked:g}"
        runs[f"`holes-9` to {asked:.0e}"] = timed("holes-9", folder, accuracy=asked), folder
    _growth_rows(runs)
    timings = _timings(list(GROWING), out)
    _growth_rows({f"`{name}`": (own, out / "runs" / name) for name, own in timings.items()})


def platen(out: Path) -> None:
    """The example in 3D, against a solver that resolves its control."""
    timed("platen", folder := out / "runs" / "platen")
    solution = aonn.load(folder)
    header("Cooling", "Error")
    for cooling in _COOLINGS:
        x, weights, right = platen_control(cooling)
        squares = (solution.evaluate(x, cooling).control - right) ** 2
        row(f"{cooling:g}", f"{math.sqrt(weights @ squares / (weights @ right**2)):.1e}")
