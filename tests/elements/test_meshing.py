"""Coarse meshes against closed forms, at random parameters."""

import itertools
import math
import subprocess
import sys

import meshio
import numpy as np
import pytest
import sympy

import aonn
from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import INSIDE
from aonn.elements.meshing import available, coarse_meshes, is_grid, require
from aonn.geometry import simplex_rules
from aonn.parametric.polynomial import Range
from aonn.problem.sampling.parameters import from_unit
from aonn.suite import IN_SUITES, NAMES, get_problem
from aonn.symbolic.expressions import SPACE

PI = math.pi
x1, x2, x3 = SPACE
SQUARE, CUBE = aonn.Rectangle((0, 0), (1, 1)), aonn.Cuboid((0, 0, 0), (1, 1, 1))
DISC = aonn.Disc((0, 0), 1)
CLOSE = {1: 1e-12, 2: 1e-6, 3: 3e-5}
netgen = pytest.mark.ngsolve


def between(low, high, name="a"):
    return aonn.Parameter(name, low, high)


def stated(domain, region=None, *, material=None, wall=None, source=0):
    """With a target that jumps around a region, or a material, or Dirichlet data on a wall."""
    y = aonn.State("y", domain) if wall is None else aonn.State("y", domain, boundary={wall: 0})
    u = aonn.Control("u", domain)
    target = 0 if region is None else sympy.Piecewise((1, region), (0, True))
    conductivity = 1 if material is None else sympy.Piecewise((5, material), (1, True))
    equations = [-aonn.div(conductivity * aonn.grad(y)) - u - source]
    if wall is not None:
        equations.append(aonn.on(domain.boundary - wall, aonn.dn(y)))
    return aonn.Problem(domain, equations, (y - target) ** 2 / 2 + u**2 / 2)


def lobed(count):
    angles = np.linspace(0, 2 * PI, count, endpoint=False)
    return (1 + 0.2 * np.cos(3 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]


def shoelace(points):
    return (
        abs(points[:, 0] @ np.roll(points[:, 1], -1) - points[:, 1] @ np.roll(points[:, 0], -1)) / 2
    )


class Measured:
    """A mesh at one place. It must be conforming, and its Jacobians of one sign in each cell."""

    def __init__(self, problem, mesh, place):
        self.mesh, self.nodes, dimension = mesh, mesh.nodes(place), mesh.dimension
        self.mu = from_unit(problem, place[None])[0]
        self._values = dict(zip(problem.parameters, self.mu, strict=True))
        rule = simplex_rules.rule(dimension, dimension * mesh.order)
        self.points = simplex.basis(rule.points, mesh.order) @ self.nodes
        offsets = self.nodes - self.nodes[:, :1]
        jacobians = np.linalg.det(simplex.slopes(rule.points, mesh.order) @ offsets[:, None])
        assert (jacobians * jacobians[:, :1] > 0).all()
        self.volumes = np.abs(jacobians) @ rule.weights
        self._check_facets()

    def _check_facets(self):
        mesh, sides = self.mesh, {}
        assert (np.diff(mesh.cells) > 0).all()
        for k in range(mesh.dimension + 1):
            own = self.nodes[:, simplex.lattice(mesh.dimension, mesh.order)[:, k] == 0]
            for cell, nodes, face in zip(mesh.cells, own, mesh.faces[:, k], strict=True):
                sides.setdefault(tuple(np.delete(cell, k)), []).append((nodes, face))
        rounding = 1e-12 * np.abs(self.nodes).max()
        for (nodes, face), *others in sides.values():
            assert len(others) == (face == INSIDE)
            assert all(np.abs(nodes - other).max() <= rounding for other, _ in others)

    def _holds(self, condition, points):
        """For each row of points, whether the condition holds. It may not do so in part."""
        function = sympy.lambdify(SPACE[: self.mesh.dimension], condition.subs(self._values))
        holds = np.broadcast_to(function(*np.moveaxis(points, 2, 0)), points.shape[:2])
        assert (holds == holds[:, :1]).all()
        return holds[:, 0]

    def volume(self, condition=sympy.true):
        return self.volumes[self._holds(condition, self.points)].sum()

    def area(self, face=None, condition=sympy.true):
        mesh, total = self.mesh, 0.0
        rule = simplex_rules.rule(mesh.dimension - 1, 14)
        for k, faces in enumerate(mesh.faces.T):
            own = self.nodes[faces != INSIDE if face is None else faces == face]
            own = own[:, simplex.lattice(mesh.dimension, mesh.order)[:, k] == 0]
            tangents = simplex.slopes(rule.points, mesh.order) @ (own - own[:, :1])[:, None]
            areas = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))) @ rule.weights
            total += areas[
                self._holds(condition, simplex.basis(rule.points, mesh.order) @ own)
            ].sum()
        return total


