"""Unions, intersections, outlines, extrusions, long polygons and many holes."""

import copy
import functools
import operator

import numpy as np
import pytest
import sympy

import aonn
from aonn import AonnError, Disc, Extrusion, Outline, Polygon, Rectangle, StatementError
from aonn.problem.sampling.membership import Membership
from aonn.problem.sampling.points import joined
from aonn.problem.serialise import same_signature
from aonn.problem.statement.interfaces import interfaces
from aonn.symbolic.graph import Program
from tests.geometry.statements import holds, names, poisson, stored, supported

R = aonn.Parameter("r", 0.3, 0.7)
BAR, POST = Rectangle((0, 0), (2, 1)), Rectangle((0, 0), (1, 2))
KNOB, EYE = Disc((2, 0.5), 0.5), Disc((0.5, 0.5), 0.2)
X1, X2 = BAR.x


def lobed(count, scale=1):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    points = (1 + 0.2 * np.cos(3 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    return [(scale * a, scale * b) for a, b in points.tolist()]


def circle(count):
    return np.exp(2j * np.pi * np.arange(count) / count).view(float).reshape(-1, 2)


def sieve(count):
    centres = (((k // 10 + 0.5) / 10, (k % 10 + 0.5) / 10) for k in range(count))
    holes = (Disc(centre, 0.02) for centre in centres)
    return functools.reduce(operator.sub, holes, Rectangle((0, 0), (1, 1)))


ELLIPSE = aonn.Region(1 - X1**2 / 4 - X2**2, Rectangle((-2, -1), (2, 1)))
LOBED_AREA = np.pi * 1.02
# Each with its measure, at r = 0.5.
DOMAINS = {
    "union": (lambda: BAR | KNOB, 2 + np.pi / 8),
    "intersection": (lambda: BAR & KNOB, np.pi / 8),
    "hole in a union": (lambda: (BAR | POST) - EYE, 3 - 0.04 * np.pi),
    "union as a hole": (lambda: BAR - (KNOB | EYE), 2 - np.pi / 8 - 0.04 * np.pi),
    "hole filled again": (lambda: (BAR - EYE) | Disc((0.5, 0.5), 0.1), 2 - 0.03 * np.pi),
    "ring as a hole": (lambda: BAR - (EYE - Disc((0.5, 0.5), 0.1)), 2 - 0.03 * np.pi),
    "moving": (lambda: BAR | Disc((2, 0.5), R), 2 + np.pi / 8),
    "region": (lambda: ELLIPSE & Rectangle((0, -2), (3, 2)), np.pi),
    "intervals": (lambda: aonn.Interval(0, 1) | aonn.Interval(1, 2) | aonn.Interval(3, 4), 3),
    "solids": (lambda: aonn.Cuboid((0, 0, 0), (1, 1, 1)) & aonn.Sphere((0, 0, 0), 1), np.pi / 6),
    "outline": (lambda: Outline(lobed(40)[::-1]), LOBED_AREA),
    "moving outline": (lambda: Outline(lobed(24, R)), LOBED_AREA / 4),
    "outline as a hole": (lambda: Disc((0, 0), 2) - Outline(lobed(40)), 4 * np.pi - LOBED_AREA),
    "extrusion": (lambda: Extrusion((BAR | POST) - EYE, 0, R), 1.5 - 0.02 * np.pi),
    "drilled": (
        lambda: aonn.Cuboid((0, 0, 0), (1, 1, 1)) - Extrusion(EYE, -1, 2),
        1 - 0.04 * np.pi,
    ),
    "long polygon": (lambda: Polygon(lobed(1000)), LOBED_AREA),
    "sieve": (lambda: sieve(100), 1 - 0.04 * np.pi),
}
# Where the boundary is cut in two, if not at x1 = 0.4.
CUTS = {"intersection": 1.7, "moving outline": 0.2}


@pytest.mark.parametrize("name", DOMAINS)
def test_a_domain_is_stated_stored_and_has_its_measure(name):
    make, measure = DOMAINS[name]
    domain = make()
    low = domain.boundary.where(domain.x[0] < CUTS.get(name, 0.4))
    problem = poisson(domain, fixed=low, free=domain.boundary - low)
    copied, mu = stored(problem), [0.5] * len(problem.parameters)
    assert not domain.symbolic and not copied.domain.symbolic
    assert copied.to_dict() == problem.to_dict()
    assert same_signature(copied.signature(), problem.signature())
    assert [face.name for face in copied.domain.faces] == [face.name for face in domain.faces]

    lower, upper = (
        np.array([e.subs(R, 0.5) for e in own], float) for own in (domain.lower, domain.upper)
    )
    x = np.random.default_rng(0).uniform(lower, upper, (40_000, domain.dimension))
    assert np.prod(upper - lower) * np.mean(holds(copied, x, mu)) == pytest.approx(
        measure, rel=0.015
    )

    solid = domain.solid({"r": 0.5})
    points, normals, _ = solid.surface(0.05)
    assert all(holds(problem, points.astype(np.float32), mu))
    assert np.mean(solid.contains(points + 1e-4 * normals)) < 0.01
    assert np.mean(solid.contains(points - 1e-4 * normals)) > 0.99
    assert not problem.features.in_space(np.array(mu)).ridges and interfaces(problem) == []
    with pytest.raises(AonnError, match='method="elements"'):
        _ = problem.system


def test_signatures_tell_shapes_and_parts_apart():
    problems = [poisson(d) for d in (BAR | KNOB, BAR & KNOB, BAR | Disc((2, 0.5), 0.500001))]
    union = BAR | KNOB
    for side in (union.left, union.top, union.top.where(X1 < 1)):
        problems.append(poisson(union, fixed=side, free=union.boundary - side))
    signatures = [problem.signature() for problem in problems]
    assert sum(same_signature(a, b) for a in signatures for b in signatures) == len(problems)


def test_what_the_networks_took_is_still_symbolic():
    assert all(d.symbolic for d in (BAR - EYE, ELLIPSE, Polygon(lobed(64)), sieve(64)))
    assert not any(d.symbolic for d in (Polygon(lobed(65)), sieve(65)))


def test_lifts_that_were_put_off_are_those_made_at_once(monkeypatch):
    def stated():
        return poisson(BAR - EYE, fixed=BAR.left, free=(BAR - EYE).boundary - BAR.left)

    prompt = stated()
    monkeypatch.setattr(aonn.limits, "PROMPT_FACES", 4)
    late = stored(stated())
    assert late.states[0].factor is None
    assert late.system.adjoint and late.to_dict() == prompt.to_dict()


def test_parts_are_found_among_the_members():
    domain = (BAR | POST | KNOB) - EYE
    assert names(domain, domain.left) == ["left of shape 1", "left of shape 2"]
    assert names(domain, domain.top) == ["top of shape 2"]
    assert names(domain, BAR.top) == ["top of shape 1"]
    assert names(domain, domain.boundary_of(KNOB)) == ["the circle of shape 3"]
    assert names(domain, domain.boundary_of(EYE)) == ["the circle of hole 1"]
    assert len(names(domain, domain.boundary_of(BAR | KNOB))) == 5
    solid = Extrusion(domain, 0, 1)
    assert [face.name for face in solid.faces] == [*names(domain, domain.boundary), "back", "front"]
    assert names(solid, solid.boundary_of(EYE) | solid.top | solid.front) == [
        "top of shape 2",
        "the circle of hole 1",
        "front",
    ]
    wedge = Extrusion(Polygon([(0, 0), (1, 0), (0, 1)]) | EYE, 0, 1)
    assert names(wedge, wedge.edges[1]) == ["edges[1] of shape 1"]
    assert len(((BAR - EYE) | (POST - EYE)).faces) == 9


def test_a_hidden_or_doubled_face_needs_no_condition():
    domain = BAR | Rectangle((0.5, 0), (1, 2)) | EYE | Rectangle((2, 0), (3, 1))
    visible = domain.boundary - domain.boundary_of(EYE) - BAR.right
    doubled = Rectangle((0.5, 0), (1, 2)).bottom
    problem = poisson(domain, fixed=visible - doubled)
    assert holds(problem, [(2, 0.5), (1.5, 1.5)]) == [True, False]


def test_a_seam_inside_a_hole_is_outside_the_domain():
    hole = Rectangle((0.2, 0.2), (0.5, 0.8)) | Rectangle((0.5, 0.2), (0.8, 0.8))
    assert holds(poisson(BAR - hole), [(0.5, 0.5), (0.5, 0.2)]) == [False, True]


@pytest.mark.parametrize("scale", [1e-7, 1, 1e7])
def test_membership_allows_rounding_in_any_unit(scale):
    problem = poisson(Outline(scale * circle(200)))
    directions = circle(37)
    assert all(holds(problem, scale * (1 + 5e-6) * directions))
    assert not any(holds(problem, scale * (1 + 5e-5) * directions))
    inside = Membership(problem)
    moved = inside.nudged(inside.clamped(joined(scale * (1 + 1e-6) * directions, ())))
    assert inside(moved, tolerance=0).all()
    assert holds(problem, [(np.nan, 0), (np.inf, 0)]) == [False, False]


def test_each_point_has_its_own_parameter():
    points = joined(np.array([(2.6, 0.5)] * 3), [0.0])
    points[2] = points.new_tensor([0.7, 0.4, 0.65])
    assert Membership(poisson(BAR | Disc((2, 0.5), R)))(points).tolist() == [True, False, True]


def test_a_control_is_reported_on_its_part_only():
    domain = BAR | KNOB
    rim = domain.boundary_of(KNOB).where(X2 > 0.5)
    problem = poisson(domain, fixed=domain.boundary - rim, free=rim, control=rim)
    points = [(2.3, 0.9), (2.5, 0.5), (2.3, 0.1), (1.7, 0.9), (1, 1), (2.2, 0.6)]
    assert supported(problem, points) == [True, True, False, False, False, False]
    inner = poisson(domain, control=KNOB - Disc((2, 0.5), 0.1))
    assert supported(inner, [(2.3, 0.9), (2, 0.5), (1, 0.5)]) == [True, False, False]
    assert not poisson(domain - EYE, control=domain).supports


def test_combinations_and_outlines_are_regions_of_a_plain_domain():
    problem = poisson(BAR, control=EYE | Disc((1.5, 0.5), 0.2))
    assert supported(problem, [(0.5, 0.5), (1, 0.5), (1.5, 0.6)]) == [True, False, True]
    outline = Outline(lobed(30, 0.5))
    region = poisson(Disc((0, 0), 3) | BAR, control=outline).supports["u"].condition
    x = np.random.default_rng(0).uniform(-3, 3, (20_000, 2))
    values = dict(zip(("x1", "x2"), joined(x, ()), strict=True))
    found = Program([sympy.Piecewise((1, region), (0, True))])(values)[0].numpy() > 0
    assert found.any() and (found == outline.solid({}).contains(x)).all()


def test_a_region_is_a_condition():
    west = BAR.where(X1 < 1)
    assert sympy.Piecewise((2, west), (1, True)) == sympy.Piecewise((2, X1 < 1), (1, True))
    assert BAR.top.where(west) == BAR.top.where(X1 < 1)
    assert BAR.top.where(~west) == BAR.top.where(X1 >= 1) == BAR.top - BAR.top.where(west)
    assert copy.deepcopy(west) == west and str(west) == "domain.where(x1 < 1)"


def test_a_narrow_part_is_not_taken_for_empty():
    block = Extrusion(BAR | KNOB, 0, 1)
    pad = block.front.where((abs(X1 - 0.37) < 1e-4) & (abs(X2 - 0.61) < 1e-4))
    assert poisson(block, fixed=block.boundary - pad, free=pad, control=pad).supports


def test_singular_data_in_a_hole_is_valid():
    root = sympy.sqrt((X1 - 0.5) ** 2 + (X2 - 0.5) ** 2 - 0.01)
    assert poisson((BAR | Disc((2, 0.5), R)) - EYE, source=root).parameters == (R,)


UNION, LONG = BAR | KNOB, Polygon(lobed(100))
FAULTS = {
    r"y has no boundary condition on the circle of shape 2 \(as at x1 = 2\.": lambda: poisson(
        UNION, fixed=UNION.boundary_of(BAR)
    ),
    r"no boundary condition on edges\[1\] .* and on 98 other faces": lambda: poisson(
        LONG, fixed=LONG.edges[0]
    ),
    "two boundary conditions for one component on top of shape 1": lambda: poisson(
        UNION, free=UNION.top
    ),
    "the part right is empty": lambda: poisson(
        BAR | Disc((2, 0.5), 0.6),
        fixed=(BAR | Disc((2, 0.5), 0.6)).boundary - BAR.right,
        free=BAR.right,
    ),
    r"the part top.where\(x1 > 2.2\) is empty": lambda: poisson(
        UNION, fixed=UNION.boundary, free=UNION.top.where(X1 > 2.2)
    ),
    "belongs to another domain": lambda: poisson(UNION, fixed=UNION.boundary, free=POST.top),
    r"aonn.on\(part, alpha\*u\*\*2/2\) with alpha > 0 on top": lambda: poisson(
        UNION, fixed=UNION.boundary - UNION.top, free=UNION.top, control=UNION.top, price=X1 - 1
    ),
    r"alpha > 0 \(at x1 = 2.[34]": lambda: poisson(UNION, price=2.3 - X1),
    "equation 1 is not finite": lambda: poisson(UNION, source=sympy.log(2.3 - X1)),
    "the region .* is empty": lambda: poisson(UNION, control=UNION.where((X1 > 2.45) & (X2 > 0.9))),
    r"the domain is empty \(at r = 0.3": lambda: poisson(BAR & Disc((2.25, 1.25), R)),
    "intersection do not overlap": lambda: poisson(EYE & KNOB),
    "a shape of the domain is empty: its radius": lambda: poisson(BAR | Disc((0, 0), R - 0.5)),
    "the domain is empty: low >= high": lambda: poisson(Extrusion(BAR, 1, 0)),
    "must not depend on x": lambda: poisson(BAR | Disc((0, 0), X1)),
    "the symbol a is not declared": lambda: poisson(BAR | Disc((0, 0), sympy.Symbol("a"))),
    "needs two shapes of dimension 2, not one of 1": lambda: BAR | aonn.Interval(0, 1),
    "needs a plane shape": lambda: Extrusion(aonn.Interval(0, 1), 0, 1),
    "can be cut out": lambda: BAR - (EYE | ELLIPSE),
    "the outline crosses itself near": lambda: Outline([(0, 0), (1, 1), (1, 0), (0, 1)]),
    "the outline crosses itself .* r = ": lambda: Outline([(0, 0), (1, 0), (1, 1), (3 * R, 0.2)]),
    "points 3 and 0 of the outline coincide": lambda: Outline([(0, 0), (1, 0), (0, 1), (0, 0)]),
    "lie on a line": lambda: Outline([(0, 0), (1, 1), (2, 2)]),
    "an Outline that moves cannot be a region": lambda: poisson(BAR, control=Outline(lobed(9, R))),
    r"edges\[9\] and edges\[11\] intersect": lambda: Polygon(
        circle(500)[[*range(10), 11, 10, *range(12, 500)]]
    ),
    "side right changes with the parameters": lambda: (POST | Rectangle((0, 0), (2 * R, 1))).right,
    "2 polygons of this domain have edges": lambda: (LONG | Polygon(circle(3))).edges,
    "has no side called left": lambda: (EYE | KNOB).left,
    "only a domain from aonn.read_domain has groups": lambda: BAR["inlet"],
    "nothing is left of top": lambda: BAR.top - BAR.boundary,
    "top is no region": lambda: sympy.Piecewise((1, BAR.top), (0, True)),
    "nested 32 deep": lambda: functools.reduce(lambda d, _: (d | KNOB) - EYE, range(17), BAR),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named(words):
    with pytest.raises(StatementError, match=words):
        FAULTS[words]()
