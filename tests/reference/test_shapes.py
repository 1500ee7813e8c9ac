"""References on combined, curved and imported shapes, against closed forms."""

import math

import meshio
import numpy as np
import pytest
from sympy import Piecewise

import aonn
from aonn import AonnError, div, dn, grad, laplace, on
from aonn.reference.solutions.distance import reference_sample
from aonn.reference.solve import solve_statement
from reference_solvers.meshes.levels import cut, resolving
from reference_solvers.meshes.simplices import UNLABELLED, Simplices

SQUARE, DISC = aonn.Rectangle((0, 0), (1, 1)), aonn.Disc((0, 0), 1)
X1, X2 = SQUARE.x
ANGLES = np.linspace(0, 2 * np.pi, 96, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def torsion(domain, fixed=None, stiffness=1, part=None):
    """On its `part` the optimal control is w, where -div(stiffness grad w) = 1."""
    y = aonn.State("y", domain, boundary={fixed or domain.boundary: 0})
    u = aonn.Control("u", part or domain)
    free = [on(domain.boundary - fixed, dn(y))] if fixed else []
    cost = -y + (on(part, u**2 / 2) if part else u**2 / 2)
    return aonn.Problem(domain, [-div(stiffness * grad(y)) - u, *free], cost)


def require_control(solution, exact, measure, tolerance):
    """The control is right on all of its part, and the estimate does not hide its error."""
    sample = reference_sample(solution)
    weights = sample.control_weights[:, 0]
    x, weights = sample.x[weights > 0], weights[weights > 0]
    error = np.sqrt(weights @ (solution.evaluate(x).control - exact(*x.T)) ** 2)
    size, estimate = solution.record["control_norm"], solution.record["error_estimate"]["control"]
    assert weights.sum() == pytest.approx(measure, rel=tolerance)
    assert error < tolerance * size
    assert error < 2 * estimate + 1e-7 * size


def in_disc(x1, x2, *_):
    return (1 - x1**2 - x2**2) / 4


def in_layers(x1, *_):
    """With a stiffness of 1 up to x1 = 1 / 2 and of 3 beyond, the flux is 3 / 8 - x1."""
    return np.where(x1 < 0.5, 3 * x1 / 8 - x1**2 / 2, (1 - x1) * (x1 + 1 / 4) / 6)


def grid(count):
    """The unit square's vertices and triangles."""
    steps = np.linspace(0, 1, count + 1)
    points = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2)
    corners = (np.arange(count)[:, None] * (count + 1) + np.arange(count)).reshape(-1, 1, 1)
    return points, (corners + np.array([[0, count + 1, count + 2], [0, count + 2, 1]])).reshape(
        -1, 3
    )


def write_mesh(path, points, blocks, names):
    """`blocks` has the kind, the cells and the groups' numbers of each."""
    tags = [np.broadcast_to(numbers, len(cells)) for _, cells, numbers in blocks]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    cells, points = [block[:2] for block in blocks], np.pad(points, ((0, 0), (0, 1)))
    mesh = meshio.Mesh(points, cells, cell_data=data, field_data=names)
    meshio.write(path, mesh, "gmsh22", binary=False)
    return aonn.read_domain(path)


@pytest.mark.fenics
def test_a_union_of_two_rectangles_is_one_rectangle():
    domain = aonn.Rectangle((0, 0), (0.6, 1)) | aonn.Rectangle((0.4, 0), (1, 1))
    solution = solve_statement(torsion(domain, domain.left | domain.right), mesh_size=0.2)
    require_control(solution, lambda x1, _: x1 * (1 - x1) / 2, 1, 1e-6)
    assert solution.objective() == pytest.approx(-1 / 240, rel=1e-6)


@pytest.mark.fenics
@pytest.mark.parametrize(
    "domain",
    [aonn.Outline(CIRCLE), aonn.Region(1 - X1**2 - X2**2, aonn.Rectangle((-1.2, -1), (1, 1.3)))],
    ids=["outline", "region"],
)
def test_a_disc_in_other_words(domain):
    solution = solve_statement(torsion(domain), mesh_size=0.06)
    require_control(solution, in_disc, math.pi, 3e-4)


