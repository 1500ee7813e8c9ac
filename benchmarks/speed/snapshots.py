"""Error against time, for aonn and for finite elements with interpolation between snapshots."""

import itertools
import json
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import fmean, median
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

import aonn
from aonn import provenance
from aonn.harness.reporting.figures.canvas import line_style
from aonn.harness.running.cache import write_text
from aonn.harness.running.plan import TITLES, digest
from aonn.harness.scoring.predictions import Predict, predict_of
from aonn.harness.scoring.scores import score_control
from aonn.harness.scoring.truth import Case, Truth
from aonn.suite import test6
from aonn.suite.benchmarks import Benchmark, get_benchmark
from benchmarks.speed.measure import in_fresh_process

if TYPE_CHECKING:
    from benchmarks.snapshots.rivals import Rival

# The elements' degree, the cells along a side, and the snapshots along each axis.
Recipe = tuple[int, ...]
Point = tuple[float, float]  # Seconds, and the error.

RIVAL, TARGETS, SEEDS = "Snapshots", (1e-3, 3e-4), 3
ACCURACIES = {"aonn": (1e-2, 3e-3, 1e-3, 3e-4)} | dict.fromkeys(
    ("coupled", "pinn", "pinn-projection"), (1e-3,)
)
KEPT, FIGURE = Path("results/snapshots.json"), Path("docs/figures/snapshots.png")
# What `tune` tries, as lists of degrees, of cells, and of snapshots.
TRIED: dict[str, tuple[tuple[int, ...], tuple[int, ...], tuple[Recipe, ...]]] = {
    "test4": ((3, 4), (6, 10, 14), ((8, 10), (14, 14), (20, 20), (28, 24))),
    "test5": ((3, 4), (10, 14, 18, 24), ((12,), (18,), (26,))),
    "test6/2": ((3, 4), (4, 6, 8), ((6,), (10,), (15,))),
    "test6/5": ((3, 4), (4, 6, 8), ((25,), (50,), (90,))),
    "test6/10": ((3, 4), (4, 6, 8), ((70,), (130,), (260,))),
}
# Some of those that no other beats in both time and error.
RECIPES: dict[str, tuple[Recipe, ...]] = {
    "test4": ((3, 6, 8, 10), (4, 6, 14, 14), (4, 10, 14, 14), (4, 10, 20, 20), (4, 14, 20, 20)),
    "test5": ((3, 10, 12), (4, 10, 18), (4, 10, 26), (4, 14, 26), (4, 18, 26), (3, 24, 26)),
    "test6/2": ((3, 6, 6), (3, 6, 10), (3, 8, 15), (4, 6, 15), (4, 8, 15)),
    "test6/5": ((3, 4, 25), (4, 4, 25), (4, 4, 90), (4, 6, 50), (4, 6, 90), (4, 8, 90)),
    "test6/10": ((3, 4, 70), (4, 4, 70), (4, 4, 130), (3, 8, 130), (4, 6, 260)),
}


def _benchmark(name: str) -> Benchmark:
    """The name test6/5 means Test 6 with five parameters."""
    test, _, count = name.partition("/")
    if not count:
        return get_benchmark(test)
    fewer = get_benchmark(test, test6.problem(int(count)))
    return replace(fewer, truth=replace(fewer.truth, formulas=partial(test6.exact, int(count))))


@cache
def cases_of(name: str) -> list[Case]:
    return Truth(_benchmark(name), KEPT.parent).cases


def error_of(name: str, predict: Predict) -> float:
    """The worst over the parameters, and for Test 6 their mean."""
    errors = [error.error for error in score_control(predict, cases_of(name))]
    return fmean(errors) if name.startswith("test6") else max(errors)


def _solved(name: str, recipe: Recipe, workers: int) -> tuple[float, "Rival"]:
    from benchmarks.snapshots import rivals  # It needs the extra `peers`.

    kind = {"test4": rivals.Plate, "test5": rivals.Sparse}.get(name)
    kind = kind or partial(rivals.Modes, int(name.partition("/")[2]))
    began = time.perf_counter()
    rival = kind(rivals.Recipe(*recipe[:2], recipe[2:]), workers)
    return time.perf_counter() - began, rival


def _timed(name: str, recipe: Recipe) -> tuple[float, "Rival"]:
    """The median of three times, in one process or in one for each core, whichever is faster."""
    times = []
    for workers in {1, os.cpu_count() or 1}:
        runs = [_solved(name, recipe, workers) for _ in range(SEEDS)]
        times.append(median(seconds for seconds, _ in runs))
    return min(times), runs[0][1]


