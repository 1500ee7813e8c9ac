"""The tables of the manual's evidence on elements, printed as Markdown."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median

import aonn
from benchmarks.elements.catalogue import GROUPS, GROWING
from benchmarks.elements.measure import Score, Timing, default_seconds, kept, scored, timed
from benchmarks.speed import snapshots

_LEAD = 21  # The default call is stopped after so many times the median time of elements.
_TARGET = 3e-4
_ACCURACIES = 1e-2, 3e-3, 1e-3, 6e-4, 3e-4  # Tried in turn, until one reaches the target.
_RIVALS = {"test4": "test4", "test5": "test5", "test6": "test6/10"}


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _header(*titles: str) -> None:
    _row(*titles)
    _row("---", *["---:"] * (len(titles) - 1))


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
    _header("Problem", "Status", "Claimed", "Error", "Estimate / error", "Stating", "Seconds", "GB")
    for name, timing in timings.items():
        outcome = [f"refused: {timing.refusal}", "", "", ""]
        if not timing.refusal:
            record = aonn.load(folder := out / "runs" / name).record
            claimed = record["estimate"]["relative"] or math.inf
            outcome = [record["status"], f"{claimed:.1e}", *_errors(scored(name, folder, out))]
        costs = timing.stating, timing.seconds, timing.memory / 1e9
        _row(f"`{name}`", *outcome, *(f"{own:.1f}" for own in costs))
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
    _header("Test", "`accuracy`", "Error", "Seconds", "The rival's", "1 s + 1.5 times that")
    for name, rival in _RIVALS.items():
        asked, error, seconds = _time_to_target(name, out)
        measure = partial(snapshots.rival_seconds, rival, _TARGET)
        theirs = kept(out / "runs" / f"{name}-rival.json", measure)
        times = (f"{own:.2f}" for own in (seconds, theirs, 1 + 1.5 * theirs))
        _row(name[-1], f"{asked:.0e}", f"{error:.1e}", *times)


def growth(out: Path) -> None:
    """Plates with ever more holes."""
    _header("Problem", "Unknowns", "Seconds", "Factor in time for ten times the unknowns")
    sizes = {}
    for name, timing in _timings(list(GROWING), out).items():
        (mesh,) = aonn.load(out / "runs" / name).record["meshes"]
        sizes[name] = mesh["unknowns"], timing.seconds
    pairs = itertools.pairwise(sizes.values())
    factors = [f"{(b / a) ** (1 / math.log10(n / m)):.1f}" for (m, a), (n, b) in pairs]
    for (name, (unknowns, seconds)), factor in zip(sizes.items(), ["", *factors], strict=True):
        _row(f"`{name}`", f"{unknowns:,}", f"{seconds:.2f}", factor)