def sampled(problem, most_ranges=1):
    """Each mesh at a random place, and at two corners of its range unless that is narrow."""
    meshes, random = coarse_meshes(problem), np.random.default_rng(0)
    assert len(meshes) <= most_ranges
    assert sum(mesh.range.widths.prod() for mesh in meshes) == pytest.approx(1, abs=1e-12)
    count = len(problem.parameters)
    for mesh in meshes:
        if (mesh.range.widths > 1e-3).all():
            shares = [random.random(count), *[np.full(count, 1e-9), np.ones(count)] * mesh.moves]
            yield from (Measured(problem, mesh, mesh.range.at(own)) for own in shares)


def close(value, dimension=2):
    return pytest.approx(value, rel=CLOSE[dimension], abs=0)


def segment(radius, height):
    """The area of a disc beyond a chord at this height."""
    height = np.clip(height, -radius, radius)
    return radius**2 * np.arccos(height / radius) - height * np.sqrt(radius**2 - height**2)


@netgen
@pytest.mark.parametrize("name", [name for name in NAMES if name != "test9"])  # It is declined.
def test_the_suite_gets_few_coarse_meshes(name):
    problem = get_problem(name)
    if problem.domain.timed:
        assert name in IN_SUITES
        return
    for own in sampled(problem, most_ranges=3):
        assert len(own.volumes) <= 100


@netgen
def test_a_hole_that_grows_beside_a_jump():
    for own in sampled(get_problem("test4"), most_ranges=2):
        radius = own.mu[0]
        assert own.volume(x1 > 1) == close(1 - PI * radius**2)
        assert [own.area(k) for k in range(5)] == close([1, 1, 2, 2, 2 * PI * radius])
        assert not own.mesh.motion.indices[:, 1].any()


@netgen
def test_straight_cells_are_affine():
    assert coarse_meshes(stated(SQUARE, x1 + 2 * x2 > 1))[0].order == 1
    (mesh,) = coarse_meshes(stated(SQUARE - aonn.Disc((0.5, 0.5), between(0.1, 0.15))))
    nodes = mesh.nodes(np.array([0.3]))[(mesh.faces != 4).all(1)]
    assert np.abs(simplex.nodes(2, mesh.order) @ nodes[:, :3] - nodes).max() < 1e-13


CORNERS = np.array([(0.2, 0.2), (0.8, 0.2), (0.8, 0.5), (0.5, 0.5), (0.45, 0.8), (0.2, 0.8)])
SQUIRCLE = 4 * math.gamma(1.25) ** 2 / math.gamma(1.5)  # The area of x1^4 + x2^4 < 1.
REGIONS = {
    "slanted": (x1 + 2 * x2 < 1, 1 / 4),
    "diamond": (abs(x1 - 0.5) + abs(x2 - 0.5) < 0.3, 0.18),
    "root": (sympy.sqrt((x1 - 1) ** 2 + x2**2) < 0.6, PI * 0.09),
    "ellipse": (25 * (x1 - 0.5) ** 2 + 9 * (x2 - x1) ** 2 < 1, PI / 15),
    "inscribed": ((x1 - 0.5) ** 2 + (x2 - 0.5) ** 2 < 0.25, PI / 4),
    "nonconvex": (aonn.Polygon(CORNERS).region(), shoelace(CORNERS)),
    "wave": (x2 < 0.4 + 0.2 * sympy.sin(2 * sympy.pi * x1), 0.4),
    "hyperbola": (x1 * x2 < 0.2, 0.2 - 0.2 * math.log(0.2)),
    "squircle": ((x1 - 0.5) ** 4 + (x2 - 0.5) ** 4 < 0.3**4, 0.09 * SQUIRCLE),
    "chequers": (sympy.sin(3 * sympy.pi * x1) * sympy.sin(3 * sympy.pi * x2) > 0, 5 / 9),
    "layer": ((x2 > 0.5) & (x2 < 0.5001), 1e-4),
}


