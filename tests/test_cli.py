import io
import re
import sys

import meshio
import numpy as np
import pytest
import torch

import aonn

TINY = [
    f"--set={s}" for s in ("iterations=5", "width=8", "blocks=1", "points=1024", "control_epochs=0")
]
UNPOLISHED = ["--set=polish_points=0", "--set=effort=1", "--set=checks=2"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve test0", "unknown problem 'test0'; choose from test1, test2"),
        ("solve test1 --method newton", "choose from aonn, pinn, pinn-projection"),
        ("solve test1 --preset fast", "choose from quick, standard, paper"),
        ("solve test1 --device tpu", "choose from auto, cpu, cuda"),
        ("solve test1 --seed -1", "whole number"),
        ("solve test1 --set out=3", "unknown setting 'out'; choose from iterations"),
        ("solve test1 --set width=0", "width must be a positive whole number"),
        ("solve test1 --set optimizer=lbfgs", "choose from gauss-newton, bfgs, adam"),
        ("solve missing.py", "missing.py does not exist"),
        ("eval nowhere --points p.csv", "holds no saved solution"),
        ("eval DIR --points p.csv", "--mu is missing: test4 takes 2 parameters"),
        ("eval DIR --points p.csv --mu 0.3", "mu1 in [0.05, 0.45], mu2 in [0.5, 2.5]; got 1"),
        ("eval DIR --points p.csv --mu -0.3,2", "mu1 = -0.3 is out of range"),
        ("eval DIR --points p.csv --mu a,b", "numbers separated by commas"),
        ("eval DIR --points p.csv --mu 0.3,2 --out p.csv", "would replace the points file"),
        ("eval DIR --points p.csv --mu 0.3,2 --out v.xlsx", ".csv, .vtu or .pvd"),
        ("eval DIR --points half.csv", "lacks the column mu2"),
        ("eval DIR --points half.csv --mu 0.3,2", "drop it or drop --mu"),
        ("eval DIR --points none.csv --mu 0.3,2", "cannot read none.csv"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_a_failure(
    words, message, cli, saved_test4, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text("x1,x2\n0.5,0.5\n")
    (tmp_path / "half.csv").write_text("x1,x2,mu1\n0.5,0.5,0.3\n")
    code, out, error = cli(*(saved_test4 if word == "DIR" else word for word in words.split()))
    assert (code != 0, out, error.count("\n")) == (True, "", 1)
    assert message in error
    assert not (tmp_path / "runs").exists()


def test_a_missing_gpu_is_named(cli, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert "no CUDA device" in cli("solve", "test1", "--device", "cuda")[2]


def test_progress_is_plain_lines_in_a_pipe(cli, tmp_path):
    code, out, error = cli("solve", "test1", *TINY, "--out", tmp_path)
    assert (code, out.split()[0]) == (0, "converged")
    assert "\r" not in error
    assert all(
        word in error.splitlines()[-1]
        for word in ("5/5", "state", "adjoint", "variational", "left")
    )


def test_progress_is_a_bar_on_a_terminal(tiny, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    aonn.solve("test1", **tiny | {"progress": True})
    last = sys.stderr.getvalue().split("\r")[-1]
    assert all(word in last for word in ("100%|", "state", "adjoint", "variational", "left"))


def test_a_stalled_run_is_saved_but_is_no_success(cli, tmp_path):
    code, out, error = cli("solve", "test5", *TINY, *UNPOLISHED, "--out", tmp_path)
    assert (code, out.split()[0], aonn.load(tmp_path).status) == (3, "stalled", "stalled")
    assert "warning: the run stalled" in error
    assert re.match(r"worst estimated relative error .* at mu = ", out.splitlines()[-1])


def test_a_users_file_is_solved_and_its_mistakes_are_located(cli, tmp_path):
    file = tmp_path / "mine.py"
    statement = (
        "import aonn\nline = aonn.Interval(0, 1)\n"
        "y, u = aonn.State('y', line), aonn.Control('u', line)\n"
        "problem = aonn.Problem(line, [-aonn.laplace(y) - u], (y - 1)**2 + u**2)\n"
    )
    file.write_text(statement)
    assert cli("solve", file, *TINY, "--out", tmp_path / "run")[0] == 0
    file.write_text(statement.replace("laplace", "laplacian"))
    assert "mine.py, line 4: AttributeError" in cli("solve", file)[2]
    file.write_text("import aonn\n")
    assert "must define `problem" in cli("solve", file)[2]
    file.unlink()
    assert "at most" in cli("estimate", tmp_path / "run")[1]


def test_eval_prints_what_evaluate_returns(cli, saved_test4, tmp_path):
    x = np.array([[1.1, 0.2], [1.5, 0.5]])
    np.save(tmp_path / "x.npy", x)
    (tmp_path / "x.csv").write_text("mu2,x1,x2,mu1\n2,1.1,0.2,0.3\n2,1.5,0.5,0.3\n")
    code, out, error = cli("eval", saved_test4, "--points", tmp_path / "x.npy", "--mu", "0.3,2")
    assert (code, error.count("1 of 2 points")) == (0, 1)
    cli("eval", saved_test4, "--points", tmp_path / "x.csv", "--out", tmp_path / "values.csv")
    expected = aonn.load(saved_test4).evaluate(x[0], [0.3, 2])
    for source in (io.StringIO(out), tmp_path / "values.csv"):
        table = np.genfromtxt(source, delimiter=",", names=True)
        for name, value in expected.items():
            np.testing.assert_array_equal(table[name], [value[0], np.nan])


def test_eval_writes_a_grid_for_paraview(cli, saved_test4, tmp_path):
    assert cli("eval", saved_test4, "--mu", "0.3,2", "--out", tmp_path / "u.vtu")[0] == 0
    mesh = meshio.read(tmp_path / "u.vtu")
    a, b, c, d = mesh.points[mesh.cells_dict["quad"].T]
    areas = np.cross(c - a, d - b)[:, 2] / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(2 - np.pi * 0.3**2, rel=0.01)
    expected = aonn.load(saved_test4).evaluate(mesh.points[:, :2], [0.3, 2]).control
    np.testing.assert_allclose(mesh.point_data["u"], expected, atol=1e-10)


def test_doctor_says_how_to_get_fenics(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "python"))
    code, out, _ = cli("doctor")
    rows = dict(line.split(maxsplit=1) for line in out.splitlines())
    assert (code, rows["torch"]) == (0, torch.__version__)
    assert rows["FEniCS"].startswith("not found")
    assert "AONN_FENICS_PYTHON" in rows["FEniCS"]
