"""Checks of a statement's parts: each is there, and the boundary has one condition everywhere."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean
from torch import Tensor

from aonn.errors import at_values
from aonn.geometry.parts import Part
from aonn.problem.checks.probe import coverage_requirements, price_requirements
from aonn.problem.sampling.margins import Margin, magnitude
from aonn.problem.sampling.patches import Patches, Patchwork, describe_point, probed_parameters
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.sampling.scattered import ScatteredPatches, ScatteredTrial
from aonn.problem.sampling.search import Search
from aonn.problem.sampling.solids import Solids
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.sampling.trials import Trial
from aonn.problem.sampling.vacancy import Occupancy
from aonn.problem.statement.statement import Statement, at_point, named
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator, margin_of

# By dimension: the orders of the rules that look for a region, until one finds it.
_ORDERS = {1: (16, 4096), 2: (8, 256), 3: (4, 48), 4: (3, 16)}


def region_faults(
    problem: Statement, regions: Sequence[Part], tiles: Sequence[Part], *, by_rules: bool
) -> Iterator[str]:
    """The `regions` must not be empty, and the `tiles`, which have equations, fill the domain.

    `by_rules` says that the points of the networks and the splines must find each region too.
    """
    if not regions:
        return
    search = Search(problem)
    emptiness = _unseen_by_rules if by_rules else _empty
    yield from emptiness(search, list(dict.fromkeys(regions)))
    if tiles:
        yield from _tiling(search, [tile.condition for tile in tiles])


def _parameters_for(problem: Statement, region: Part) -> np.ndarray:
    """At which to look for a region. One is enough if nothing moves."""
    moves = problem.domain.parameters or region.condition.has(*problem.parameters)
    return probed_parameters(problem)[: None if moves else 1]


def _unseen_by_rules(search: Search, regions: Sequence[Part]) -> Iterator[str]:
    problem = search.cube.problem
    rules = [Quadrature(problem, order) for order in _ORDERS[problem.domain.dimension]]
    for region in regions:
        occupancy = Occupancy(search, region.condition)
        holds, vacancy = Program([indicator(region.condition)]), occupancy.vacancy()
        for mu in (*_parameters_for(problem, region), *([] if vacancy is None else [vacancy])):
            if not any(holds(named(problem, rule(mu[None])[0])).any() for rule in rules):
                yield _unseen(problem, f"the region {region}", mu, occupancy.point_at(mu))
                break


def _empty(search: Search, regions: Sequence[Part]) -> Iterator[str]:
    """A mesh follows its regions, so none is too narrow."""
    problem = search.cube.problem
    for region in regions:
        occupancy = Occupancy(search, region.condition)
        for mu in _parameters_for(problem, region):
            if occupancy.point_at(mu) is None:
                yield _unseen(problem, f"the region {region}", mu, None)
                break


def _unseen(problem: Statement, what: str, mu: np.ndarray, point: Tensor | None) -> str:
    """The fault of a part that the solvers' rules miss, with a `point` of it if it has any."""
    if point is None:
        return f"{what} is empty{at_values(problem.parameters, mu)}"
    return (
        f"{what} is too narrow for the solvers' points to find{at_point(problem, point)}; widen "
        "it, or bound each coordinate by itself, as in abs(x1 - centre) < width, which they follow"
    )


def _tiling(search: Search, conditions: Sequence[Boolean]) -> Iterator[str]:
    problem, count = search.cube.problem, sympy.Add(*map(indicator, conditions))
    overlaps = (~(first & second) for first, second in itertools.combinations(conditions, 2))
    guides = [Margin(margin_of(wanted)) for wanted in (sympy.Or(*conditions), sympy.And(*overlaps))]
    point = search.failure(1 - magnitude(count - 1), "> 0", guides=guides)
    if point is not None:
        program, points = Program([count]), point[:, None]
        found = int(program(named(problem, points) | Solids(problem).groups(points, program.names)))
        where = describe_point(problem, point)
        yield f"the regions with equations must fill the domain once, but {found} hold {where}"


def boundary_faults(patchwork: Patchwork) -> Iterator[str]:
    for part in patchwork.problem.boundary_parts():
        yield from list(_foreign(patchwork.problem, part)) or _presence(patchwork, part)
    yield from _patch_faults(patchwork, Trial)


def scattered_boundary_faults(problem: Statement) -> Iterator[str]:
    """The same, as far as points on the boundary show them."""
    patches = ScatteredPatches(problem)
    for part in problem.boundary_parts():
        if faults := list(_foreign(problem, part)):
            yield from faults
        elif (mu := patches.lacking(part)) is not None:
            yield _unseen(problem, f"the part {part}", mu, None)
    yield from _patch_faults(patches, ScatteredTrial)