@netgen
@pytest.mark.parametrize("name", REGIONS)
def test_cells_follow_a_region(name):
    region, area = REGIONS[name]
    (own,) = sampled(stated(SQUARE, region))
    assert (own.volume(region), own.volume()) == close((area, 1))
    assert len(own.volumes) < 200


@netgen
def test_bends_are_followed_and_a_pad_is_cut_along_its_sides_only():
    (own,) = sampled(stated(SQUARE, source=abs(x1 - 0.37) + sympy.Heaviside(x2 - 0.61)))
    assert own.volume((x1 < 0.37) & (x2 < 0.61)) == close(0.37 * 0.61)
    (own,) = sampled(stated(DISC, (abs(x1) < 0.2) & (abs(x2) < 0.3)))
    assert np.abs(own.nodes[np.abs(np.abs(own.nodes[..., 0]) - 0.2) < 1e-9]).max() < 0.3 + 1e-9


@netgen
def test_holes_that_overlap_and_cross_the_boundary():
    holes = aonn.Disc((0.3, 0.4), 0.2), aonn.Disc((0.5, 0.4), 0.2), aonn.Disc((1, 1), 0.3)
    (own,) = sampled(stated(SQUARE - holes[0] - holes[1] - holes[2]))
    assert own.volume() == close(1 - 2 * segment(0.2, -0.1) - PI * 0.09 / 4)
    arcs = [0.8 * PI / 3, 0.8 * PI / 3, 0.15 * PI]
    assert [own.area(k) for k in range(7)] == close([1, 0.7, 1, 0.7, *arcs])


@netgen
@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-6), (0, 1e6), (1e6, 1)])
def test_units_do_not_matter(origin, unit):
    box = aonn.Rectangle((origin, origin), (origin + unit, origin + unit))
    hole = aonn.Disc((origin + 0.6 * unit,) * 2, between(0.1 * unit, 0.2 * unit))
    spot = (x1 - origin - 0.2 * unit) ** 2 + (x2 - origin - 0.2 * unit) ** 2 < (0.1 * unit) ** 2
    for own in sampled(stated(box - hole, spot)):
        assert own.volume(spot) == close(PI * 0.01 * unit**2)
        assert own.area(4) == close(2 * PI * own.mu[0])


@netgen
def test_a_slit_needs_few_cells():
    (own,) = sampled(stated(SQUARE - aonn.Rectangle((0.4, 0.2), (0.4001, 0.8))))
    assert [own.area(k) for k in range(4, 8)] == close([0.6, 0.6, 1e-4, 1e-4])
    assert len(own.volumes) < 200


def test_a_thin_box_is_a_grid_that_takes_more_lines():
    problem = stated(aonn.Rectangle((0, 0), (500, 1)) - aonn.Rectangle((9, 0.5), (10, 2)), x1 > 99)
    assert is_grid(problem) and not is_grid(stated(SQUARE))
    (own,) = sampled(problem)
    assert (own.volume(x1 < 99), own.area(6), own.area(3)) == close((98.5, 1, 499))
    (finer,) = coarse_meshes(problem, lines=[[0.123], [0.01, 0.5]])
    finer = Measured(problem, finer, np.zeros(0))
    assert finer.volume((x1 < 61.5) & (x2 < 0.01)) == close(0.615)
    assert len(own.volumes) < len(finer.volumes) < 500


