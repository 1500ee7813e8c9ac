import json
import pickle
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
import torch

import aonn
from aonn import storage
from aonn.reference.solutions.distance import distances
from aonn.reference.stored import stored_references

FIXTURES = Path(__file__).parents[1] / "data"
SAMPLES = sorted(FIXTURES.glob("format*/*/values.npz"))  # From scripts/store_samples.py.
X = np.array([[0.5, 0.5], [1.1, 0.2], [1.9, 0.9]])


@pytest.fixture(scope="module")
def solution(saved_test4):
    return aonn.load(saved_test4)


def test_saving_and_loading_change_no_value(tiny, tmp_path):
    trained = aonn.solve("test3", out=tmp_path, **tiny)
    loaded = aonn.load(tmp_path)
    for name, values in trained.evaluate(X / 2, 2).items():
        np.testing.assert_allclose(loaded.evaluate(X / 2, 2)[name], values, rtol=1e-12, atol=1e-15)
    assert loaded.objective(2) == pytest.approx(trained.objective(2), rel=1e-12)
    assert loaded.record == trained.record


@pytest.mark.parametrize("kind", ["finished", "polished"])
def test_a_solution_of_format_1_still_gives_its_values(kind):
    solution = aonn.load(FIXTURES / "format1" / kind)
    table = np.genfromtxt(FIXTURES / "format1" / f"{kind}.csv", delimiter=",", names=True)
    x, mu = (np.column_stack([table[k] for k in names]) for names in (("x1", "x2"), ("mu1", "mu2")))
    assert table["u"].any()
    for name, values in solution.evaluate(x, mu).items():
        np.testing.assert_allclose(values, table[name], rtol=1e-9, atol=1e-13)


def test_the_current_format_has_stored_samples():
    assert any(path.parents[1].name == f"format{storage.FORMAT}" for path in SAMPLES)


@pytest.mark.filterwarnings("ignore:.*outside the domain")
@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: "-".join(path.parts[-3:-1]))
def test_a_stored_sample_still_gives_its_values(path):
    solution, where = aonn.load(path.parent), dict(np.load(path.with_name("where.npz")))
    found = {**solution.evaluate(**where), "J": solution.objective(where["mu"])}
    stored = dict(np.load(path))
    assert found.keys() == stored.keys()
    for name, values in stored.items():
        size = np.nanmax(np.abs(values))
        assert size > 0
        # J also depends on a quadrature, which a release may improve.
        np.testing.assert_allclose(found[name], values, atol=size * (1e-3 if name == "J" else 1e-9))


def test_parameters_may_be_shared_per_point_or_named(solution):
    shared = solution.evaluate(X, [0.3, 2]).control
    assert shared.shape == (3,)
    for mu in (np.tile([0.3, 2], (3, 1)), {"mu2": 2, "mu1": 0.3}, {"mu1": [0.3] * 3, "mu2": 2}):
        np.testing.assert_array_equal(solution.evaluate(X, mu).control, shared)
    assert solution.evaluate(np.empty((0, 2)), [0.3, 2]).state.shape == (0,)


@pytest.mark.parametrize(
    ("x", "mu", "message"),
    [
        (X, None, r"takes 2 parameters: mu1 in \[0.05, 0.45\], mu2 in \[0.5, 2.5\]; got 0"),
        (X, [0.3], "got 1 values"),
        (X, [0.3, 2.6], "mu2 = 2.6 is out of range"),
        (X, [np.nan, 2], "mu1 = nan is out of range"),
        (X, [[0.3, 2]] * 2, "2 rows"),
        (X, {"radius": 0.3, "mu2": 2}, "got radius, mu2"),
        (X.T, [0.3, 2], r"shape \(n, 2\)"),
        ([["a", "b"]], [0.3, 2], "real numbers"),
    ],
)
def test_bad_arguments_are_named(solution, x, mu, message):
    with pytest.raises(aonn.AonnError, match=message):
        solution.evaluate(x, mu)


def test_extrapolation_must_be_asked_for(solution):
    assert np.isfinite(solution.evaluate(X, [0.3, 2.6], extrapolate=True).control).all()


def test_points_outside_give_nan_and_one_warning(solution):
    x = np.tile([[0.5, 0.5], [1.5, 0.5], [2.1, 0.5], [np.nan, 0], [2, 1]], (5000, 1))
    with pytest.warns(aonn.AonnWarning, match="15000 of 25000 points") as caught:
        fields = solution.evaluate(x, [0.3, 2])
    assert len(caught) == 1
    for values in fields.values():
        assert np.isnan(values[-5:]).tolist() == [False, True, True, True, False]


