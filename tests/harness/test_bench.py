"""What a method of one's own gets: points, residuals and labelled solves."""

import re

import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn import AonnError
from aonn.elements.single import SingleSolver
from aonn.harness.methods import bench as bench_module
from aonn.harness.methods import datasets
from aonn.harness.scoring.version import version_of
from aonn.problem.wording import describe
from aonn.suite.benchmarks import exact_solution, get_benchmark
from aonn.symbolic.graph import Program
from tests.harness import line


def functions_of(bench, formulas):
    names = [symbol.name for symbol in (*bench.problem.domain.x, *bench.problem.parameters)]

    def function(program):
        return lambda x, mu: program(dict(zip(names, torch.cat([x, mu], 1).T, strict=True))).T

    return {name: function(Program(own)) for name, own in formulas.items()}


def largest(rows):
    return max(float(own.detach().abs().max()) for own in rows if own.numel())


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("test3", ["boundary"]),
        ("robin", ["boundary"]),
        ("radiating", ["boundary", "start", "end"]),
        ("schedule", ["boundary", "start", "end", "time"]),
    ],
)
def test_the_residuals_vanish_for_the_optimum_and_for_no_shifted_field(name, parts):
    bench, exact = aonn.benchmark(name), exact_solution(name)
    assert list(bench.parts) == parts
    samples = {part: bench.sample(40, 1, part=part) for part in (None, *parts)}

    def sizes(formulas):
        fields = functions_of(bench, formulas)
        return {k: largest(bench.residuals(*own, fields, part=k)) for k, own in samples.items()}

    assert max(sizes(exact).values()) < 1e-7
    x1 = bench.problem.domain.x[0]
    shifted = [sizes(exact | {k: [v + 0.1 + x1**2 / 9 for v in own]}) for k, own in exact.items()]
    assert all(max(own.values()) > 1e-2 for own in shifted)
    assert all(max(own[part] for own in shifted) > 1e-2 for part in samples)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_rows_are_unscaled_and_differentiable_in_the_points_dtype(dtype):
    bench, weight = aonn.benchmark(line.problem()), torch.tensor(2.0, dtype=dtype).requires_grad_()
    x, mu = bench.sample(16, dtype=dtype)
    fields = {
        "y": lambda x, mu: weight * x[:, 0] ** 3,
        "u": lambda x, mu: mu,
        "adjoint_y": lambda x, mu: torch.full_like(x, -1),
    }
    with torch.no_grad():
        assert bench.residuals(x, mu, fields).state.shape == (16,)
    rows, (place,), (level,) = bench.residuals(x, mu, fields), x.T, mu.T
    torch.testing.assert_close(rows.state, -12 * place - level)
    torch.testing.assert_close(rows.adjoint, 2 * place**3 - level * torch.sin(np.pi * place))
    torch.testing.assert_close(rows.control, level - 11)
    torch.testing.assert_close(torch.autograd.grad(rows.state.sum(), weight)[0], -6 * place.sum())


def test_the_fluxes_of_two_materials_are_matched():
    bench = aonn.benchmark("materials")
    x, mu = bench.sample(8, part="interface")
    torch.testing.assert_close(x[:, 0], torch.full((8,), 0.5, dtype=x.dtype), atol=1e-8, rtol=0)

    def bent(x, mu):
        return (x[:, 0] - 0.5) / torch.where(x[:, 0] > 0.5, mu[:, 0], 1)

    fields = {"y": lambda x, mu: x[:, 0], "adjoint_y": bent}
    rows = bench.residuals(x, mu, fields, part="interface")
    torch.testing.assert_close(rows.state.abs(), mu[:, 0] - 1)
    assert rows.adjoint.abs().max() < 1e-12


def test_a_steered_state_has_its_misfit_and_a_piece_of_the_boundary_its_own_points():
    bench = aonn.benchmark("dirichlet")
    left = bench.problem.domain.left
    x, mu = bench.sample(8, part=left)
    assert x[:, 0].abs().max() < 1e-8 and x[:, 1].std() > 0.1
    values = {"y": 3.0, "u": 1.0, "adjoint_y": 0.5}
    fields = {k: lambda x, mu, v=v: torch.full_like(x[:, 0], v) for k, v in values.items()}
    rows = bench.residuals(x, mu, fields, part=left)
    assert (rows.state == 2).all() and (rows.adjoint == 0.5).all()


