"""Statements on parts: their geometry, the derived boundary conditions, and their faults."""

import json
import math

import numpy as np
import pytest
import sympy

import aonn
from aonn import Control, Polygon, Problem, State, StatementError, div, dn, dot, grad, laplace, on
from aonn.problem.sampling.patches import Patchwork
from aonn.problem.sampling.points import named
from aonn.problem.sampling.quadrature import Quadrature
from aonn.problem.sampling.surfaces import Surface
from aonn.problem.serialise import same_signature
from aonn.suite import boundaries, get_problem
from aonn.symbolic.graph import Program

SQUARE = aonn.Rectangle((0, 0), (1, 1))
x1, x2 = SQUARE.x
A = aonn.Parameter("a", 0.2, 0.6)
U_SHAPE = [(0, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)]


def insulated(domain, part=None):
    y, u = State("y", domain, boundary={}), Control("u", part or domain.boundary)
    equations = [-laplace(y) + y, on(domain.boundary, dn(y) - u)]
    return Problem(domain, equations, (y - 1) ** 2 + on(domain.boundary, u**2))


@pytest.mark.parametrize(
    ("domain", "volume", "surface"),
    [
        (aonn.Interval(0, 1 + A), 1.5, 2),
        (aonn.Disc((1, 2), A), math.pi / 4, math.pi),
        (Polygon(U_SHAPE), 5, 12),
        (Polygon(U_SHAPE[::-1]), 5, 12),
        (SQUARE - Polygon([(0.1, 0.1), (A, 0.1), (0.1, 0.4)]), 0.94, 5.2),
        (SQUARE - aonn.Rectangle((A, 0.5), (2, 2)), 0.75, 4),
        (
            aonn.Cuboid((-1, -1, -1), (1, 1, 1)) - aonn.Sphere((0, 0, 0), A),
            8 - math.pi / 6,
            24 + math.pi,
        ),
    ],
)
def test_the_rules_have_the_size_of_the_domain_and_obey_the_divergence_theorem(
    domain, volume, surface
):
    problem = insulated(domain)
    mu, d = np.full((1, len(problem.parameters)), 0.5), domain.dimension
    found = problem.system.surfaces[0].surface.rule(mu)
    assert float(Quadrature(problem)(mu)[1].sum()) == pytest.approx(volume, rel=1e-6)
    assert float(found.weights.sum()) == pytest.approx(surface, rel=2e-5)
    flux = (found.points[:d] * found.normals).sum(0) @ found.weights
    assert float(flux) == pytest.approx(d * volume, rel=2e-5)


def test_a_piece_follows_its_parameter():
    problem = insulated(SQUARE, SQUARE.boundary.where((abs(x1 - 0.7) < A / 2) | (x1 <= 0)))
    patches = [p for p in Patchwork(problem).patches if problem.supports["u"] in p.parts]
    found = Surface(problem, patches).rule(np.array([[0.2], [0.5]]))
    assert np.bincount(found.owner, found.weights) == pytest.approx([1.4, 2.0])


def test_the_adjoint_has_the_convective_term_on_the_boundary():
    place = get_problem("convective").system.surfaces[0]
    p = sympy.Symbol("adjoint_y", real=True)
    names = [patch.face.name for patch in place.surface.patches]
    slopes = {name: own.adjoint[0].diff(p) for name, own in zip(names, place.patches, strict=True)}
    assert slopes == {"left": -1, "bottom": -2, "top": 2}


def test_the_adjoint_of_elasticity_is_free_of_traction_too():
    domain = aonn.Disc((0, 0), 2) - aonn.Disc((0, 0), 1)
    w = State("w", domain, components=2, boundary={domain.boundary_of(aonn.Disc((0, 0), 1)): 0})
    u, stress = Control("u", domain, components=2), grad(w) + grad(w).T + 3 * div(w) * sympy.eye(2)
    traction = on(domain.boundary_of(domain), stress * domain.normal)
    place = Problem(domain, [-div(stress) - u, traction], dot(w, w) + dot(u, u)).system.surfaces[0]
    rows = Program([*place.patches[0].state, *place.patches[0].adjoint])
    points = place.surface.rule(np.empty((1, 0)), 4).points
    values = {"x1": points[0], "x2": points[1]}
    for k, name in enumerate(sorted(n for n in rows.names if n.startswith("w"))):
        values[name] = values[f"adjoint_{name}"] = (points[0] * (k + 1)).sin()
    values |= {name: points[1].cos() for name in rows.names - values.keys()}
    state, adjoint = rows(values).chunk(2)
    assert adjoint.numpy() == pytest.approx(-state.numpy(), abs=1e-6)


CIRCLE, BAY = aonn.Disc((0, 0), 1), Polygon(U_SHAPE)
OTHER_EDGES = BAY.edges[1] | BAY.edges[2] | BAY.edges[5] | BAY.edges[6] | BAY.edges[7]
TOP = SQUARE.top


