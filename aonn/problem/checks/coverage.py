"""Checks of a statement's parts: each is there, and the boundary has one condition everywhere."""

from collections.abc import Iterator, Sequence

import sympy

from aonn.errors import at_values
from aonn.geometry.parts import Part
from aonn.problem.checks.probe import price_requirements
from aonn.problem.sampling.patches import Patchwork, describe_point, probed_parameters
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.sampling.trials import Trial
from aonn.problem.statement.statement import Statement, named
from aonn.problem.statement.symbols import Field, labels_of
from aonn.symbolic import jets
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

# By dimension: the orders of the rules that look for a region, until one finds it.
_SEARCHES = {1: (16, 4096), 2: (8, 256), 3: (4, 48), 4: (3, 16)}


def region_faults(
    problem: Statement, regions: Sequence[Part], tiles: Sequence[Part]
) -> Iterator[str]:
    """The `regions` must not be empty, and the `tiles`, which have equations, fill the domain."""
    rules = (
        [Quadrature(problem, order) for order in _SEARCHES[problem.domain.dimension]]
        if regions
        else []
    )
    for region in dict.fromkeys(regions):
        holds = Program([indicator(region.condition)])
        for mu in probed_parameters(problem):
            if not any(holds(named(problem, rule(mu[None])[0])).any() for rule in rules):
                yield f"the region {region} is empty{at_values(problem.parameters, mu)}"
                break
    if tiles:
        points = rules[0](probed_parameters(problem))[0]
        counts = Program([indicator(tile.condition) for tile in tiles])(named(problem, points)).sum(
            0
        )
        if (wrong := counts != 1).any():
            point, count = describe_point(problem, points[:, wrong][:, 0]), int(counts[wrong][0])
            yield f"the regions with equations must fill the domain once, but {count} hold {point}"


def boundary_faults(patchwork: Patchwork) -> Iterator[str]:
    problem = patchwork.problem
    keys = {face.key for face in problem.domain.faces}
    for part in problem.boundary_parts():
        missing = ~patchwork.present([patch for patch in patchwork.patches if part in patch.parts])
        if any(key not in keys for key, _ in part.pieces):
            yield f"the part {part} belongs to another domain; take it from the problem's"
        elif missing.any():
            mu = patchwork.mu[missing.argmax()]
            yield f"the part {part} is empty{at_values(problem.parameters, mu)}"
    for patch in patchwork.patches:
        yield from _counts(patchwork, patch)
    for control in problem.controls_on(boundary=True):
        yield from _use_of(patchwork, control)
        for patch in (p for p in patchwork.patches if problem.supports[control.name] in p.parts):
            yield from _price_of(patchwork, control, patch)


def _counts(patchwork: Patchwork, patch: Patch) -> Iterator[str]:
    problem, where = patchwork.problem, patchwork.place(patch)
    rows = patchwork.terms(problem.conditions, patch)
    free: list[str] = []
    for state in problem.states:
        count = len(patchwork.dirichlet(state, patch))
        if count > 1:
            yield f"{state.name} has {count} sets of Dirichlet data on {where}; give it one"
        free += state.labels if state.takes_condition and not count else ()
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
    if not Trial.on(patchwork, patch).is_finite([v for v in stated if not v.has(sympy.nan)]):
        yield f"a boundary condition or a cost is not finite on {where}"


def _use_of(patchwork: Patchwork, control: Field) -> Iterator[str]:
    own = patchwork.problem.supports[control.name]
    for part, expression in patchwork.problem.boundary_terms():
        shared = any({own, part} <= patch.parts for patch in patchwork.patches)
        if jets.jets_in(expression, control.labels) and not shared:
            yield f"the control {control.name} lives on {own}, but is used on {part}"


def _price_of(patchwork: Patchwork, control: Field, patch: Patch) -> Iterator[str]:
    problem, trial = patchwork.problem, Trial.on(patchwork, patch)
    cost = sympy.Add(*patchwork.terms(problem.costs, patch))
    for margin, strict, fault in price_requirements(problem, control, cost, "aonn.on(part, {})"):
        if not (trial([margin]) > 0 if strict else trial([margin]) >= 0).all():
            yield f"{fault} on {patchwork.place(patch)}"


def misplaced_controls(problem: Statement) -> Iterator[str]:
    """A control of the boundary has no values in the interior, and the other way round."""
    interior = sympy.Tuple(*problem.equations, problem.cost)
    for control in problem.controls_on(boundary=True):
        if jets.jets_in(interior, control.labels):
            part = problem.supports[control.name]
            yield (
                f"the control {control.name} lives on {part}, but is used inside the domain; put "
                "its terms in aonn.on(part, ...)"
            )
    inner = labels_of(problem.controls_on(boundary=False))
    for part, expression in problem.boundary_terms():
        for symbol in jets.jets_in(expression, inner):
            yield f"the control {symbol} lives inside the domain, but is used on {part}"