def test_points_lie_in_the_domain_of_their_own_parameters_and_follow_the_seed():
    bench = aonn.benchmark("test4")
    x, mu = bench.sample(2048, seed=3)
    assert (x.shape, mu.shape, x.dtype) == ((2048, 2), (2048, 2), torch.float64)
    assert ((x - torch.tensor([1.5, 0.5])).norm(dim=1) >= mu[:, 0]).all()
    assert torch.equal(x, bench.sample(2048, seed=3)[0])
    assert not torch.equal(x, bench.sample(2048, seed=4)[0])


def ones(x, mu):
    return torch.ones(len(x))


FIELDS = dict.fromkeys(("y", "u", "adjoint_y"), ones)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b, x, mu: b.sample(0), "count must be a whole number from 1"),
        (lambda b, x, mu: b.sample(4, seed=-1), "seed must be a whole number"),
        (lambda b, x, mu: b.sample(4, part="start"), "unknown part 'start'; choose from boundary"),
        (lambda b, x, mu: b.residuals(x.numpy(), mu, FIELDS), "x must be a torch tensor"),
        (lambda b, x, mu: b.residuals(x, mu[:2], FIELDS), "mu must be a torch tensor"),
        (lambda b, x, mu: b.residuals(x, mu, {"y": ones}), "u needs a function of (x, mu)"),
        (lambda b, x, mu: b.residuals(x, mu, {"p": ones}), "unknown field 'p'; choose from y, u"),
        (lambda b, x, mu: b.residuals(x, mu, FIELDS | {"y": lambda x, mu: x.T}), "shape (4,), not"),
        (lambda b, x, mu: b.residuals(x, mu, FIELDS, part="boundary"), "do not lie on the bound"),
        (lambda b, x, mu: b.dataset(), "give either the count of solves, or"),
        (lambda b, x, mu: aonn.benchmark("test0"), "unknown problem 'test0'"),
        (lambda b, x, mu: aonn.benchmark(4), "a test is a benchmark's name"),
        (lambda b, x, mu: aonn.benchmark("schedule").dataset(mu=[[]], x=[[0, 0]]), "x1, x2, t"),
    ],
)
def test_a_mistake_is_named(call, message):
    bench = aonn.benchmark(line.problem())
    with pytest.raises(AonnError, match=re.escape(message)):
        call(bench, *bench.sample(4))


@pytest.mark.ngsolve
def test_labelled_solves_are_within_their_stated_error():
    data = aonn.benchmark(line.problem()).dataset(3, seed=1, accuracy=1e-6)
    right = line.control(data.x, data.mu[:, None])
    assert data.control.shape == data.state.shape == data.adjoint.shape == (3, 257)
    assert np.abs(data.control - right).max() < 1e-5 and data.error.max() <= 1e-6
    np.testing.assert_allclose(data.adjoint, -line.PRICE * right, atol=1e-7)
    np.testing.assert_allclose(data.objective, line.objective(data.mu), rtol=1e-8)


@pytest.mark.ngsolve
def test_solves_are_nan_outside_their_own_domain():
    x = np.array([[[1.5, 0.7], [0.5, 0.5]], [[1.5, 0.7], [3, 0.5]]])
    data = aonn.benchmark("test4").dataset(mu=[[0.3, 2], [0.1, 2]], x=x, accuracy=1e-2)
    assert np.isnan(data.control).tolist() == [[True, False], [False, True]]