@pytest.mark.parametrize(
    ("domain", "data", "rest"),
    [
        (SQUARE, {SQUARE.left: x2**2, SQUARE.bottom: sympy.sin(x1), TOP: 1 + x1}, SQUARE.right),
        (SQUARE, {SQUARE.left: 1, TOP | SQUARE.right: 0}, SQUARE.bottom),
        (SQUARE, {TOP.where(x1 < A): 1, TOP.where(x1 > A): 2}, SQUARE.boundary.where(x2 < 1)),
        (
            BAY,
            {BAY.edges[3] | BAY.edges[4]: x1, BAY.edges[0].where(x1 > 2): 5},
            OTHER_EDGES | BAY.edges[0].where(x1 < 2),
        ),
        (
            CIRCLE,
            {CIRCLE.boundary.where(x1 > A): 1, CIRCLE.boundary.where(x1 < 0): x2},
            CIRCLE.boundary.where((x1 > 0) & (x1 < A)),
        ),
    ],
)
def test_dirichlet_data_holds_on_its_part_and_the_factor_is_positive_elsewhere(domain, data, rest):
    y, u = State("y", domain, boundary=data), Control("u", domain)
    problem = Problem(domain, [-laplace(y) - u, on(rest, dn(y))], y**2 + u**2)
    state, patchwork = problem.states[0], Patchwork(problem)
    for patch in patchwork.patches:
        points = patchwork.points(patch)
        table = Program([patch.face.level, *patch.face.normal])(named(problem, points))
        points[:2] += table[0] * table[1:]
        given = patchwork.dirichlet(state, patch)
        factor, gap = Program([state.factor, state.boundary[0] - (given[0][0] if given else 0)])(
            named(problem, points)
        )
        assert max(factor.abs().max(), gap.abs().max()) < 1e-11 if given else factor.min() > 0
    inside = Quadrature(problem, 6)(patchwork.mu)[0]
    assert Program([state.factor])(named(problem, inside)).min() > 0


def test_the_length_factor_has_the_singularity_of_a_re_entrant_corner():
    factor = sympy.lambdify((x1, x2), Polygon(U_SHAPE).length_factor(), "math")
    angles = np.linspace(0.1, 1.4, 7) * math.pi
    ratios = [
        factor(1 + r * math.cos(a), 1 - r * math.sin(a)) / (r ** (2 / 3) * math.sin(2 * a / 3))
        for r in (1e-4, 1e-7)
        for a in angles
    ]
    assert ratios == pytest.approx([ratios[0]] * len(ratios), rel=0.05)


@pytest.mark.parametrize(
    ("name", "exponents"),
    [("graetz", [0.5, 0.5]), ("corner", [math.pi / 5.4]), ("robin", []), ("materials", [])],
)
def test_singular_places_are_found(name, exponents):
    found = [s.exponent for s in get_problem(name).singularities]
    assert found == pytest.approx(exponents)


@pytest.mark.parametrize("name", boundaries.PROBLEMS)
def test_a_statement_survives_storage(name):
    problem = get_problem(name)
    again = Problem.from_dict(json.loads(json.dumps(problem.to_dict())))
    assert same_signature(problem.signature(), again.signature())
    assert [len(p.patches) for p in again.system.places] == [
        len(p.patches) for p in problem.system.places
    ]


def test_the_signature_tells_parts_apart():
    parts = [SQUARE.left, SQUARE.top, SQUARE.top.where(x1 < 0.5), SQUARE.top.where(x1 < 0.6)]
    first, *others = (insulated(SQUARE, part).signature() for part in parts)
    assert not any(same_signature(first, other) for other in others)
    assert not same_signature(*others[1:])


def stated(*conditions, data=None, control=None, source=0, cost=0):
    u = Control("u", control or SQUARE.top)
    y = State("y", SQUARE, boundary={SQUARE.left | SQUARE.bottom: 0} if data is None else data)
    rows = [on(part, row(y, u)) for part, row in conditions]
    price = on(control or SQUARE.top, u**2) + (cost(y, u) if cost else 0)
    return Problem(SQUARE, [-laplace(y) - (source(y, u) if source else 0), *rows], y**2 + price)


