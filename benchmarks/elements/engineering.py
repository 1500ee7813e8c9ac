"""The suite `engineering` against its known answers, and the speed of the new kinds."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import sympy
from scipy.optimize import lsq_linear

import aonn
from aonn.elements.discrete.equations import Equations
from aonn.elements.solution import ElementSolution
from aonn.problem.sampling.parameters import from_unit, scattered
from aonn.solution.checked import CheckedSolution
from aonn.suite import engineering, find_problem
from benchmarks.elements.measure import timed
from benchmarks.elements.tables import header, row

SHARES = 0, 0.11, 0.29, 0.47, 0.63, 0.83, 1  # Of a parameter's range, at which it is compared.
RESOLVED = 1e-5  # A smaller error says nothing about the estimate.

Result = TypeVar("Result")


@dataclass(frozen=True)
class Known:
    """From a parameter to J, and with points (d, n) to the control. That may be unknown."""

    objective: Callable[..., float]
    control: Callable[..., np.ndarray] | None = None


def _three_regimes(x: np.ndarray, bound: float) -> np.ndarray:
    r, length = np.abs(x[0]), (24 * bound) ** 0.25
    if bound >= 1 / 24:
        return (1 - r) * (24 * min(bound, 5 / 24) + 4 * r - 1) / 8
    beyond = (r - 1 + length).clip(0)
    return beyond * (length - beyond) / 2


def _three_regimes_cost(bound: float) -> float:
    bound, length = min(bound, 5 / 24), (24 * bound) ** 0.25
    return (
        3 * bound**2 - 1.25 * bound - 1 / 320
        if bound >= 1 / 24
        else length**5 / 30 - length**4 / 12
    )


def _budget_radius(most: float) -> float:
    return (0.8 * most / math.pi) ** 0.25


def _heaters(bound: float) -> tuple[np.ndarray, float]:
    """By least squares on the three responses, each of which is a double integral."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    x, roots = (
        ((nodes + 1) / 6 + np.arange(3)[:, None] / 3).ravel(),
        np.sqrt(np.tile(weights, 3) / 6),
    )
    ramps = [x * (1 - edge) ** 2 / 2 - (x - edge).clip(0) ** 2 / 2 for edge in np.arange(4) / 3]
    matrix = np.vstack([-np.diff(ramps, axis=0).T * roots[:, None], 1e-2 * np.eye(3)])
    found = lsq_linear(matrix, np.append(x * roots, np.zeros(3)), (0, bound), "bvls")
    return found.x, found.cost


def _sensors(shift: float) -> tuple[np.ndarray, np.ndarray]:
    """Their places as complex numbers, and the control's weights on their Green's functions."""
    places = np.array([complex(*own) for own in engineering.DISC_SENSORS]) + np.array([shift, 0, 0])
    gaps, products = np.abs(places[:, None] - places), places[:, None] * places.conj()
    near = gaps**2 * np.log(np.maximum(gaps, 1e-300) / np.abs(1 - products))
    depths = 1 - np.abs(places) ** 2
    kernel = (near - np.outer(depths, depths) * (np.log(1 - products) / products).real) / (
        8 * math.pi
    )
    return places, np.linalg.solve(1e-3 * np.eye(3) + kernel, engineering.DISC_READINGS)


def _sensors_control(x: np.ndarray, shift: float) -> np.ndarray:
    (places, weights), z = _sensors(shift), (x[0] + 1j * x[1])[:, None]
    return -np.log(np.abs((z - places) / (1 - z * places.conj()))) @ weights / (2 * math.pi)


def _damping(beta: float) -> float:
    return (1e-3 + beta * 2 * math.pi**2) * (1 + 2 * math.pi**2) ** 2


def _smooth_bound(x: np.ndarray, beta: float) -> np.ndarray:
    return 25 * (2 * x[0] - 1).clip(0) ** 2 * np.polyval([192, -348, 44, 131], x[0]) / 384


def _smooth_bound_cost(beta: float) -> float:
    x = sympy.Symbol("x")
    slope = (25 * (2 * x - 1) ** 2 * (192 * x**3 - 348 * x**2 + 44 * x + 131) / 384).diff(x)
    misfit = sympy.integrate((6000 * x - 3375) ** 2, (x, 0, 1))
    return float(beta**2 * misfit + beta * sympy.integrate(slope**2, (x, sympy.S.Half, 1))) / 2


