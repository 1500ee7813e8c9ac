"""Checks of scalar controls, sensors, point sources, lines and constraints."""

from collections.abc import Iterator

import numpy as np
import sympy
import torch

from aonn.errors import at_values
from aonn.geometry.parts import LINE, REGION
from aonn.problem.sampling.membership import Membership, slack_of
from aonn.problem.sampling.parameters import scattered
from aonn.problem.sampling.patches import describe_point, probed_parameters
from aonn.problem.sampling.points import at_origin, box_points
from aonn.problem.sampling.scattered import ScatteredPatches
from aonn.problem.sampling.search import Search
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.statement.admissible import Box
from aonn.problem.statement.kinds import bounded_control
from aonn.problem.statement.statement import AT, Constraint, Statement, named
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.symbolic import jets
from aonn.symbolic.expressions import Expressions
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, loosened, margin_of

_TRIED = 512  # Parameters at which every point is tried, if anything moves.
_MOST_SEARCHED = 16  # Points whose way through the domain is also bounded by intervals.
_ROUNDING = 1e-6  # Of a constraint's terms, which are read a hair inside the boundary.


def number_faults(problem: Statement) -> Iterator[str]:
    """Those that show in the form of a statement."""
    yield from _point_faults(problem)
    yield from _scalar_faults(problem)
    for constraint in problem.constraints:
        yield from _constraint_faults(problem, constraint)


def _point_faults(problem: Statement) -> Iterator[str]:
    dimension = problem.domain.space.dimension
    for point in problem.points:
        if len(point) != dimension:
            yield f"the point {_words(point)} needs {dimension} coordinates, not {len(point)}"
    on_lines = (term for part, term in problem.placed_terms() if part.kind == LINE)
    thin = sympy.Tuple(*problem.point_terms(), *on_lines)
    for control in (control for control in problem.controls if control.is_recovered):
        if thin.has(*control.symbols) and not control.uniform:
            yield (
                f"the control {control.name} has no value at a point or on a line; take its "
                "aonn.mean over a region, or make it an aonn.Scalar"
            )
    others = (term.expression for term in problem.placed_terms()[len(problem.costs) :])
    if jets.second_derivatives(sympy.Tuple(thin, *others), labels_of(problem.fields)):
        yield "a sensor, a number or a constraint may hold first derivatives, but no second ones"


def _scalar_faults(problem: Statement) -> Iterator[str]:
    for scalar in problem.scalars:
        own = sympy.Tuple(*problem.set_of(scalar).expressions(), *scalar.guess or ())
        if own.has(*problem.domain.x):
            yield f"{scalar.name} is a number, so its bounds and its guess must not hold x"
    terms = sympy.Tuple(*problem.terms())
    unknowns = {*symbols_of(problem.scalars), *problem.number_symbols}
    for relation in sorted(terms.atoms(sympy.core.relational.Relational), key=str):
        if relation.has(*problem.domain.x) and relation.free_symbols & unknowns:
            yield f"the edge {relation} moves with an unknown; round it off with tanh"
    magnitudes = terms.atoms(sympy.Abs)
    for control in (control for control in problem.controls if not control.is_recovered):
        for u in (u for u in control.symbols if sympy.Abs(u) in magnitudes):
            yield (
                f"abs({u}) has a kink that only a control with a value at each point may have; "
                f"write {u} if it is never negative, or else the difference of two such controls"
            )


def _constraint_faults(problem: Statement, constraint: Constraint) -> Iterator[str]:
    """One that holds a recovered control must be a bound on one of its components."""
    if (control := bounded_control(problem, constraint)) is None:
        return
    fields = (own for own in problem.controls if not (own.uniform or own.constant))
    recovered = symbols_of([own for own in fields if own.is_recovered])
    u, *others = (own for own in recovered if constraint.expression.has(own))
    slope = constraint.expression.diff(u)
    if others or not slope.free_symbols <= problem.known_symbols():
        example = f"as in {u} <= f(y) or {u} >= f(y)"
        yield f"{constraint} must bound one component of one control; solve it for that, {example}"
    elif not isinstance(problem.set_of(control), Box):
        yield f"{constraint} bounds {u}, so {control.name} cannot also lie in a Ball"
    elif not slope.is_Number:
        where = [constraint.part.condition] * (constraint.part.kind == REGION)
        if all(Search(problem).failure(own, "> 0", where) is not None for own in (slope, -slope)):
            yield f"in {constraint} the factor on {u} changes its sign or vanishes; divide by it"


def _words(point: Expressions) -> str:
    return f"({', '.join(f'{float(c):.6g}' if c.is_number else str(c) for c in point)})"


def misplaced_points(problem: Statement) -> Iterator[str]:
    """Sensors, sources and lines must lie in the domain at every parameter."""
    sensors = {number.point for number in problem.numbers if number.kind == AT}
    for point, mu in _outside(problem, problem.points):
        what, where = "sensor" if point in sensors else "source", at_values(problem.parameters, mu)
        yield f"the {what} at {_words(point)} lies outside the domain{where}"
    for line in problem.lines():
        for (level,), holds in line.pieces:
            if any(
                Search(problem).failure(own, ">= 0", [holds]) is None for own in (level, -level)
            ):
                remedy = "pick a side by name, as in domain.bottom or a polygon's edges[k]"
                yield f"the line {line} does not cross the domain; {remedy}"


