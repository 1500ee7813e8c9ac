"""Elements in time: against known answers, on large problems, and against dolfin-adjoint."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.stats import qmc
from sympy import exp, pi, sin

import aonn
from aonn import Control, Problem, State, dn, dt, laplace, on
from aonn.problem.sampling.parameters import from_unit
from aonn.solution.checked import CheckedSolution
from aonn.solution.times import span_of
from benchmarks.elements.engineering import RESOLVED, SHARES, Compared, compared_cells
from benchmarks.elements.histories import KNOWN, Known
from benchmarks.elements.measure import timed
from benchmarks.elements.tables import header, row

_POINTS = 2**14


def _error(case: Known, solution: CheckedSolution, mu: np.ndarray) -> float:
    """Relatively, at scattered points of a box. A control of its boundary is on the right."""
    problem = case.problem
    space, (start, end) = problem.domain.space, span_of(problem, mu[None])[:, 0]
    low, high = ([*map(float, corner)] for corner in (space.lower, space.upper))
    points = qmc.scale(qmc.Sobol(len(low) + 1, rng=0).random(_POINTS), [*low, start], [*high, end])
    if problem.controls_on(boundary=True):
        points[:, 0] = high[0]
    x, t = points[:, :-1], points[:, -1]
    right = case.control(x.T, t, *mu)
    return float(
        np.linalg.norm(solution.evaluate(x, mu, t=t).control - right) / np.linalg.norm(right)
    )


def compare(case: Known, solution: CheckedSolution, shares: Sequence[float] = SHARES) -> Compared:
    problem, objective = case.problem, case.objective
    count = len(problem.parameters)
    mu = (
        from_unit(problem, np.array(shares)[:, None].repeat(count, 1))
        if count
        else np.zeros((1, 0))
    )
    errors = [_error(case, solution, own) for own in mu]
    estimates = [solution.error_estimate(own) for own in mu]
    costs = [abs(solution.objective(own) / objective(*own) - 1) for own in mu] if objective else []
    pairs = zip(estimates, errors, strict=True)
    return Compared(
        max(errors),
        max(costs, default=math.nan),
        max(own.violation for own in estimates),
        [own.expected / own.control_norm / error for own, error in pairs if error > RESOLVED],
    )


def _solved(problem: Problem, **options: float) -> CheckedSolution:
    return aonn.solve(problem, method="elements", progress=False, **options)  # type: ignore[arg-type]


def known_answers(out: Path) -> None:
    """Each with nothing set."""
    header("Problem", "Status", "Control", "J", "Estimate / error", "Violation", "Seconds")
    for name, made in KNOWN.items():
        solution = _solved((case := made()).problem)
        cells = compared_cells(compare(case, solution))
        row(f"`{name}`", solution.status, *cells, f"{solution.record['seconds']:.1f}")


def heated_plate(length: float) -> Problem:
    """A plate that is to follow a wave in time, for a span of some `length`."""
    span = aonn.Rectangle((0, 0), (1, 1)).during(0, length)
    y, u = State("y", span, initial=0), Control("u", span)
    target = sin(2 * pi * span.t) * sin(pi * span.x[0]) * span.x[1]
    return Problem(span, [dt(y) - laplace(y) - u], (y - target) ** 2 / 2 + 1e-3 * u**2 / 2)


def cylinder() -> Problem:
    """Flow from rest up to a Reynolds number of 20. The cylinder turns, to make its wake sway."""
    disc = aonn.Disc((0.2, 0.2), 0.05)
    span = (aonn.Rectangle((0, 0), (1.2, 0.41)) - disc).during(0, 2)
    (x1, x2), u, viscosity = span.x, Control("u", span.time), 1e-3
    inflow = 1.2 * x2 * (0.41 - x2) / 0.41**2 * (1 - exp(-10 * span.t**2))
    turning = [-u * (x2 - 0.2) / 0.05, u * (x1 - 0.2) / 0.05]
    data = {span.left: [inflow, 0], span.top | span.bottom: 0, span.boundary_of(disc): turning}
    v = State("v", span, components=2, boundary=data, initial=0)
    p = State("p", span, boundary=None)
    equations = [
        dt(v) - viscosity * laplace(v) + aonn.grad(v) * v + aonn.grad(p),
        aonn.div(v),
        on(span.right, viscosity * dn(v) - p * span.normal),
    ]
    sway = on(span.where((x1 > 0.3) & (x1 < 0.6)), (v[1] - 0.03 * sin(pi * span.t)) ** 2 / 2)
    return Problem(span, equations, sway + on(span.time, 1e-3 * u**2 / 2), name="cylinder")


def speeds(out: Path) -> None:
    """The moving target, the example in 3D, and two lengths of a span."""
    header("Problem", "Status", "Claimed", "Seconds", "GB")
    for name, accuracy in (("moving", 1e-3), ("mould", 1e-2)):
        timing = timed(name, out / "runs" / name, accuracy=accuracy)
        record = aonn.load(out / "runs" / name).record
        claimed = f"{record['estimate']['relative']:.1e}"
        row(
            f"`{name}`",
            record["status"],
            claimed,
            f"{timing.seconds:.1f}",
            f"{timing.memory / 1e9:.1f}",
        )
    for length in (2, 20):
        record = _solved(heated_plate(length)).record
        claimed = f"{record['estimate']['relative']:.1e}"
        row(
            f"A plate over {length} periods",
            record["status"],
            claimed,
            f"{record['seconds']:.1f}",
            "",
        )


def flow(out: Path) -> None:
    """The `cylinder` to 1e-2, against dolfin-adjoint."""
    solution, began = _solved(cylinder(), accuracy=1e-2), time.perf_counter()
    print(solution, solution.record["estimate"]["relative"], solution.record["seconds"])
    print(aonn.verify(solution), f"\nVerified in {time.perf_counter() - began:.0f} s.")
