"""Propagated derivatives, gradients and Gauss-Newton matrices against nested autograd."""

import pytest
import sympy
import torch

import aonn
from aonn.neural.methods import METHODS
from aonn.neural.methods.batches import Batch
from aonn.neural.methods.settings import Settings
from aonn.neural.networks import kernel
from aonn.neural.training.presets import preset_settings
from aonn.problem.sampling.points import named
from aonn.solution.approximation import Traced
from aonn.suite import get_problem
from aonn.symbolic.graph import Program
from aonn.symbolic.jets import Channels, jet_symbol

POINTS = 37  # Not a whole number of the kernel's tiles.


def anisotropic():
    box = aonn.Cuboid((0, 0, 0), (1, 2, 1))
    y, u = aonn.State("y", box, boundary=box.x[0] ** 2), aonn.Control("u", box)
    diffusion = sympy.Matrix([[2, 0.5, 0], [0.5, 1 + box.x[2], 0], [0, 0, 1]])
    return aonn.Problem(box, [-aonn.div(diffusion * aonn.grad(y)) + sympy.exp(y) - u], y**2 + u**2)


def prepared(name, method):
    problem = anisotropic() if name == "anisotropic" else get_problem(name)
    sizes = {"width": 7, "free_width": 5, "control_width": 5, "blocks": 2, "match_work": False}
    built = METHODS[method](problem, Settings(points=POINTS, **sizes))
    built.prepare(0, torch.empty(0, dtype=torch.float64))
    generator = torch.Generator().manual_seed(1)
    for field, weights in built.model.weights.items():
        noise = torch.randn(weights.shape, generator=generator, dtype=weights.dtype)
        built.model.weights[field] = weights + 0.2 * noise
    return built


def autograd_jets(method, weights):
    problem, channels = method.problem, method.problem.system.channels
    points = method.places[0].sample.points[:, :POINTS].clone().requires_grad_()
    fields = method.model.values(points, list(weights), Traced(weights))

    def derivative(value):
        return torch.autograd.grad(value.sum(), points, create_graph=True)[0]

    values = named(problem, points)
    for name, field in fields.items():
        for label, value in zip(method.model.networks[name].field.labels, field, strict=True):
            first = derivative(value)[: channels.dimension]
            hessian = [derivative(entry) for entry in first]
            second = [
                sum(hessian[i - 1][j - 1] for i, j in pairs)
                for _, pairs in channels.second_order(len(channels.names()))
            ]
            for axes, jet in zip(channels.names(), [value, *first, *second], strict=True):
                values[jet_symbol(label, axes).name] = jet
    return values


def assert_agree(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=0, atol=1e-10 * float(expected.abs().max()))


@pytest.fixture(params=["fused", "plain"])
def backend(request, monkeypatch):
    monkeypatch.setenv("AONN_KERNEL", "1" if request.param == "fused" else "0")
    found = kernel.find_kernel(Channels(2), 2, torch.empty(0, dtype=torch.float64))
    assert (found is not None) == (request.param == "fused"), "the kernel needs a C compiler"


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize("name", ["test3", "test4", "anisotropic"])
def test_propagated_derivatives(name):
    method = prepared(name, "aonn")
    expected = autograd_jets(method, method.model.weights)
    for field, network in method.model.networks.items():
        found = network.named(
            network.jets(method.model.weights[field], method.places[0].sample[:POINTS])
        )
        for symbol, jet in found.items():
            assert_agree(jet, expected[symbol].detach())


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize(
    ("name", "kind"),
    [("test4", "aonn"), ("anisotropic", "aonn"), ("test3", "pinn-projection"), ("test5", "pinn")],
)
def test_gradient_and_gauss_newton_matrix(name, kind):
    method = prepared(name, kind)
    subproblem = method.schedule.subproblems[0]
    batch = Batch(slice(POINTS), torch.linspace(0.5, 2, POINTS, dtype=torch.float64))
    objective, start = subproblem.objective([batch]), subproblem.weights

    weights = start.clone().requires_grad_()
    names = [network.name for network in objective.residuals.networks]
    pieces = dict(zip(names, weights.split(subproblem.sizes), strict=True))
    values = autograd_jets(method, method.model.weights | pieces) | objective.known
    rows = objective.residuals.values(values).flatten()
    identity = torch.eye(len(rows), dtype=rows.dtype)
    (jacobian,) = torch.autograd.grad(rows, weights, identity, is_grads_batched=True)

    loss, gradient = objective.loss_and_gradient(start)
    assert_agree(loss, rows.detach().square().sum() / POINTS)
    assert_agree(gradient, jacobian.T @ rows.detach() / POINTS)
    assert_agree(objective.pullback(start, objective.rows(start)), gradient)
    expected = (jacobian.T @ jacobian / POINTS).tril()
    assert_agree(objective.gram(start, torch.float64).tril(), expected)
    single = objective.gram(start, torch.float32).tril().double()
    assert (single - expected).abs().max() < 1e-5 * expected.abs().max()


def test_everything_runs_without_a_compiler(monkeypatch, tiny, tmp_path):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.warns(aonn.AonnWarning, match="no-such-compiler was not found") as caught:
        plain = aonn.solve("test1", **tiny)
    assert sum("plain PyTorch" in str(warning.message) for warning in caught) == 1
    assert not plain.record["kernel"]
    assert plain.record["residuals"]["adjoint"] < 0.02


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("test1", {"y": 781, "adjoint_y": 781, "u": 781}),
        ("test2", {"y": 1361, "adjoint_y": 1361, "u": 1361}),
        (
            "test3",
            {"y": 1382, "adjoint_y": 1382, "u": 1382, "pressure": 381, "adjoint_pressure": 381},
        ),
        ("test4", {"y": 3401, "adjoint_y": 3401, "u": 3401}),
        ("test5", {"y": 3376, "adjoint_y": 3376, "u": 3376}),
    ],
)
def test_the_paper_preset_has_the_papers_network_sizes(name, sizes):
    problem = get_problem(name)
    model = METHODS["aonn"](problem, preset_settings(problem, "aonn", "paper")).model
    assert {field: network.net.size for field, network in model.networks.items()} == sizes


def test_a_program_matches_sympy():
    x = sympy.Symbol("x", real=True)
    expressions = [
        sympy.Piecewise((x**2, (x < 0) | (x > 2)), (sympy.atan2(x, 2), x <= 1), (3, True)),
        sympy.Max(x, 1, -x) * sympy.sign(x) + abs(x) ** 1.5 + sympy.Heaviside(x),
        sympy.tanh(x) / 3 + 2**x,
        sympy.pi,
    ]
    points = torch.tensor([-1.5, 0, 0.5, 1.5, 2.5], dtype=torch.float64)
    expected = [[float(e.subs(x, p)) for p in points.tolist()] for e in expressions]
    assert_agree(Program(expressions)({"x": points}), torch.tensor(expected, dtype=torch.float64))