def _outside(
    problem: Statement, points: list[Expressions]
) -> Iterator[tuple[Expressions, np.ndarray]]:
    """Each point that leaves the domain, with parameters at which it does."""
    if not points:
        return
    start = problem.domain.lower[problem.domain.space.dimension :]  # Of the time, if there is one.
    is_inside, stated = Membership(problem), [own for point in points for own in (*point, *start)]
    mu = probed_parameters(problem)[:1]
    if problem.domain.parameters or sympy.Tuple(*stated).has(*problem.parameters):
        count = _TRIED if problem.domain.symbolic or not problem.domain.parameters else 0
        mu = np.vstack([probed_parameters(problem), *_suspects(problem, points)])
        mu = np.vstack([mu, scattered(problem, count, 1)]) if count else mu
    origins = at_origin(problem, mu)
    x = Program(stated)(named(problem, origins)).view(len(points), -1, len(mu)).transpose(0, 1)
    joint = torch.cat([x.flatten(1), origins[len(x) :].tile(len(points))])
    inside = is_inside(joint).view(len(points), -1).numpy()
    for point, row in zip(points, inside, strict=True):
        if not row.all():
            yield point, mu[row.argmin()]


def _suspects(problem: Statement, points: list[Expressions]) -> Iterator[np.ndarray]:
    """Parameters at which a point may be outside, however few of them there are."""
    domain = problem.domain.space
    if not domain.is_simple or len(points) > _MOST_SEARCHED:
        return
    margin = margin_of(loosened(domain.region(), lambda level: slack_of(problem, level)))
    for point in points:
        own = margin.xreplace(dict(zip(domain.x, point, strict=True)))
        found = Search(problem, confined=False).failure(own, "not < 0")
        if found is not None:
            yield found[problem.domain.dimension :].numpy()


def contradictions(problem: Statement) -> Iterator[str]:
    """Bounds on states that their own Dirichlet or initial data breaks."""
    yield from _broken_at_start(problem)
    bounds = [own for own in problem.constraints if own.part.kind == REGION or own.part.on_boundary]
    if not bounds:
        return
    patches = ScatteredPatches(problem)
    for constraint in bounds:
        found = (_breach(patches, patch, constraint) for patch in patches.patches)
        if fault := next(filter(None, found), None):
            yield fault


def _broken_at_start(problem: Statement) -> Iterator[str]:
    if not problem.domain.timed:
        return
    start = {problem.domain.x[-1]: problem.domain.lower[-1]}
    data = {
        y: value
        for state in problem.states
        for y, value in zip(state.symbols, state.initial or (), strict=False)
    }
    for constraint in (own for own in problem.constraints if own.part.kind == REGION):
        terms = [own.xreplace(data | start) for own in sympy.Add.make_args(constraint.expression)]
        room = sympy.Add(*(_ROUNDING * abs(term) - term for term in terms))
        if room.free_symbols <= problem.known_symbols():
            where = [constraint.part.condition.xreplace(start)]
            if (point := Search(problem).failure(room, "not < 0", where)) is not None:
                names = [*problem.domain.space.x, *problem.parameters]
                place = at_values(names, np.delete(point.numpy(), problem.domain.dimension - 1))
                remedy = "move the bound, or let it begin later with aonn.on(span.where(...), ...)"
                yield f"{constraint} contradicts the initial data{place}; {remedy}"


def _breach(patches: ScatteredPatches, patch: Patch, constraint: Constraint) -> str | None:
    problem, part = patches.problem, constraint.part
    if part.on_boundary and part not in patch.parts:
        return None
    data = {
        y: value
        for state in problem.states
        for values in patches.dirichlet(state, patch)
        for y, value in zip(state.symbols, values, strict=True)
    }
    terms = [term.xreplace(data) for term in sympy.Add.make_args(constraint.expression)]
    known = patches.known(patch)
    if not {symbol.name for symbol in sympy.Tuple(*terms).free_symbols} <= known.keys():
        return None
    holds = indicator(sympy.true if part.on_boundary else part.condition)
    program = Program([holds, *terms])
    applies, *values = program(known).numpy()
    probes = box_points(problem, 2 ** len(applies).bit_length())[:, : len(applies)]
    inside = program(known | named(problem, probes)).numpy()[1:]
    excess = np.nan_to_num(np.sum(values, 0)) * applies
    if excess.max() <= _ROUNDING * np.abs(inside[np.isfinite(inside)]).max(initial=0):
        return None
    names = (*problem.domain.x, *problem.parameters)
    point = torch.stack([known[symbol.name][excess.argmax()] for symbol in names])
    return (
        f"{constraint} contradicts the boundary data, which breaks it by {excess.max():.3g} at "
        f"{describe_point(problem, point)}; move the bound, or confine it with aonn.on(region, ...)"
    )