def _patch_faults(patchwork: Patches, trial: type[Trial]) -> Iterator[str]:
    problem = patchwork.problem
    for patch in patchwork.patches:
        yield from _counts(patchwork, patch, trial(patchwork, patch))
    for control in problem.controls_on(boundary=True):
        yield from _use_of(patchwork, control)
        for patch in (p for p in patchwork.patches if problem.supports[control.name] in p.parts):
            yield from _price_of(patchwork, control, patch, trial(patchwork, patch))


def _foreign(problem: Statement, part: Part) -> Iterator[str]:
    if not {key for key, _ in part.pieces} <= set(problem.domain.face_keys):
        yield f"the part {part} belongs to another domain; take it from the problem's"


def _presence(patchwork: Patchwork, part: Part) -> Iterator[str]:
    problem = patchwork.problem
    faces = [face for face in problem.domain.faces if part.on_face(face) is not sympy.false]
    pieces = [Occupancy(patchwork.search(f), part.on_face(f)) for f in faces if f.parametrisation]
    # The part can be empty only where each of its pieces is.
    vacancies = []
    for piece in pieces:
        if (vacancy := piece.vacancy()) is None:
            break
        vacancies.append(vacancy)
    mu = patchwork.lacking(part, vacancies if len(vacancies) == len(faces) else ())
    if mu is not None:
        points = (point for piece in pieces if (point := piece.point_at(mu)) is not None)
        yield _unseen(problem, f"the part {part}", mu, next(points, None))


def _counts(patchwork: Patches, patch: Patch, trial: Trial) -> Iterator[str]:
    problem, where = patchwork.problem, patchwork.place(patch)
    rows = patchwork.terms(problem.conditions, patch)
    free = patchwork.free_labels(patch)
    for state in problem.states:
        count = len(patchwork.dirichlet(state, patch))
        if count > 1:
            yield f"{state.name} has {count} sets of Dirichlet data on {where}; give it one"
    if len(rows) < len(free):
        unmentioned = [label for label in free if not jets.jets_in(sympy.Tuple(*rows), [label])]
        yield (
            f"{', '.join(unmentioned or free)} has no boundary condition on {where}; give "
            "Dirichlet data, or an equation such as aonn.on(part, aonn.dn(y))"
        )
    elif len(rows) > len(free):
        default = "; a state has Dirichlet data everywhere unless boundary={part: value}"
        data = "" if free else default
        yield f"there are two boundary conditions for one component on {where}; give one{data}"
    values = [
        v for state in problem.states for own in patchwork.dirichlet(state, patch) for v in own
    ]
    stated = [*rows, *patchwork.terms(problem.costs, patch), *values]
    if not trial.is_finite([v for v in stated if not v.has(sympy.nan)]):
        yield f"a boundary condition or a cost is not finite on {where}"
    every = patchwork.terms(problem.boundary_terms(), patch)
    for value, test, fault in coverage_requirements(every, where):
        if not trial.holds(value, test):
            yield fault


def _use_of(patchwork: Patches, control: Field) -> Iterator[str]:
    own = patchwork.problem.supports[control.name]
    present = {part for patch in patchwork.patches for part in patch.parts}
    for part, expression in patchwork.problem.boundary_terms():
        shared = any({own, part} <= patch.parts for patch in patchwork.patches)
        # A part that is empty has a fault of its own.
        if jets.jets_in(expression, control.labels) and not shared and {own, part} <= present:
            yield f"the control {control.name} lives on {own}, but is used on {part}"


def _price_of(patchwork: Patches, control: Field, patch: Patch, trial: Trial) -> Iterator[str]:
    problem = patchwork.problem
    cost = sympy.Add(*patchwork.terms(problem.costs, patch))
    if not trial.is_finite(control.guess or ()):
        yield f"the guess for {control.name} is not finite on {patchwork.place(patch)}"
    for value, test, fault in price_requirements(problem, control, cost, "aonn.on(part, {})"):
        if not trial.holds(value, test):
            yield f"{fault} on {patchwork.place(patch)}"


def misplaced_controls(problem: Statement) -> Iterator[str]:
    """A control of the boundary has no values in the interior, and the other way round."""
    inside = (term for part, term in problem.placed_terms() if not part.on_boundary)
    interior = sympy.Tuple(*problem.equations, *inside)
    for control in problem.controls_on(boundary=True):
        if jets.jets_in(interior, control.labels):
            part = problem.supports[control.name]
            yield (
                f"the control {control.name} lives on {part}, but is used inside the domain; put "
                "its terms in aonn.on(part, ...)"
            )
    inner = labels_of([c for c in problem.controls_on(boundary=False) if c.is_recovered])
    for part, expression in problem.boundary_terms():
        for symbol in jets.jets_in(expression, inner):
            yield f"the control {symbol} lives inside the domain, but is used on {part}"
