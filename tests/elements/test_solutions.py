"""What a solution by elements offers, with NGSolve and without it."""

import json
import subprocess
import sys

import meshio
import numpy as np
import pytest
import sympy
import torch

import aonn
from tests.elements.statements import (
    SQUARE,
    X1,
    X2,
    X3,
    circle,
    converged,
    heated_rim,
    manufactured,
    poisson,
    solved,
    values_of,
)

pytestmark = pytest.mark.ngsolve
WITHOUT_NGSOLVE = "import sys; sys.modules.update(netgen=None, ngsolve=None, pyngcore=None)\n"


def run_python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_without_ngsolve_a_solution_loads_and_all_else_works(rim, saved_rim, tiny):
    code = """
import json, warnings, aonn
from aonn.cli import main
solution = aonn.load(sys.argv[1])
print(json.dumps([solution.evaluate([0.3, 0.4], 1.5).state.item(), solution.objective(1.5)]))
assert solution.error_estimate(1.5).relative < 1e-4 and solution.plot(1.5).axes
warnings.simplefilter("ignore")
options = json.loads(sys.argv[2]) | {"polish_points": 300, "sufficient": 1e-14}
trained = aonn.solve(solution.problem, **options)
assert trained.status == "stalled" and "handed_over" not in trained.record
assert aonn.solve("test1", method="elements", progress=False).status == "converged"
try:
    aonn.solve(solution.problem, method="elements")
except aonn.AonnError as error:
    print(error)
main(["doctor"])
"""
    values, refusal, *doctor = run_python(
        WITHOUT_NGSOLVE + code, saved_rim, json.dumps(tiny)
    ).splitlines()
    assert json.loads(values) == pytest.approx(
        [rim.evaluate([0.3, 0.4], 1.5).state.item(), rim.objective(1.5)], rel=1e-12
    )
    assert "pip install ngsolve" in refusal
    assert any(line.startswith("NGSolve  not found") for line in doctor)


def test_the_networks_import_no_ngsolve():
    code = "import sys, aonn.solving, aonn.loading; print('netgen' in sys.modules)"
    assert run_python(code).strip() == "False"


def test_the_control_module_has_the_right_derivatives():
    wish = X1 * X2 * (1 - X1 / (1 + (m := aonn.Parameter("m", 0, 1))) - X2)
    problem, _ = manufactured(aonn.Polygon([(0, 0), (1 + m, 0), (0, 1)]), wish)
    module = converged(problem, accuracy=1e-5).control_module()
    x = torch.tensor([[0.2, 0.3], [0.7, 0.1]], dtype=torch.float64, requires_grad=True)
    mu = torch.tensor([[0.4], [0.4]], dtype=torch.float64, requires_grad=True)
    slopes = torch.cat(torch.autograd.grad(module(x, mu).sum(), (x, mu)), 1)
    right = values_of([wish.diff(own) for own in (X1, X2, m)], problem, x.detach().numpy(), 0.4)
    assert slopes.numpy() == pytest.approx(right, abs=1e-4)


def test_an_exported_control_takes_any_batch(rim):
    module, batch = rim.control_module(), torch.export.Dim("batch")
    x, mu = torch.from_numpy(circle(1.5)), torch.full((40, 1), 1.5, dtype=torch.float64)
    program = torch.export.export(module, (x[:5], mu[:5]), dynamic_shapes=({0: batch}, {0: batch}))
    right = rim.evaluate(x, 1.5).control
    assert program.module()(x, mu).numpy().ravel() == pytest.approx(right, abs=1e-10)


def test_paraview_gets_the_curved_mesh_of_the_parameter(cli, saved_rim, tmp_path):
    assert cli("eval", saved_rim, "--mu", 1.7, "--out", tmp_path / "rim.vtu")[0] == 0
    mesh = meshio.read(tmp_path / "rim.vtu")
    radii = np.linalg.norm(mesh.points, axis=1)
    assert [block.type for block in mesh.cells] == ["triangle6"]
    assert radii.max() == pytest.approx(1.7, 1e-5)
    rim, control = radii > 1.6999, mesh.point_data["u"].ravel()
    right = values_of(heated_rim()[1], aonn.load(saved_rim).problem, mesh.points[rim, :2], 1.7)
    assert control[rim] == pytest.approx(right.ravel(), abs=1e-4)


def test_a_point_beside_a_curved_face_gets_its_own_cell():
    wish = 1 - X1**2 - X2**2 - X3**2
    solution = converged(manufactured(aonn.Sphere((0, 0, 0), 1), wish)[0])
    x = np.random.default_rng(0).standard_normal((20_000, 3))
    x *= 0.999 / np.linalg.norm(x, axis=1, keepdims=True)
    assert solution.evaluate(x).control == pytest.approx(1 - 0.999**2, abs=2e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_control_on_the_boundary_of_a_combined_shape_is_drawn(dimension):
    knob = aonn.Disc((1, 0.5), 0.3)
    domain = SQUARE | knob if dimension == 2 else aonn.Extrusion(SQUARE | knob, 0, 0.5)
    rim = domain.boundary_of(knob)
    y, u = aonn.State("y", domain, boundary={}), aonn.Control("u", rim)
    rows = [aonn.on(rim, aonn.dn(y) - u), aonn.on(domain.boundary - rim, aonn.dn(y))]
    cost = (y - 1) ** 2 + aonn.on(rim, u**2)
    solution = converged(aonn.Problem(domain, [y - aonn.laplace(y), *rows], cost), accuracy=0.1)
    (dots,) = solution.plot().axes[1].collections
    assert len(dots.get_array()) > 20 and (dots.get_array().filled(np.nan) > 0).all()


def test_the_commands(cli, tmp_path):
    code, printed, _ = cli("solve", "test2", "--method", "elements", "--out", tmp_path)
    assert code == 0 and "converged" in printed and "snapshots" in printed
    assert cli("estimate", tmp_path, "--mu", 7)[0] == 0
    assert cli("refine", tmp_path, "--mu", 7)[0] == 0
    assert aonn.load(tmp_path / "refined_7").record["estimate"]["relative"] < 2e-5


def test_there_are_no_networks(rim):
    for ask in rim.unpolished, lambda: rim.evaluate([0, 0], 1.5, control="network"):
        with pytest.raises(aonn.AonnError, match="by elements alone"):
            ask()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"width": 8}, "no setting 'width'"),
        ({"accuracy": 1e-14}, "lost in rounding"),
        ({"seconds": -1}, "positive"),
        ({"jobs": 0}, "jobs"),
        ({"device": "cuda"}, "runs on the cpu"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(aonn.AonnError, match=words):
        solved(poisson(lambda y: y**2, SQUARE), **options)


@pytest.mark.fenics
def test_dolfin_adjoint_agrees(rim):
    checked = aonn.verify(rim, 1.3, mesh_size=0.15)
    assert checked.solver == "dolfin-adjoint"
    assert checked.control.relative < 1e-3


def test_refining_a_smooth_solution_does_not_chase_rounding():
    refined = converged(poisson(lambda y: (y - sympy.sin(sympy.pi * X1)) ** 2)).refine()
    assert refined.record["estimate"]["relative"] < 1e-9
    assert refined.record["meshes"][0]["cells"] < 100