def test_an_interval_with_moving_ends_and_roots():
    problem = stated(aonn.Interval(0, between(2, 3)), sympy.sin(x1) > 0.95, material=x1 > 0.4)
    for own in sampled(problem):
        assert own.volume(sympy.sin(x1) > 0.95) == close(2 * math.acos(0.95), 1)
        assert own.volume(x1 > 0.4) == close(own.mu[0] - 0.4, 1)
        assert sorted(own.mesh.faces[own.mesh.faces != INSIDE]) == [0, 1]


def test_planes_that_pass_each_other():
    material = x1 > between(0.2, 0.8)
    for own in sampled(stated(SQUARE, x1 > 0.5, material=material), most_ranges=3):
        assert (own.volume(material), own.volume(x1 > 0.5)) == close((1 - own.mu[0], 0.5))


@netgen
def test_one_place_gives_one_constant_mesh_even_outside_the_cube():
    problem = stated(SQUARE - aonn.Disc((0.5, 0.5), between(0.1, 0.2)))
    (mesh,) = coarse_meshes(problem, Range((2.5,), (2.5,)))
    assert not mesh.moves
    assert Measured(problem, mesh, np.array([2.5])).area(4) == close(2 * PI * 0.35)


@netgen
def test_a_hole_that_leaves_through_the_boundary():
    problem = stated(SQUARE - aonn.Disc((between(0.6, 1), 0.5), 0.2))
    for own in sampled(problem, most_ranges=9):
        assert own.volume() == close(1 - segment(0.2, own.mu[0] - 1))


@netgen
def test_a_chord_that_turns_and_the_end_of_a_part_that_slides():
    angle = between(0, 1)
    material = sympy.cos(angle) * x1 + sympy.sin(angle) * x2 > 0.2
    for own in sampled(stated(DISC, material=material), most_ranges=2):
        assert own.volume(material) == close(segment(1, 0.2))
    held = x1 > between(-0.5, 0.5)
    for own in sampled(stated(DISC, wall=DISC.boundary.where(held))):
        assert own.area(0, held) == close(2 * math.acos(own.mu[0]))


@netgen
@pytest.mark.parametrize(
    "radius",
    [sympy.Max(0.15, between(0.1, 0.2)), sympy.Piecewise((0.1, between(0, 1) <= 0.3), (0.3, True))],
)
def test_motion_that_bends_or_jumps_takes_two_ranges(radius):
    problem = stated(SQUARE - aonn.Disc((0.5, 0.5), radius))
    for own in sampled(problem, most_ranges=2):
        assert own.area(4) == close(2 * PI * float(radius.subs(problem.parameters[0], own.mu[0])))


@netgen
def test_many_parameters_give_a_short_polynomial():
    scales = [between(0.9, 1.1, f"a{k}") for k in range(8)]
    problem = stated(
        aonn.Polygon([(a * s, b * s) for (a, b), s in zip(lobed(8), scales, strict=True)])
    )
    for own in sampled(problem):
        assert own.volume() == close(shoelace(lobed(8) * own.mu[:, None]))
        assert len(own.mesh.motion.indices) < 40


@netgen
def test_a_meeting_that_two_parameters_shift_is_refused_unless_data_merely_jumps():
    disc = aonn.Disc((between(0.5, 0.9), 0.5), between(0.05, 0.3, "b"))
    with pytest.raises(aonn.AonnError, match=r"other parameters shift.*fix one"):
        coarse_meshes(stated(SQUARE - disc))
    (own,) = sampled(stated(SQUARE, disc.region()))
    assert own.volume() == close(1)


@netgen
def test_regions_as_domains():
    box, size = aonn.Rectangle((-1, -1), (1, 1)), between(0.5, 1)
    for own in sampled(stated(aonn.Region(size - x1**4 - x2**4, box))):
        assert own.volume() == close(SQUIRCLE * own.mu[0] ** 0.5)
    (own,) = sampled(stated(aonn.Region((1 - x1**2 - x2**2) * (x1**2 + x2**2 - 0.25), box)))
    assert own.area(0) == close(3 * PI)
    (own,) = sampled(stated(aonn.Region(x1 * (1 - x1) * x2 * (1 - x2), SQUARE)))
    assert own.area(0) == close(4)