HEATED = SQUARE.top, lambda y, u: dn(y) - u
CLOSED = SQUARE.right, lambda y, u: dn(y)
JUMP = sympy.Piecewise((2, x1 > 0.5), (1, True))
FAULTS = {
    "no boundary condition on right": lambda: stated(HEATED),
    r"no boundary condition on right where .*x2 = 0\.50": lambda: stated(
        HEATED, (SQUARE.right.where((x2 < 0.5) | (x2 > 0.501)), CLOSED[1])
    ),
    "two boundary conditions for one component on left": lambda: stated(
        HEATED, (SQUARE.right | SQUARE.left, CLOSED[1])
    ),
    "Dirichlet data everywhere unless": lambda: stated(HEATED, data=0),
    "2 sets of Dirichlet data on left": lambda: stated(
        HEATED, CLOSED, data={SQUARE.left | SQUARE.bottom: 0, SQUARE.left.where(x2 > 0.5): 1}
    ),
    r"part top.where\(x1 > 2\) is empty": lambda: stated(
        HEATED, CLOSED, cost=lambda y, u: on(SQUARE.top.where(x1 > 2), y)
    ),
    r"part top.where.* is empty \(at a = 0.6\)": lambda: stated(
        HEATED, CLOSED, cost=lambda y, u: on(SQUARE.top.where(x1 > 2 * A), y)
    ),
    r"region domain.where\(x2 < -1\) is empty": lambda: stated(
        HEATED, CLOSED, cost=lambda y, u: on(SQUARE.where(x2 < -1), y)
    ),
    "part boundary belongs to another domain": lambda: stated(
        HEATED, CLOSED, cost=lambda y, u: on(aonn.Disc((0, 0), 1).boundary, y)
    ),
    "u lives on top, but is used on right": lambda: stated(HEATED, (SQUARE.right, HEATED[1])),
    "u lives on top, but is used inside": lambda: stated(HEATED, CLOSED, source=lambda y, u: u),
    "u lives inside the domain, but is used on top": lambda: stated(HEATED, CLOSED, control=SQUARE),
    "alpha > 0 on top": lambda: stated(HEATED, CLOSED, cost=lambda y, u: on(SQUARE.top, -(u**2))),
    "on right.*do not determine the normal derivative of y": lambda: stated(
        HEATED, (SQUARE.right, lambda y, u: y - 1)
    ),
    "on right.*second derivatives": lambda: stated(HEATED, (SQUARE.right, lambda y, u: laplace(y))),
    "come from no one flux": lambda: stated(
        HEATED, (SQUARE.right, lambda y, u: dn(y) + y.diff(x2))
    ),
    "on left.*normal derivative of y, which has Dirichlet data": lambda: stated(
        HEATED, CLOSED, cost=lambda y, u: on(SQUARE.left, dn(y) ** 2)
    ),
    "have a meaning only in aonn.on": lambda: stated(HEATED, CLOSED, source=lambda y, u: dn(y)),
    "adds terms on .* and the domain": lambda: stated(
        HEATED, CLOSED, source=lambda y, u: on(SQUARE.where(x1 < 0.5), 1)
    ),
    "only be weighted and added": lambda: stated(
        HEATED, CLOSED, cost=lambda y, u: on(SQUARE.top, y) ** 2
    ),
    "coefficient of a second derivative jumps": lambda: stated(
        HEATED, CLOSED, source=lambda y, u: JUMP * laplace(y)
    ),
    "Dirichlet data of y.* has a kink": lambda: stated(
        HEATED, CLOSED, data={SQUARE.left | SQUARE.bottom: abs(x2 - 0.5)}
    ),
    r"crosses itself: edges\[0\] and edges\[2\]": lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]),
    r"crosses itself.*\(at a = 0.2\)": lambda: Polygon(
        [(0, 0), (1, 0), (1, 1), (0.5, A - 0.3), (0, 1)]
    ),
    "vertices 3 and 0 of the polygon coincide": lambda: Polygon([(0, 0), (1, 0), (1, 1), (0, 0)]),
    r"vertex . lies on edges": lambda: Polygon([(0, 0), (1, 0), (2, 0)]),
    "3 to 20,000 vertices, not 2": lambda: Polygon([(0, 0), (1, 0)]),
    "no side called top": lambda: aonn.Disc((0, 0), 1).top,
    "where takes inequalities": lambda: SQUARE.top.where(sympy.Eq(x1, 1)),
    "joins two pieces of the boundary, or two regions": lambda: SQUARE.top | SQUARE.where(x1 < 1),
    "boundary_of needs": lambda: SQUARE.boundary_of(aonn.Disc((0, 0), 1)),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_names_its_place(words):
    with pytest.raises(StatementError, match=words):
        FAULTS[words]()


def test_an_outflow_without_the_pressure_is_refused():
    v = State("v", SQUARE, components=2, boundary={SQUARE.left | SQUARE.top | SQUARE.bottom: 0})
    q, u = State("q", SQUARE, boundary=None), Control("u", SQUARE, components=2)
    with pytest.raises(StatementError, match=r"on right.*- q \* domain.normal"):
        Problem(
            SQUARE, [-laplace(v) + grad(q) - u, div(v), on(SQUARE.right, dn(v))], v[0] + dot(u, u)
        )


def test_equations_on_regions_must_fill_the_domain():
    y, u = State("y", SQUARE), Control("u", SQUARE)
    left = on(SQUARE.where(x1 < 0.5), -laplace(y) - u)
    tiled = Problem(SQUARE, [left, on(SQUARE.where(x1 > 0.5), -laplace(y) - 1)], y**2 + u**2)
    assert tiled.equations[0].subs(x1, 0.7) + 1 == tiled.equations[0].subs(
        {x1: 0.2, tiled.control.symbols[0]: 0}
    )
    with pytest.raises(StatementError, match=r"must fill the domain once, but 0 hold x1 = 0\.5"):
        Problem(SQUARE, [left, on(SQUARE.where(x1 > 0.6), -laplace(y))], y**2 + u**2)
