"""Store small files of the current format in tests/data, which every later release must open."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import sympy
import torch

import aonn
from aonn import storage
from aonn.neural.solution import NeuralSolution
from aonn.neural.training.loop import train
from aonn.problem.sampling.parameters import from_unit
from aonn.solution.checked import CheckedSolution
from aonn.solution.grid import grid_axes, grid_points
from aonn.solving import plan_run
from aonn.suite import test6

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "tests" / "data" / f"format{storage.FORMAT}"
_TINY: dict[str, Any] = {
    "iterations": 6,
    "width": 8,
    "blocks": 1,
    "control_width": 6,
    "control_epochs": 2,
    "points": 1024,
    "first_batch": 300,
    "last_batch": 600,
    "polish_points": 12_000,
    "checks": 1,
}
_ALONG_AN_AXIS = 5  # Points at which values are kept. Some lie on the boundary.
_SHARE = 0.6  # Of the range of each parameter, and of a unit span of time.
_INTERRUPTED_AFTER = 3  # Iterations.


def _measured() -> aonn.Problem:
    rod, places = aonn.Interval(0, 1), np.linspace(0, 1, 9)
    y, u = aonn.State("y", rod), aonn.Control("u", rod)
    target = aonn.Measured(rod, (places,), places * (1 - places**2))
    return aonn.Problem(rod, [-aonn.laplace(y) - u], (y - target) ** 2 / 2 + 1e-2 * u**2 / 2)


def _solved(problem: aonn.Problem | str, **changes: Any) -> CheckedSolution:
    """Any error is sufficient, unless the `changes` say otherwise, so that elements stay out."""
    settings: dict[str, Any] = _TINY | {"sufficient": 0.99} | changes
    return aonn.solve(problem, preset="quick", progress=False, **settings)


def _by_elements(problem: aonn.Problem | str) -> CheckedSolution:
    return aonn.solve(problem, method="elements", accuracy=0.03, progress=False)


def _combined() -> aonn.Problem:
    knob = aonn.Disc((1, 0.5), aonn.Parameter("radius", 0.3, 0.4))
    plate = aonn.Rectangle((0, 0), (1, 1)) | knob
    y, u = aonn.State("y", plate, guess=1), aonn.Control("u", plate)
    return aonn.Problem(plate, [-aonn.laplace(y) - u], (y - 1) ** 2 / 2 + 0.1 * u**2 / 2)


def _from_a_mesh() -> aonn.Problem:
    clamp = aonn.read_domain(ROOT / "examples" / "shapes" / "clamp.msh")
    y, u = aonn.State("y", clamp), aonn.Control("u", clamp["copper"])
    return aonn.Problem(clamp, [-aonn.laplace(y) - u], (y - 1) ** 2 / 2 + u**2 / 2)


def _in_time() -> aonn.Problem:
    rod, switch = aonn.Interval(0, 1), aonn.Parameter("switch", 0.3, 0.7)
    span = rod.during(0, 1)
    start, u, gain = aonn.Control("start", rod), aonn.Control("u", span.time), aonn.Scalar("gain")
    y = aonn.State("y", span, initial=start)
    source = u + sympy.Piecewise((gain, span.t > switch), (0, True))
    cost = aonn.on(span.time, (aonn.at(0.4, y) - 1) ** 2 + u**2 / 100) + aonn.on(
        span.start, start**2
    )
    equation, budget = aonn.dt(y) - aonn.laplace(y) - source, aonn.integral(span.time, u) <= 1
    return aonn.Problem(span, [equation], cost + aonn.once(gain**2 / 100), constraints=[budget])


def _solutions() -> Iterator[tuple[str, CheckedSolution]]:
    """Each holds something that the others do not."""
    yield "grid", _solved("test4", may_drop=False)
    yield "scattered", _solved(test6.problem(4))
    yield "alone", _solved("bang-bang", iterations=1)
    yield "boundary", _solved("graetz")
    yield "polygon", _solved("corner")
    yield "radiating", _solved("radiating")
    yield "schedule", _solved("schedule")
    yield "measured", _solved(_measured())
    yield "refined", _solved("burgers").refine(0.05)
    yield "elements", _by_elements(_combined())
    yield "elements-boundary", _by_elements("graetz")
    yield "elements-mesh", _by_elements(_from_a_mesh())
    yield "elements-bounded", _by_elements("three-regimes")
    yield "elements-time", _by_elements(_in_time())
    yield "handed-over", _solved("burgers", polish_points=300, sufficient=1e-3, effort=1)


def _store(solution: CheckedSolution, folder: Path) -> None:
    problem = solution.problem
    inside = from_unit(problem, np.full((1, len(problem.parameters)), _SHARE))[0]
    mu = np.array(solution.mu or inside)
    x = grid_points(grid_axes(problem, mu, _ALONG_AN_AXIS))
    where: dict[str, Any] = {"x": x, "mu": mu} | ({"t": _SHARE} if problem.domain.timed else {})
    solution.save(folder)
    np.savez(folder / "where.npz", **where)
    values: dict[str, Any] = {**solution.evaluate(**where), "J": solution.objective(mu)}
    np.savez(folder / "values.npz", **values)


def _store_checkpoint(folder: Path) -> None:
    def interrupt(solution: NeuralSolution) -> None:
        if len(solution.record["history"]) == _INTERRUPTED_AFTER:
            raise KeyboardInterrupt

    run, path = plan_run("test2", "aonn", "quick", 0, _TINY), folder / storage.CHECKPOINT_FILE
    with contextlib.suppress(KeyboardInterrupt):
        train(run, torch.device("cpu"), checkpoint=path, observer=interrupt)


if __name__ == "__main__":
    if FOLDER.exists():
        sys.exit(f"{FOLDER} exists. The files of a released format must never change.")
    warnings.simplefilter("ignore", aonn.AonnWarning)
    for name, found in _solutions():
        _store(found, FOLDER / name)
    _store_checkpoint(FOLDER / "unfinished")