def test_the_objective_is_the_integral_of_the_cost(solution):
    reference = next(r for r in stored_references("test4") if r.mu == (0.3, 2.5))
    x, weights = reference.quadrature()
    fields = solution.evaluate(x, reference.mu)
    cost = (fields.state - np.where(x[:, 0] < 1, 1, 2.5)) ** 2 / 2 + 1e-3 * fields.control**2 / 2
    assert solution.objective(reference.mu) == pytest.approx(weights @ cost, rel=1e-4)
    assert solution.objective(reference.mu) == pytest.approx(reference.objective(), rel=1e-2)


def test_the_bound_on_test4_is_never_below_the_true_error(solution):
    for reference in stored_references("test4")[::5]:
        estimate = solution.error_estimate(reference.mu)
        assert estimate.is_bound
        assert distances(solution, reference)[0]["control"] <= estimate.error < np.inf


def test_the_bound_is_nearly_attained_by_the_lowest_mode(tiny):
    """Untrained networks leave the residual sin(pi x), on which the constant is exact."""
    line = aonn.Interval(0, 1)
    y, u = aonn.State("y", line), aonn.Control("u", line)
    cost = (y - sympy.sin(sympy.pi * line.x[0])) ** 2 / 2 + 5 * u**2 / 2
    solution = aonn.solve(aonn.Problem(line, [-2 * aonn.laplace(y) - 3 * u], cost), **tiny)
    for name, weights in solution.model.weights.items():
        solution.model.weights[name] = 0 * weights
    gain = 3 / (2 * np.pi**2)
    error = gain / (5 + gain**2) / np.sqrt(2)
    assert error <= solution.error_estimate().error < 1.01 * error


def test_a_nonlinear_equation_gets_an_indicator(tiny):
    estimate = aonn.solve("test1", **tiny).error_estimate()
    assert not estimate.is_bound
    assert "not bounded" in str(estimate)


def test_the_control_module_is_differentiable_in_x_and_mu(solution):
    module = solution.control_module()
    x = torch.tensor([[1.1, 0.2], [1.9, 0.8]], dtype=torch.float64, requires_grad=True)
    mu = torch.tensor([0.3, 1.3], dtype=torch.float64, requires_grad=True)
    values = module(x, mu).detach().numpy()
    np.testing.assert_allclose(
        values, solution.evaluate(x.detach(), mu.detach()).control, rtol=1e-12
    )
    assert ((values > 0) & (values < 10)).all()
    assert torch.autograd.gradcheck(module, (x, mu))


def test_a_plot_leaves_the_hole_blank(solution):
    figure = solution.plot([0.3, 2])
    picture = figure.axes[1].collections[0].get_array()
    assert np.ma.getmaskarray(picture).mean() == pytest.approx(np.pi * 0.3**2 / 2, abs=0.01)
    plt.close(figure)


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            if name == "manifest.json":
                change(manifest := json.loads(data))
                data = json.dumps(manifest)
            new.writestr(name, data)


@pytest.mark.parametrize("damage", ["truncated", "flipped", "empty", "newer", "shape", "operation"])
def test_a_damaged_or_newer_file_gets_a_clear_error(damage, saved_test4, tmp_path):
    source, target = saved_test4 / storage.SOLUTION_FILE, tmp_path / storage.SOLUTION_FILE
    data = bytearray(source.read_bytes())
    data[len(data) * 2 // 3] ^= 1
    target.write_bytes({"truncated": data[:-200], "flipped": data}.get(damage, b""))
    changes = {
        "newer": lambda m: m.update(format=storage.FORMAT + 1),
        "shape": lambda m: m["model"]["networks"][0].update(width=99),
        "operation": lambda m: m["problem"]["cost"]["nodes"].append(["exec", "print(1)"]),
    }
    if damage in changes:
        rewritten(source, target, changes[damage])
    with pytest.raises(aonn.AonnError, match="upgrade aonn" if damage == "newer" else "corrupt"):
        aonn.load(tmp_path)


def test_a_pickled_array_is_refused(saved_test4, tmp_path):
    target = tmp_path / storage.SOLUTION_FILE
    target.write_bytes((saved_test4 / storage.SOLUTION_FILE).read_bytes())
    with zipfile.ZipFile(target, "a") as archive, archive.open("extra.npy", "w") as member:
        np.save(member, np.array([{}], dtype=object), allow_pickle=True)
    with pytest.raises(aonn.AonnError, match="corrupt"):
        aonn.load(tmp_path)


def test_a_solution_that_has_been_used_can_be_sent_to_another_process(saved_test4):
    solution, x, mu = aonn.load(saved_test4), [[0.2, 0.2]], [0.3, 2.0]
    solution.error_estimate(mu)
    sent = pickle.loads(pickle.dumps(solution))
    assert sent.evaluate(x, mu).control == solution.evaluate(x, mu).control
