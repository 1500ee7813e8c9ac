"""Evaluating, saving and exporting finite element solutions. No FEniCS is needed."""

import itertools
import math

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

import aonn
from aonn.reference import interpreter
from aonn.reference.solutions.mesh import Mesh
from aonn.reference.solutions.paraview import write_vtu
from aonn.reference.solutions.steady import ReferenceSolution
from aonn.reference.solutions.switches import switching_difference
from aonn.reference.solve import solve_reference
from aonn.reference.stored import stored_references


def unit_cube(dimension):
    inner = np.random.default_rng(0).uniform(0.1, 0.9, (30, dimension))
    vertices = np.vstack([list(itertools.product([0, 1], repeat=dimension)), inner])
    if dimension == 1:
        return Mesh(np.sort(vertices, axis=0), np.arange(31)[:, None] + [0, 1])
    return Mesh(vertices, Delaunay(vertices).simplices)


def quadratic(x):
    return (1 + x[:, :1] - 2 * x[:, -1:]) * x.sum(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def heated():
    return next(r for r in stored_references("test4") if r.mu == (0.3, 2.5))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_quadratics_are_reproduced_inside_and_just_outside(dimension):
    mesh = unit_cube(dimension)
    x = np.random.default_rng(1).uniform(-0.01, 1.01, (500, dimension))
    cells, coordinates = mesh.locate(x)
    inside = ((x > 0) & (x < 1)).all(axis=1)
    assert coordinates[inside].min() > -1e-9
    field = quadratic(mesh.nodes)
    for layout in (field, field[mesh.cell_nodes]):
        assert mesh.interpolate(layout, cells, coordinates) == pytest.approx(quadratic(x))


def test_points_are_found_among_long_thin_cells():
    lines = np.append(0, np.geomspace(1e-3, 500, 12)), np.linspace(0, 1, 300)
    vertices = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
    first = np.arange(len(vertices)).reshape(13, 300)[:-1, :-1].reshape(-1, 1, 1)
    cells = (first + np.array([[0, 1, 301], [0, 300, 301]])).reshape(-1, 3)
    x = np.random.default_rng(0).random((500, 2)) * [500, 1]
    assert Mesh(vertices, cells).locate(x)[1].min() > -1e-9


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_quadrature_has_degree_five(dimension):
    x, weights = unit_cube(dimension).quadrature()
    assert weights @ (x[:, 0] ** 3 * x[:, -1] ** 2) == pytest.approx(
        1 / (12 if dimension > 1 else 6)
    )


@pytest.mark.parametrize(
    ("domain", "kind", "edges"),
    [
        (aonn.Interval(0, 1), "line3", ["01"]),
        (aonn.Rectangle((0, 0), (1, 1)), "triangle6", ["01", "12", "20"]),
        (aonn.Cuboid((0, 0, 0), (1, 1, 1)), "tetra10", ["01", "12", "20", "03", "13", "23"]),
    ],
)
def test_paraview_gets_quadratic_cells_in_its_own_order(tmp_path, domain, kind, edges):
    mesh, y, u = unit_cube(domain.dimension), aonn.State("y", domain), aonn.Control("u", domain)
    mesh = Mesh(mesh.vertices, np.random.default_rng(0).permuted(mesh.cells, axis=1))
    problem = aonn.Problem(domain, [-aonn.laplace(y) - u], y**2 + u**2, aonn.Box(0, None))
    field = quadratic(mesh.nodes)
    arrays = {"vertices": mesh.vertices, "cells": mesh.cells}
    arrays |= {"field.y": field, "field.adjoint_y": -field}
    write_vtu(ReferenceSolution(problem, (), arrays, {}), tmp_path / "fields.vtu")

    grid = meshio.read(tmp_path / "fields.vtu")
    nodes = grid.points[grid.cells_dict[kind]]
    for index, (a, b) in enumerate(edges, domain.dimension + 1):
        assert nodes[:, index] == pytest.approx((nodes[:, int(a)] + nodes[:, int(b)]) / 2)
    d = domain.dimension
    volumes = np.linalg.det((nodes[:, 1 : d + 1] - nodes[:, :1])[..., :d]) / math.factorial(d)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1)
    expected = quadratic(grid.points[:, : domain.dimension])[:, 0]
    assert grid.point_data["y"] == pytest.approx(expected)
    assert grid.point_data["u"] == pytest.approx(np.maximum(expected, 0) / 2)


def test_the_shift_of_a_switch_between_quadrature_points_is_measured():
    line, mesh = aonn.Interval(0, 1), unit_cube(1)
    y, u = aonn.State("y", line), aonn.Control("u", line)
    problem = aonn.Problem(line, [-aonn.laplace(y) - u], y**2 + 1e-12 * u**2, aonn.Box(-1, 1))
    left, right = mesh.vertices[15:17, 0]

    def switching_at(share):
        adjoint = mesh.nodes - (left + share * (right - left))
        arrays = {"vertices": mesh.vertices, "cells": mesh.cells}
        arrays |= {"field.y": adjoint, "field.adjoint_y": adjoint}
        return ReferenceSolution(problem, (), arrays, {})

    difference = switching_difference(switching_at(0.2), switching_at(0.3))
    assert difference == pytest.approx(2 * np.sqrt(0.1 * (right - left)), rel=0.05)


def test_the_true_curved_boundary_is_evaluated_and_the_hole_is_not(heated):
    angles = np.linspace(0, 2 * np.pi, 1000)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert heated.evaluate([1.5, 0.5] + 0.3 * circle).state == pytest.approx(1, abs=5e-4)
    with pytest.warns(aonn.AonnWarning, match="1000 of 1000 points"):
        assert np.isnan(heated.evaluate([1.5, 0.5] + 0.299 * circle).control).all()


def test_the_control_is_feasible_and_reaches_both_bounds(heated):
    control = heated.evaluate(heated.quadrature()[0], (0.3, 2.5)).control
    assert (control.min(), control.max()) == (0, 10)


def test_another_parameter_is_refused(heated):
    with pytest.raises(
        aonn.AonnError, match=r"holds at mu1 = 0.3, mu2 = 2.5 only, not at mu1 = 0.31"
    ):
        heated.evaluate([[0.5, 0.5]], (0.31, 2.5))
    with pytest.raises(aonn.AonnError, match=r"holds at mu1 = 0.3, mu2 = 2.5 only"):
        heated.objective((0.3, 2.4))


def test_a_saved_reference_loads(heated, tmp_path):
    heated.save(tmp_path)
    loaded, x = aonn.load(tmp_path), heated.quadrature()[0][::50]
    assert (loaded.mu, loaded.record) == (heated.mu, heated.record)
    assert np.array_equal(loaded.evaluate(x).control, heated.evaluate(x).control)


def test_a_reference_whose_fields_are_not_finite_is_a_failure(monkeypatch):
    sound = stored_references("test5")[0]
    spoilt = sound.arrays | {"field.y": sound.arrays["field.y"] * np.nan}
    records = [sound.record | {"rounding": {}} for _ in range(2)]
    results = interpreter.Results(records, [sound.arrays, spoilt], {})
    monkeypatch.setattr(interpreter, "run", lambda jobs: results)
    with pytest.raises(aonn.AonnError, match="fields are not finite"):
        solve_reference("test5", 0)