@netgen
def test_unions_and_intersections_keep_their_faces_apart():
    union = SQUARE | aonn.Rectangle((0.5, 0), (2, between(0.4, 0.6))) | aonn.Disc((0, 0.5), 0.3)
    for own in sampled(stated(union)):
        height = own.mu[0]
        areas = [0.4, 1 - height, 1, 1, 0, height, 1, 1, 0.3 * PI]
        assert [own.area(k) for k in range(9)] == close(areas)
    for own in sampled(stated(DISC & aonn.Disc((between(0.5, 1.2), 0), 1))):
        assert own.volume() == close(2 * segment(1, own.mu[0] / 2))


@netgen
@pytest.mark.parametrize(
    "points", [lobed(12), lobed(200)[::-1], [(between(1, 1.4), 0), (0, 1), (-1, 0)]]
)
def test_an_outline_is_its_own_spline(points):
    outline = aonn.Outline(points)
    for own in sampled(stated(outline)):
        curve = outline.curve(dict(zip("a", own.mu, strict=False)))
        assert own.volume() == close(shoelace(curve(np.linspace(0, curve.x[-1], 50_000))))
        assert len(own.volumes) < 100


@netgen
def test_many_edges_and_many_holes():
    (own,) = sampled(stated(aonn.Polygon(lobed(300))))
    assert own.volume() == close(shoelace(lobed(300)))
    assert sorted(own.mesh.faces[own.mesh.faces != INSIDE]) == list(range(300))
    plate = SQUARE
    for centre in itertools.product(np.linspace(0.1, 0.9, 5), repeat=2):
        plate -= aonn.Disc(centre, 0.04)
    (own,) = sampled(stated(plate))
    assert own.area(28) == close(0.08 * PI)


SOLIDS = {
    "sphere": ((x1 - 0.5) ** 2 + (x2 - 0.5) ** 2 + (x3 - 0.5) ** 2 < 0.09, 0.036 * PI),
    "cylinder": ((x1 - 0.5) ** 2 + (x3 - 0.4) ** 2 < 0.04, 0.04 * PI),
    "ellipsoid": (9 * (x1 - 0.5) ** 2 + 16 * (x2 - 0.5) ** 2 + 25 * (x3 - 0.5) ** 2 < 1, PI / 45),
    "corner": (x1 + x2 + x3 < 0.6, 0.036),
    "wave": (x2 < 0.4 + 0.2 * sympy.sin(2 * sympy.pi * x3), 0.4),
    "prism": (aonn.Extrusion(aonn.Polygon(CORNERS), 0.2, 0.7).region(), shoelace(CORNERS) / 2),
}


@netgen
@pytest.mark.parametrize("name", SOLIDS)
def test_tetrahedra_follow_a_region(name):
    region, volume = SOLIDS[name]
    (own,) = sampled(stated(CUBE, region))
    assert (own.volume(region), own.volume()) == close((volume, 1), 3)


@netgen
def test_shapes_that_move_in_space():
    for own in sampled(stated(CUBE - aonn.Sphere((1, 1, 1), between(0.3, 0.6)))):
        assert own.volume() == close(1 - PI * own.mu[0] ** 3 / 6, 3)
    ball, cap = aonn.Sphere((0, 0, 0), 1), x3 > between(0.1, 0.3)
    for own in sampled(stated(ball, wall=ball.boundary.where(cap))):
        assert own.area(0, cap) == close(2 * PI * (1 - own.mu[0]), 3)
    plate = aonn.Extrusion(
        SQUARE - aonn.Disc((0.5, 0.5), between(0.2, 0.25)), 0, between(0.3, 0.6, "b")
    )
    for own in sampled(stated(plate)):
        radius, height = own.mu
        areas = [*[height] * 4, 2 * PI * radius * height, *[1 - PI * radius**2] * 2]
        assert [own.area(k) for k in range(7)] == close(areas, 3)


