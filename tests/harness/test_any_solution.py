"""A solution is anything that gives fields at (x, mu): it needs no networks to be used."""

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest

import aonn
from aonn.errors import AonnError
from aonn.harness.scoring.predictions import predict_of
from aonn.harness.scoring.scores import measure, objective_errors
from aonn.harness.scoring.truth import Truth
from aonn.solution import export
from aonn.suite.benchmarks import get_benchmark

EIGENVALUE = 2 * np.pi**2


class OneMode(aonn.Solution):
    """The answer to "cheap-range" in NumPy, with a control that is too large by a tenth."""

    def __init__(self, problem):
        self.problem, self.record = problem, {}

    def _values(self, x, mu):
        y = np.sin(np.pi * x).prod(axis=1, keepdims=True) / (1 + mu * EIGENVALUE**2)
        return {"y": y, "u": 1.1 * EIGENVALUE * y, "adjoint_y": -mu * EIGENVALUE * y}

    def objective(self, mu=None):
        price = self.checked_parameters(mu).item() * EIGENVALUE**2
        return price / (1 + price) / 8

    def _archive(self):
        raise NotImplementedError


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return Truth(get_benchmark("cheap-range"), tmp_path_factory.mktemp("truth"))


@pytest.fixture
def solution(truth):
    return OneMode(truth.benchmark.problem)


def test_it_is_scored(solution, truth):
    measured = measure(predict_of(solution), truth.cases)
    assert [own.error for own in measured.of("control")] == pytest.approx([0.1] * 5)
    others = (
        *measured.of("state"),
        *measured.of("adjoint"),
        *objective_errors(solution, truth.cases),
    )
    assert len(others) == 15 and max(own.error for own in others) < 1e-6


def test_it_is_plotted(solution):
    figure = solution.plot(1e-8)
    (panel,) = (axes for axes in figure.axes if axes.get_title() == "control")
    assert panel.collections[0].get_array().max() == pytest.approx(1.1 * EIGENVALUE, rel=1e-3)
    plt.close(figure)


def test_it_is_exported(solution, tmp_path):
    export.write_grid_vtu(tmp_path / "fields.vtu", solution, np.array([1e-8]))
    control = meshio.read(tmp_path / "fields.vtu").point_data["u"]
    assert control.max() == pytest.approx(1.1 * EIGENVALUE, rel=1e-3)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(("name", "role"), [("u", "control"), ("y", "state"), ("J", "objective")])
def test_one_value_that_is_no_number_is_refused(solution, truth, monkeypatch, name, role, bad):
    def spoilt(x, mu):
        values = OneMode._values(solution, x, mu)
        values[name][np.abs(x - 0.5).max(axis=1) < 0.003] = bad
        return values

    if name == "J":
        monkeypatch.setattr(solution, "objective", lambda mu: bad)
    else:
        monkeypatch.setattr(solution, "_values", spoilt)
    with pytest.raises(AonnError, match=f"the {role} is (NaN or infinite|not finite) at"):
        measure(predict_of(solution), truth.cases[:1])
        objective_errors(solution, truth.cases[:1])