@pytest.mark.fenics
@pytest.mark.slow
def test_an_extruded_disc():
    domain = aonn.Extrusion(DISC, 0, 0.8)
    solution = solve_statement(torsion(domain, domain.boundary_of(DISC)), mesh_size=0.2)
    require_control(solution, in_disc, 0.8 * math.pi, 5e-3)


@pytest.mark.fenics
def test_materials_a_control_and_a_condition_on_the_groups_of_a_mesh_file(tmp_path):
    points, cells = grid(4)
    sides = np.array([[k, k + 1] for k in (*range(4), *range(20, 24))])
    blocks = [("line", sides, 3), ("triangle", cells, 1 + (points[cells, 0].mean(1) > 0.5))]
    names = {"soft": [1, 2], "hard": [2, 2], "ends": [3, 1]}
    domain = write_mesh(tmp_path / "layers.msh", points, blocks, names)
    stiffness = Piecewise((3, domain["hard"]), (1, True))
    # The file's cells do not follow the circle.
    part = domain["hard"].where((X1 - 0.5) ** 2 + (X2 - 0.4) ** 2 < 0.3**2)
    solution = solve_statement(torsion(domain, domain["ends"], stiffness, part), mesh_size=0.05)
    require_control(solution, in_layers, math.pi * 0.3**2 / 2, 1e-3)


@pytest.mark.fenics
@pytest.mark.ngsolve
@pytest.mark.slow
def test_two_solids_of_a_step_file(tmp_path):
    from netgen import occ

    soft, hard = occ.Box((0, 0, 0), (0.5, 1, 1)), occ.Box((0.5, 0, 0), (1, 1, 1))
    hard.solids[0].name = "hard"
    occ.Compound([hard, soft]).WriteStep(str(tmp_path / "layers.step"))
    domain = aonn.read_domain(tmp_path / "layers.step")
    stiffness = Piecewise((3, domain["hard"]), (1, True))
    problem = torsion(domain, domain.left | domain.right, stiffness)
    require_control(solve_statement(problem, mesh_size=0.25), in_layers, 1, 1e-6)


@pytest.mark.fenics
@pytest.mark.slow
def test_a_control_on_a_piece_of_a_curve_is_compared_on_the_curve():
    """The state is 1 + x1 x2 and the adjoint 1 + x1. The cost's linear terms make them so."""
    domain, state, adjoint = aonn.Outline(CIRCLE), 1 + X1 * X2, 1 + X1
    # The second inequality holds on the circle, but not on its chords.
    arc = domain.boundary.where((X1 > 0.5) & (X1**2 + X2**2 > 0.9999))
    y, u = aonn.State("y", domain, boundary={}), aonn.Control("u", arc)
    flux = dn(y - state)
    rows = [-laplace(y) + y - state, on(arc, flux - u - adjoint), on(domain.boundary - arc, flux)]
    cost = (y - state) ** 2 / 2 + adjoint * y + on(domain.boundary, dn(adjoint) * y)
    solution = solve_statement(aonn.Problem(domain, rows, cost + on(arc, u**2 / 2)), mesh_size=0.1)
    require_control(solution, lambda x1, _: -1 - x1, 2 * math.pi / 3, 1e-3)


def test_cut_cells_find_a_small_ellipse_and_stay_conforming():
    points, cells = grid(3)
    mesh = Simplices(points, cells, np.arange(len(cells)), np.full_like(cells, UNLABELLED))

    def level(x):
        return 1 - np.sum(((x - (0.52, 0.41)) / (0.02, 0.01)) ** 2, axis=1)

    fitted, inside = cut(resolving(mesh, level, 0.2, on_boundary=False), level, on_boundary=False)
    areas = fitted.jacobians / 2
    assert areas.min() > 0
    assert np.bincount(fitted.regions, areas) == pytest.approx(1 / 18)
    assert areas[inside].sum() == pytest.approx(math.pi * 0.02 * 0.01, rel=1e-3)
    sides = fitted.vertices[fitted.facets[fitted.on_boundary]]
    assert np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1).sum() == pytest.approx(4)


def test_a_union_of_intervals_is_refused():
    with pytest.raises(AonnError, match="in one dimension"):
        solve_statement(torsion(aonn.Interval(0, 1) | aonn.Interval(0.5, 2)))