@netgen
def test_a_general_level_in_space_is_left_out_as_a_cut_and_refused_as_a_domain():
    (own,) = sampled(stated(CUBE, x3 > x1**2 + x2**2))
    assert own.mesh.order == 1
    blob = aonn.Region(1 - x1**4 - x2**4 - x3**4, aonn.Cuboid((-1, -1, -1), (1, 1, 1)))
    with pytest.raises(aonn.AonnError, match="cannot mesh this Region"):
        coarse_meshes(stated(blob))


def test_a_second_order_mesh_file_is_taken_as_it_is(tmp_path):
    points = [
        (1, 1),
        (0, 0),
        (0, 1),
        (1, 0),
        (0.5, -0.15),
        (1, 0.5),
        (0.5, 0.5),
        (0.5, 1),
        (0, 0.5),
    ]
    cells = [("line3", [[1, 3, 4]]), ("triangle6", [[1, 3, 0, 4, 5, 6], [2, 1, 0, 8, 6, 7]])]
    tags = dict.fromkeys(("gmsh:physical", "gmsh:geometrical"), ([1], [2, 3]))
    names = {"arc": np.array([1, 1]), "lower": np.array([2, 2]), "upper": np.array([3, 2])}
    data = meshio.Mesh(
        points, cells, cell_data={k: list(v) for k, v in tags.items()}, field_data=names
    )
    meshio.write(tmp_path / "two.msh", data, file_format="gmsh22", binary=False)
    domain = aonn.read_domain(tmp_path / "two.msh")
    (own,) = sampled(stated(domain, material=domain["lower"].condition))
    lower = own.mesh.groups[:, domain.region_groups.index("lower")]
    assert (own.mesh.order, own.volumes[lower].sum(), own.volume()) == close((2, 0.6, 1.1))
    (arc,) = domain.labels.boundary_groups["arc"]
    assert own.area() - own.area(arc) == close(3)


@netgen
def test_a_step_file_keeps_its_names_and_takes_cuts(tmp_path):
    from netgen import occ

    base = occ.Box((0, 0, 0), (40, 40, 10))
    pin = occ.Cylinder(occ.Pnt(20, 20, 10), occ.Z, r=8, h=20)
    base.solids[0].name, pin.solids[0].name, pin.faces.Max(occ.Z).name = "base", "pin", "tip"
    occ.Glue([base, pin]).WriteStep(str(tmp_path / "pin.step"))
    domain = aonn.read_domain(tmp_path / "pin.step")
    material, held = x3 < between(3, 6), x1 < 13
    problem = stated(domain, x3 > 22, material=material, wall=domain.back.where(held))
    for own in sampled(problem):
        in_pin = own.mesh.groups[:, domain.region_groups.index("pin")]
        assert own.volumes[in_pin].sum() == close(1280 * PI, 3)
        assert (own.volume(material), own.volume(x3 > 22)) == close((1600 * own.mu[0], 512 * PI), 3)
        assert own.area(*domain.labels.boundary_groups["tip"]) == close(64 * PI, 3)
        assert own.area(domain.labels.sides.index(4), held) == close(520, 3)


@netgen
def test_meshing_is_silent_and_repeatable(capfd):
    problem = stated(aonn.Disc((0, 0), 1), (abs(x2 - 0.1) < 1e-4) & (abs(x1) < 0.7))
    first, second = (coarse_meshes(problem)[0] for _ in range(2))
    assert np.array_equal(first.motion.surpluses, second.motion.surpluses)
    assert capfd.readouterr() == ("", "")


def test_without_ngsolve_grids_work_and_all_else_names_the_remedy(monkeypatch):
    for name in ("ngsolve", "netgen", "netgen.occ", "netgen.meshing"):
        monkeypatch.setitem(sys.modules, name, None)
    assert not available()
    assert len(coarse_meshes(stated(aonn.Interval(0, 1)))) == 1
    for call in (require, lambda: coarse_meshes(stated(DISC))):
        with pytest.raises(aonn.AonnError, match="pip install ngsolve"):
            call()


def test_asking_for_ngsolve_does_not_import_it():
    script = "import sys, aonn.elements.meshing as m; m.available(); print('netgen' in sys.modules)"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stdout.strip() == "False"