def _reaction(x: np.ndarray, bound: float) -> np.ndarray:
    return np.minimum(bound, 8 * np.sin(np.pi * x).prod(0) ** 2)


def _reaction_cost(bound: float) -> float:
    x = np.stack(np.meshgrid(*[(np.arange(1000) + 0.5) / 1000] * 2)).reshape(2, -1)
    control = _reaction(x, bound)
    source = (2 * math.pi**2 + control) * np.sin(np.pi * x).prod(0)
    return float(np.mean((0.08 * source) ** 2 + 0.01 * control**2) / 2)


def _conductivity(x: np.ndarray, alpha: float) -> np.ndarray:
    return (np.square(x).sum(0) / (4 * alpha)) ** (1 / 3)


def _conductivity_cost(alpha: float) -> float:
    """The flux is r / 2, whatever the conductivity is."""
    r = (np.arange(100_000) + 0.5) / 100_000
    control = _conductivity(r[None], alpha).clip(1, 2.5)
    return float(np.mean(2 * math.pi * r * (r**2 / (4 * control) + alpha * control**2 / 2)))


# The values of Maurer and Mittelmann's problems are extrapolated from two grids, and good to 0.5%.
KNOWN = {
    "three-regimes": Known(_three_regimes_cost, _three_regimes),
    "moving-contact": Known(
        lambda place: (1 + place**2) / (4 * math.pi * (1 - place**2)),
        lambda x, place: -((x[0] - place) ** 2) - x[1] ** 2,
    ),
    "mittelmann-cubic": Known(lambda: 0.0667),
    "mittelmann-bratu": Known(lambda: 0.11027),
    "mittelmann-boundary": Known(lambda: 0.2050),
    "budget": Known(
        lambda most: (
            math.pi * _budget_radius(most) ** 4 * (2 * _budget_radius(most) ** 2 - 3) / 9.6
        ),
        lambda x, most: (_budget_radius(most) ** 2 - np.square(x).sum(0)).clip(0) / 0.4,
    ),
    "three-heaters": Known(lambda bound: _heaters(bound)[1], lambda x, bound: _heaters(bound)[0]),
    "sensors": Known(
        lambda shift: 5e-4 * _sensors(shift)[1] @ engineering.DISC_READINGS, _sensors_control
    ),
    "smooth-control": Known(
        lambda beta: _damping(beta) / (8 * (1 + _damping(beta))),
        lambda x, beta: (1 + 2 * math.pi**2) / (1 + _damping(beta)) * np.cos(np.pi * x).prod(0),
    ),
    "smooth-bound": Known(_smooth_bound_cost, _smooth_bound),
    "forked-channel": Known(lambda: 1.7643950),  # On the mesh of the tutorial.
    "reaction": Known(_reaction_cost, _reaction),
    "conductivity": Known(
        _conductivity_cost, lambda x, alpha: _conductivity(x, alpha).clip(1, 2.5)
    ),
}


def control_error(
    solution: ElementSolution, mu: np.ndarray, right: Callable[..., np.ndarray]
) -> tuple[float, float]:
    """The L2 norms of the error and of the `right` control, by the rule of a finer mesh."""
    problem, control = solution.problem, solution.problem.control
    if control.number:
        values = right(None, *mu)
        gaps = solution.scalars(mu)[control.name] - values
        return float(np.linalg.norm(gaps)), float(np.linalg.norm(values))
    system = solution.expansion_at(mu).system
    finer = system.on(
        system.mesh.refined(np.full(len(system.mesh), problem.domain.dimension)), system.order + 3
    )
    terms = [own for own in Equations(finer, mu[None]).terms if control in own.integrand.controls]
    x = np.hstack([own.geometry.x.reshape(len(own.geometry.x), -1) for own in terms])
    weights = np.hstack([own.geometry.weights.ravel() for own in terms])
    with warnings.catch_warnings(action="ignore", category=aonn.AonnWarning):
        gaps = solution.evaluate(x.T, mu).control - (values := right(x, *mu))
    return math.sqrt(np.nansum(weights * gaps**2)), math.sqrt(weights @ values**2)


@dataclass(frozen=True)
class Compared:
    """The worst relative errors of the `control` and of the `objective`, and of the `violation`.

    `ratios` has the estimate over the error, wherever that is large enough to tell.
    """

    control: float
    objective: float
    violation: float
    ratios: list[float]