def test_solves_in_time_are_nan_beyond_their_own_span():
    span = aonn.Interval(0, 1).during(0, aonn.Parameter("end", 1, 2))
    y, u = aonn.State("y", span, initial=0), aonn.Control("u", span)
    problem = aonn.Problem(span, [aonn.dt(y) - aonn.laplace(y) - u], (y - 1) ** 2 + u**2 / 100)
    data = aonn.benchmark(problem).dataset(mu=[[1.2], [2]], x=[[0.5, 1], [0.5, 1.5]])
    assert np.isnan(data.control).tolist() == [[False, True], [False, False]]
    # Far from both ends it is the steady optimum, which solves u"" / 100 + u = 0 with u" = -100.
    k = 100**0.25 * np.exp(0.25j * np.pi)
    assert data.control[1, 0] == pytest.approx((-100 / k**2 / np.cosh(k / 2)).real, rel=1e-3)


@pytest.mark.ngsolve
def test_a_dataset_is_cached_and_goes_on_after_an_interruption(monkeypatch, tmp_path):
    solve, asked, bench = SingleSolver.solve, [], aonn.benchmark(line.problem())

    def counted(solver, mu, accuracy):
        asked.append(mu[0])
        if len(asked) == 3:
            raise KeyboardInterrupt
        return solve(solver, mu, accuracy)

    monkeypatch.setattr(SingleSolver, "solve", counted)
    with pytest.raises(KeyboardInterrupt):
        bench.dataset(4)
    first, again = bench.dataset(4), bench.dataset(4)
    assert asked == first.mu[[0, 1, 2, 2, 3], 0].tolist()
    assert again.seconds == first.seconds > 0 and np.array_equal(again.control, first.control)
    next(tmp_path.rglob("*.npz")).write_bytes(b"PK")
    np.testing.assert_allclose(bench.dataset(4).control, first.control)


@pytest.mark.ngsolve
@pytest.mark.slow
def test_processes_give_the_same_solves(monkeypatch):
    alone = aonn.benchmark(line.problem()).dataset(6)
    monkeypatch.setattr(datasets, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(datasets, "_read", lambda path: None)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    np.testing.assert_allclose(aonn.benchmark(line.problem()).dataset(6).control, alone.control)


@pytest.mark.ngsolve
def test_a_drawn_set_leaves_out_the_scoring_parameters(monkeypatch):
    drawn = np.array([[1.0], [1.25], [1.5], [2.0], [1.75], [1.1]])
    monkeypatch.setattr(bench_module, "scattered", lambda *_: drawn)
    assert aonn.benchmark(line.problem()).dataset(2).mu.tolist() == [[1.25], [1.75]]
    with pytest.raises(AonnError, match="its only solve is the one that is scored"):
        aonn.benchmark("test1").dataset(2)


def priced(alpha, name="problem"):
    rod = aonn.Interval(0, 1)
    y, u = aonn.State("y", rod), aonn.Control("u", rod)
    cost = (y - sympy.pi) ** 2 + alpha * u**2
    return aonn.Problem(rod, [-aonn.laplace(y) - u], cost, name=name)


def test_the_version_follows_the_mathematics_and_not_the_name():
    one, stored = priced(1e-12), aonn.Problem.from_dict(priced(1e-12, "other").to_dict())
    versions = [aonn.benchmark(own).version for own in (one, stored, priced(2e-12))]
    assert versions[0] == versions[1] != versions[2]
    assert aonn.benchmark(priced(1, "test1")).name == "test1 (your own)"
    assert aonn.benchmark(get_benchmark("test1").problem).name == "test1"


def test_the_published_versions_stay():
    """If one changes, others' results for that test no longer fit into a report."""
    published = {"test1": 12509933, "test2": 4298781, "test3": 8952774, "test4": 1366450}
    published |= {"test5": 11213596, "test6": 5617466, "test7": 14109376, "test8": 2147473}
    published |= {"test9": 7563004}
    assert {name: version_of(get_benchmark(name)) for name in published} == published


def test_a_statement_reads_as_mathematics():
    assert describe(get_benchmark("materials").problem) == [
        "minimise ∫ (0.0005 u² + (y - 1)²/2) over the domain",
        "-div((ratio if x1 > 0.5, else 1) ∇y) - u = 0",
        "y = 0 on the boundary",
        "0 ≤ u ≤ 10",
        "the domain is (0, 1) by (0, 1)",
        "for all ratio in [1, 100]",
    ]
