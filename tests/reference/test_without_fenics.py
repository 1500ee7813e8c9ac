"""`verify` falls back on aonn's own elements, but never checks them with themselves."""

import numpy as np
import pytest

import aonn
from aonn import AonnError, dn, laplace, on
from aonn.solution.base import Solution

DISC = aonn.Disc((0, 0), 1)
X1, X2 = DISC.x


class Planted(Solution):
    """The state 1 + x1 x2 and the adjoint 1 + x1, with a control that is 1% too large."""

    def __init__(self):
        state, adjoint, rim = 1 + X1 * X2, 1 + X1, DISC.boundary
        y, u = aonn.State("y", DISC, boundary={}), aonn.Control("u", rim)
        rows = [-laplace(y) + y - state, on(rim, dn(y - state) - u - adjoint)]
        cost = (y - state) ** 2 / 2 + adjoint * y + on(rim, dn(adjoint) * y + u**2 / 2)
        self.problem, self.record = aonn.Problem(DISC, rows, cost), {}

    def _values(self, x, mu):
        x1, x2 = x.T[:, :, None]
        return {"y": 1 + x1 * x2, "adjoint_y": 1 + x1, "u": -1.01 * (1 + x1)}

    def objective(self, mu=None):
        return 5 * np.pi / 2

    def _archive(self):
        raise NotImplementedError


@pytest.fixture(autouse=True)
def no_fenics(monkeypatch, tmp_path):
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "absent"))


@pytest.mark.ngsolve
def test_elements_measure_a_planted_error_and_are_named():
    result = aonn.verify(Planted())
    assert result.solver == "elements"
    assert "against aonn's own elements" in str(result)
    assert result.control.relative == pytest.approx(0.01, rel=0.02)
    assert result.control.size == pytest.approx(np.sqrt(3 * np.pi), rel=1e-3)
    assert not result.control.limited
    assert max(row.relative for row in (result.state, result.adjoint, result.objective)) < 1e-3
    with pytest.raises(AonnError, match=r"cannot check themselves.*install-fenics\.sh"):
        aonn.verify(result.reference)


def test_a_mesh_size_asks_for_fenics():
    with pytest.raises(AonnError, match=r"no mesh size.*install-fenics\.sh"):
        aonn.verify(Planted(), mesh_size=0.1)