def compare(name: str, solution: CheckedSolution, shares: Sequence[float] = SHARES) -> Compared:
    assert isinstance(solution, ElementSolution)
    problem, known = solution.problem, KNOWN[name]
    mu = from_unit(problem, np.array(shares)[:, None]) if problem.parameters else np.zeros((1, 0))
    estimates = [solution.error_estimate(own) for own in mu]
    costs = [abs(solution.objective(own) / known.objective(*own) - 1) for own in mu]
    errors = [control_error(solution, own, known.control) for own in mu] if known.control else []
    pairs = zip(estimates, errors, strict=False)
    return Compared(
        max((error / norm for error, norm in errors), default=math.nan),
        max(costs),
        max(own.violation for own in estimates),
        [own.expected / error for own, (error, norm) in pairs if error > RESOLVED * norm],
    )


def compared_cells(found: Compared) -> list[str]:
    """The control, J, the ratios and the violation."""
    errors = found.control, found.objective, found.violation
    control, cost, broken = (f"{own:.1e}" if own > 0 else "" for own in errors)
    ratios = f"{min(found.ratios):.2f} to {max(found.ratios):.2f}" if found.ratios else ""
    return [control, cost, ratios, broken]


def known_answers(out: Path) -> None:
    """Each problem of the suite with nothing set."""
    header("Problem", "Status", "Control", "J", "Estimate / error", "Violation", "Seconds")
    for name in KNOWN:
        timing, solution = timed(name, out / "runs" / name), aonn.load(out / "runs" / name)
        assert isinstance(solution, CheckedSolution)
        cells = compared_cells(compare(name, solution))
        row(f"`{name}`", solution.status, *cells, f"{timing.seconds:.1f}")


def many_heaters(side: int = 10, sensors: int = 1000) -> aonn.Problem:
    """A square of smooth heaters, which are to give the readings of sensors at random places."""
    square = aonn.Rectangle((0, 0), (1, 1))
    (x1, x2), middles = square.x, (np.arange(side) + 0.5) / side
    y, q = aonn.State("y", square), aonn.Scalar("q", side**2, aonn.Box(0, 50))
    peaks = [
        sympy.exp(-2 * side**2 * ((x1 - a) ** 2 + (x2 - b) ** 2)) for a in middles for b in middles
    ]
    places = np.random.default_rng(0).uniform(0.02, 0.98, (sensors, 2))
    readings = np.sin(np.pi * places).prod(1) * (1 + places[:, 0])
    misfits = ((aonn.at(x, y) - own) ** 2 / 2 for x, own in zip(places, readings, strict=True))
    cost = aonn.once(sympy.Add(*misfits) + 1e-4 * aonn.dot(q, q) / 2)
    return aonn.Problem(square, [-aonn.laplace(y) - aonn.dot(q, peaks)], cost)


def _timed(what: str, work: Callable[[], Result]) -> Result:
    began = time.perf_counter()
    result = work()
    row(what, f"{time.perf_counter() - began:.1f}")
    return result


def speeds(out: Path) -> None:
    """The examples, many scalars and sensors, and outputs at 1,000 parameters."""
    solve = partial(aonn.solve, method="elements", progress=False)
    examples = Path(__file__).parents[2] / "examples"
    header("What", "Seconds")
    plate = solve("test4")
    board = _timed("Solve `board.py`", partial(solve, find_problem(str(examples / "board.py"))))
    _timed(
        "Solve `conductivity.py`", partial(solve, find_problem(str(examples / "conductivity.py")))
    )
    many = _timed("State 100 scalars and 1,000 sensors", many_heaters)
    solved = _timed("Solve that", partial(solve, many))
    for name, solution in (("Test 4", plate), ("the board", board)):
        problem, field = solution.problem, solution.problem.states[0].name
        mean, mu = (
            aonn.mean(problem.domain, aonn.State(field, problem.domain)),
            scattered(problem, 1000, 0),
        )
        _timed(f"A mean at 1,000 parameters of {name}", partial(solution.output, mean, mu))
    gap = solved.scalars()["q"] - (right := solved.refine().scalars()["q"])
    claimed, error = (
        solved.record["estimate"]["relative"],
        np.linalg.norm(gap) / np.linalg.norm(right),
    )
    print(
        f"\nThe 100 scalars are estimated at {claimed:.1e}, and lie {error:.1e} from refined ones."
    )
