"""The forms in which points and parameters reach a solution, from Python and from files."""

import tracemalloc

import meshio
import numpy as np
import pandas as pd
import pytest
import torch

import aonn
from aonn.tables import blocks as tables

K, HEAT = aonn.Parameter("k", 1 / 3, 3), aonn.Parameter("heat", 1, 3)
X, MU = np.array([[0.75, 0.25], [0.5, 0.125]]), {"k": 1.25, "heat": 2.75}
TABLE = pd.DataFrame({"x2": X[:, 1], "note": ["a", "b"], "x1": X[:, 0]})


@pytest.fixture(scope="module")
def saved(tiny, tmp_path_factory):
    plate, out = aonn.Rectangle((0, 0), (2, 1)), tmp_path_factory.mktemp("plate")
    y, u = aonn.State("y", plate), aonn.Control("u", plate)
    problem = aonn.Problem(plate, [-K * aonn.laplace(y) - u], (y - HEAT) ** 2 + 0.01 * u**2)
    aonn.solve(
        problem, out=out, **tiny | {"iterations": 2, "polish_points": 5000, "tolerance": 1e6}
    )
    return out


@pytest.fixture(scope="module")
def solution(saved):
    return aonn.load(saved)


class Elsewhere(torch.Tensor):
    """Like a tensor on a GPU, it must be brought to the CPU before NumPy can read it."""

    def __array__(self, *arguments, **options):
        raise TypeError("use Tensor.cpu() first")

    def cpu(self):
        return self.as_subclass(torch.Tensor)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("x", "mu"),
    [
        (X, {K: 1.25, HEAT: 2.75}),
        (X, pd.Series(MU)),
        (X, pd.Series({K: 1.25, HEAT: 2.75})),
        (X, pd.DataFrame([MU, MU])),
        (X, pd.Series([2.75, 1.25])),
        (TABLE, MU),
        (TABLE.rename(columns={"x1": "x", "x2": "y"}).convert_dtypes(), MU),
        (TABLE.assign(**MU), None),
        (TABLE.assign(**MU), TABLE.assign(**MU)),
        (pd.DataFrame(X), MU),
        ({"x2": X[:, 1], "x1": X[:, 0]}, MU),
        (torch.tensor(X, requires_grad=True), torch.tensor([2.75, 1.25], dtype=torch.bfloat16)),
        (torch.tensor(X).as_subclass(Elsewhere), [torch.tensor(2.75).as_subclass(Elsewhere), 1.25]),
    ],
)
def test_labels_count_and_containers_do_not(solution, x, mu):
    right = solution.evaluate(X, [2.75, 1.25]).control
    np.testing.assert_array_equal(solution.evaluate(x, mu).control, right)


@pytest.mark.parametrize(
    ("x", "mu", "message"),
    [
        (X, {"k": [1, 1, 1], "heat": [1, 2]}, "heat has 2, k has 3"),
        (X, pd.Series({"k": 1, "hot": 2}), "mu needs the labels heat, k"),
        (TABLE.drop(columns="x1"), MU, "x needs the labels x1, x2"),
        (TABLE.assign(k=2), MU, "column k that differs from mu"),
        (TABLE, pd.DataFrame([MU, MU])[::-1], "rows in different orders"),
        ([[0.5, 0.5], [0.5]], MU, "rows of equal length"),
        (X * 1j, MU, "holds 0.75j"),
    ],
)
def test_what_is_ambiguous_is_refused(solution, x, mu, message):
    with pytest.raises(aonn.AonnError, match=message):
        solution.evaluate(x, mu)


def test_unknown_labels_are_taken_in_order_with_a_warning(solution):
    with pytest.warns(aonn.AonnWarning, match="taken as x1, x2"):
        fields = solution.evaluate(pd.DataFrame(X, columns=["east", "north"]), MU)
    np.testing.assert_array_equal(fields.control, solution.evaluate(X, MU).control)


def test_the_end_of_a_range_may_be_given_to_six_digits(solution):
    assert solution.objective([1, 0.333333]) == solution.objective([1, 1 / 3])


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 500)


def points_file(path, rows):
    points = np.random.default_rng(0).random((rows, 2))
    np.save(path, points) if path.suffix == ".npy" else np.savetxt(path, points)
    return points


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("source", "target"), [("p.txt", "u.csv"), ("p.npy", "u.vtu")])
def test_eval_gives_every_row_in_memory_that_does_not_grow(source, target, saved, cli, tmp_path):
    source, target, peaks = tmp_path / source, tmp_path / target, []
    for rows in (1200, 1200, 20_000):
        points = points_file(source, rows)
        tracemalloc.start()
        assert cli("eval", saved, "--points", source, "--mu", "2,1", "--out", target)[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < points.nbytes
    written = meshio.read(target).point_data if target.suffix == ".vtu" else pd.read_csv(target)
    np.testing.assert_allclose(written["u"], aonn.load(saved).evaluate(points, [2, 1]).control)


@pytest.mark.usefixtures("small_blocks")
def test_a_late_bad_row_leaves_no_output_and_outside_points_warn_once(saved, cli, tmp_path):
    source, target = tmp_path / "p.csv", tmp_path / "u.csv"
    command = ("eval", saved, "--points", source, "--mu", "2,1")
    source.write_text("0.5,0.5\n3,0.5\n" * 600)
    _, printed, error = cli(*command)
    assert (len(printed.splitlines()), len(error.splitlines())) == (1201, 1)
    assert "600 of 1200 points" in error
    source.write_text("0.5,0.5\n" * 1200 + "oops,1\n")
    target.write_text("earlier")
    for options in ((), ("--out", target)):
        code, printed, error = cli(*command, *options)
        assert (code, printed) == (1, "")
        assert "line 1201" in error
    assert target.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [source, target]
