"""How the equations hold the derivatives in time, and whether they are parabolic."""

import itertools
from collections.abc import Iterator

import sympy
from torch import Tensor

from aonn.errors import StatementError, at_values
from aonn.geometry.cylinder import duration
from aonn.problem.sampling.margins import magnitude
from aonn.problem.sampling.points import box_points
from aonn.problem.sampling.search import Search
from aonn.problem.sampling.vacancy import Occupancy
from aonn.problem.statement.statement import Statement, at_point, named
from aonn.problem.statement.symbols import Field, labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import Parameter
from aonn.symbolic.graph import Program

_PROBES = 64
_REGULAR = 1e-9  # The least determinant of a matrix whose rows have length 1.


def time_axis(problem: Statement) -> str:
    return jets.AXES[problem.domain.dimension - 1]


def rate(problem: Statement, label: str) -> sympy.Symbol:
    """The jet symbol of a component's derivative in time."""
    return jets.jet_symbol(label, time_axis(problem))


def evolving(problem: Statement) -> list[int]:
    """The indices of the states' components that have initial data."""
    flags = [state.initial is not None for state in problem.states for _ in state.labels]
    return [k for k, flag in enumerate(flags) if flag]


def _initially(problem: Statement, expression: sympy.Expr) -> sympy.Expr:
    start = {
        symbol: value
        for state in problem.states
        for symbol, value in zip(state.symbols, state.initial or (), strict=False)
    }
    guesses = {
        symbol: value
        for control in problem.controls
        for symbol, value in zip(control.symbols, control.guess or (), strict=False)
    }
    return jets.at_zero(expression.xreplace(start).xreplace(guesses), labels_of(problem.fields))


def diffusivity(problem: Statement, state: Field) -> sympy.Expr:
    """A typical value, from the middle of the box. It holds only parameters, and is positive."""
    domain, label = problem.domain, state.labels[0]
    row = problem.equations[labels_of(problem.states).index(label)]
    axes = jets.AXES[: domain.space.dimension]
    stiffness = sympy.Add(*(row.diff(jets.jet_symbol(label, 2 * axis)) for axis in axes))
    ratio = _initially(problem, -stiffness / len(axes) / row.diff(rate(problem, label)))
    sides = zip(domain.x, domain.lower, domain.upper, strict=True)
    found = ratio.xreplace({x: (low + high) / 2 for x, low, high in sides})
    if not found.has(sympy.nan, sympy.zoo):
        values = Program([found])(named(problem, box_points(problem, _PROBES)))
        if (values.isfinite() & (values > 0)).all():
            return found
    return domain.outer.size**2 / duration(domain)


def check_paired(problem: Statement) -> None:
    """Once each equation stands with its component: raise unless they are parabolic."""
    labels, indices = labels_of(problem.states), evolving(problem)
    if not indices:
        raise StatementError(["no equation holds aonn.dt; state the problem without a span"])
    rates = [rate(problem, labels[k]) for k in indices]
    masses = [[row.diff(own) for own in rates] for row in problem.equations]
    holding = [k for k, row in enumerate(masses) if any(entry != 0 for entry in row)]
    if holding != indices or not _is_regular(problem, [masses[k] for k in indices]):
        count = f"{len(indices)} components with initial data"
        raise StatementError([f"the equations do not determine aonn.dt of each of the {count}"])
    search = Search(problem)
    _check_capacity(search, sympy.Matrix([masses[k] for k in indices]))
    diffusing = [state.takes_condition for state in problem.states for _ in state.labels]
    for k in (k for k in indices if diffusing[k]):
        _check_diffusion(search, problem.equations[k], labels[k])


def _check_capacity(search: Search, masses: sympy.Matrix) -> None:
    """The factors on aonn.dt may vanish in a part of the domain, but at no parameter in all."""
    problem = search.cube.problem
    size = magnitude(_initially(problem, masses.det(method="berkowitz")))
    if not size.has(Parameter):
        return
    if size.has(*problem.domain.x):
        mu = Occupancy(search, size).vacancy()
    else:
        point = search.failure(size, "> 0")
        mu = None if point is None else point[problem.domain.dimension :].numpy()
    if mu is not None:
        fault = f"the factor on aonn.dt vanishes{at_values(problem.parameters, mu)}"
        raise StatementError([f"{fault}; keep the parameters' ranges clear of that"])


def _check_diffusion(search: Search, row: sympy.Expr, label: str) -> None:
    problem = search.cube.problem
    if not any(jets.derivative_order(s) == 2 for s in jets.jets_in(row, [label])):
        fault = f"the equation with aonn.dt({label}) has no diffusion of {label}"
        raise StatementError([f"{fault}; only parabolic equations are supported"])
    for minor in _minors(problem, row, label):
        if (point := _where_negative(search, minor)) is not None:
            fault = f"the diffusion of {label} runs backwards in time{at_point(problem, point)}"
            remedy = f"write aonn.dt({label}) - k * aonn.laplace({label}), with k > 0 throughout"
            raise StatementError([f"{fault}; {remedy}"])


def _minors(problem: Statement, row: sympy.Expr, label: str) -> Iterator[sympy.Expr]:
    """The principal minors of the diffusion times the capacity. None is negative if parabolic."""
    axes, capacity = jets.AXES[: problem.domain.space.dimension], row.diff(rate(problem, label))
    matrix = -capacity * sympy.Matrix(
        [[row.diff(jets.jet_symbol(label, a + b)) / (1 + (a != b)) for b in axes] for a in axes]
    )
    yield from dict.fromkeys(matrix.diagonal())
    if all(matrix[i, j] == 0 for i, j in itertools.combinations(range(len(axes)), 2)):
        return
    for size in range(2, len(axes) + 1):
        for own in map(list, itertools.combinations(range(len(axes)), size)):
            block = matrix[own, own]
            yield block.det(method="berkowitz") + _REGULAR * sympy.Mul(*block.diagonal())


def _where_negative(search: Search, minor: sympy.Expr) -> Tensor | None:
    """One that holds unknowns is known only at the start, and only from the initial values."""
    problem = search.cube.problem
    unknowns = set(jets.jets_in(minor, labels_of(problem.fields)))
    value = _initially(problem, minor)
    if unknowns:
        value = value.xreplace({problem.domain.x[-1]: problem.domain.lower[-1]})
    if value.has(sympy.nan, sympy.zoo):
        return None
    point = search.failure(value, "not < 0")
    given = symbols_of([state for state in problem.states if state.initial is not None])
    # Zero stands for the other unknowns, which tells something only if it is backwards everywhere.
    if point is not None and unknowns - set(given):
        return point if search.failure(-value, "> 0") is None else None
    return point


def _is_regular(problem: Statement, matrix: list[list[sympy.Expr]]) -> bool:
    """Whether it is so anywhere, for the initial values."""
    entries = Program([_initially(problem, entry) for row in matrix for entry in row])
    values = entries(named(problem, box_points(problem, _PROBES))).T.unflatten(1, (len(matrix), -1))
    return bool(((values / values.norm(dim=2, keepdim=True)).det().abs() > _REGULAR).any())