def _rival(name: str, recipe: Recipe) -> Point:
    before = dict(os.environ)
    os.environ["OMP_NUM_THREADS"] = "1"  # Its processes take the cores.
    try:
        seconds, rival = in_fresh_process(_timed, name, recipe)
    finally:
        os.environ.clear()
        os.environ.update(before)
    return seconds, error_of(name, lambda x, mu: rival.control(x.T, mu))


def _ours(name: str, method: str, accuracy: float, seed: int) -> tuple[float, float, bool]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aonn.AonnWarning)
        options = {"method": method, "accuracy": accuracy, "seed": seed, "progress": False}
        solution = aonn.solve(_benchmark(name).problem, **options)
    record = solution.record
    return record["seconds"], error_of(name, predict_of(solution)), record["polish"]["alone"]


def _kept(measure: Callable[..., tuple], *arguments: object) -> list:
    """The result of an earlier call with the same code, or else of a new one."""
    sources = sorted(Path(__file__).parents[1].glob("snapshots/*.py"))
    code = [path.read_text() for path in sources] if measure is _rival else provenance.code_hash()
    kept, key = json.loads(KEPT.read_text()) if KEPT.exists() else {}, digest([code, arguments])
    if key not in kept:
        kept[key] = list(measure(*arguments))
        write_text(KEPT, json.dumps(kept))
    return kept[key]


def _curves(name: str) -> Iterator[tuple[str, list[Point]]]:
    yield RIVAL, [tuple(_kept(_rival, name, recipe)) for recipe in RECIPES[name]]
    for method, accuracies in ACCURACIES.items():
        points, seeds = [], range(SEEDS if method == "aonn" else 1)
        for accuracy in accuracies:
            runs = [_kept(_ours, name, method, accuracy, seed) for seed in seeds]
            seconds, errors, alone = zip(*runs, strict=True)
            points.append((median(seconds), median(errors)))
            print(
                f"{name} {method}, accuracy={accuracy:g}: {median(errors):.1e} in "
                f"{median(seconds):.1f} s; networks dropped in {sum(alone)} of {len(alone)}",
                flush=True,
            )
        yield TITLES[method], points


def _time_to(points: list[Point], target: float) -> float:
    return min((seconds for seconds, error in points if error <= target), default=math.nan)


def rival_seconds(name: str, target: float) -> float:
    """The time of the rival's cheapest recipe that reaches the `target`."""
    points = (_rival(name, recipe) for recipe in RECIPES[name])
    return next((seconds for seconds, error in points if error <= target), math.nan)


def _draw(curves: dict[str, dict[str, list[Point]]]) -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    spare = panels[2]
    for axes, (name, own) in zip(
        [p for p in panels if p is not spare], curves.items(), strict=True
    ):
        for title, points in own.items():
            style = {"color": "black"} if title == RIVAL else line_style(title)
            label = "Default call" if title == TITLES["aonn"] else title
            axes.loglog(*zip(*points, strict=True), marker="o", ms=4, label=label, **style)
        test, _, count = name.partition("/")
        axes.set_title(f"Test {test[-1]}" + f", {count} parameters" * bool(count), fontsize=10)
        axes.grid(alpha=0.3)
    spare.axis("off")
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.supxlabel("seconds", fontsize=10)
    figure.supylabel("L2 error of the control", fontsize=10)
    figure.savefig(FIGURE, dpi=90)


def snapshots() -> None:
    """Error against time on Tests 4, 5 and 6, beside finite element snapshots. Needs `peers`."""
    curves = {name: dict(_curves(name)) for name in RECIPES}
    for (name, own), target in itertools.product(curves.items(), TARGETS):
        ours, theirs = (_time_to(own[title], target) for title in (TITLES["aonn"], RIVAL))
        print(
            f"{name} to {target:g}: the default call {ours:.1f} s, snapshots {theirs:.2f} s; "
            f"the call takes {ours / theirs:.1f} times as long"
        )
    _draw(curves)
    print(f"Wrote {FIGURE}. Delete {KEPT} to measure again.")


def tune() -> None:
    """The snapshot rival's recipes that no other beats in both time and error."""
    for name, (degrees, cells, counts) in TRIED.items():
        found = []
        for degree, size, count in itertools.product(degrees, cells, counts):
            seconds, rival = _solved(name, (degree, size, *count), 1)
            error = error_of(name, lambda x, mu, rival=rival: rival.control(x.T, mu))
            found.append((seconds, error, (degree, size, *count)))
        lowest = math.inf
        for seconds, error, recipe in sorted(found):
            if error < lowest:
                print(f"{name} {recipe}: {(lowest := error):.1e} in {seconds:.2f} s", flush=True)
