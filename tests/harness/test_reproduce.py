"""A sweep of the whole suite with tiny networks and coarse grids, and the command around it."""

import csv
import json
import re
import shutil
from pathlib import Path

import matplotlib
import pytest

from aonn.choices import PAPER_METHODS, PAPER_TESTS
from aonn.cli import main
from aonn.errors import AonnError
from aonn.harness.reporting import figures
from aonn.harness.reporting.claims import CLAIMS
from aonn.harness.reporting.figures import scene
from aonn.harness.reporting.results import read_results
from aonn.harness.reproduce import reproduce
from aonn.harness.running.plan import plan_cells
from aonn.harness.scoring import exact, studies, truth
from aonn.harness.scoring import trained as scoring
from aonn.problem.sampling import quadrature
from aonn.reference.solutions.steady import ReferenceSolution
from benchmarks.publish_results import publish

EXAMPLE = """
import aonn
level = aonn.Parameter("level", 0.5, 1)
line = aonn.Interval(0, 1)
y, u = aonn.State("y", line), aonn.Control("u", line)
problem = aonn.Problem(
    line, equations=[-aonn.laplace(y) - u], cost=(y - level) ** 2 / 2 + u**2 / 20, name="<b>$x"
)
"""


@pytest.fixture(scope="module", autouse=True)
def coarse():
    with pytest.MonkeyPatch.context() as patch:
        for module, name, value in (
            (scoring, "TIMED_POINTS", 256),
            (studies, "SIDE", 12),
            (scene, "PIXELS", 24),
            (figures, "DPI", 20),
            (figures, "FORMATS", ("png",)),
        ):
            patch.setattr(module, name, value)
        rule, axes = ReferenceSolution.three_a_cell, exact.grid_axes
        patch.setattr(ReferenceSolution, "three_a_cell", lambda own: [a[::40] for a in rule(own)])
        patch.setattr(exact, "grid_axes", lambda problem, mu, count: axes(problem, mu, 24))
        patch.setitem(quadrature._DEFAULT_ORDER, 2, 8)
        yield


@pytest.fixture(scope="module")
def suite(tiny, tmp_path_factory):
    out, style = tmp_path_factory.mktemp("suite"), dict(dict.items(matplotlib.rcParams))
    cells = plan_cells(
        PAPER_TESTS, dict.fromkeys(PAPER_METHODS, (0,)), "quick", tiny, variants=True
    )
    reproduce(cells, out, None, changes=tiny)
    assert {k for k, v in dict.items(matplotlib.rcParams) if v != style[k]} <= {"backend"}
    return out, read_results(out)


def options(tiny):
    return [f"--set={name}={value}" for name, value in tiny.items()]


def test_every_cell_has_a_row_and_every_run_its_origin(suite):
    out, results = suite
    rows = list(csv.DictReader((out / "results.csv").read_text().splitlines()))
    cells = {(test, method, "") for test in PAPER_TESTS for method in PAPER_METHODS}
    cells |= {("test4", "pinn-projection", f"c = {c}") for c in (100, 10000)}
    cells.add(("test5", "pinn-projection", "sign form"))
    assert {(row["test"], row["method"], row["variant"]) for row in rows} == cells
    for row, stored in zip(rows, results["rows"], strict=True):
        assert float(row["control_worst"]) == stored["control_worst"] > 0
        assert float(row["control_violation_worst"]) < 1e-12
        assert bool(row["control_absolute_worst"]) == (row["test"] in ("test4", "test5"))
        assert float(row["fem_seconds"]) > 0
    for run in results["runs"]:
        assert {"seed", "settings", "versions", "commit", "device", "threads"} <= set(run)
        polished = [3] * ("skipped" not in run["polish"])
        assert [entry["iteration"] for entry in run["score"]["history"]] == [1, 2, 3, *polished]
    counts = {run["test"]: len(run["score"]["cases"]) for run in results["runs"]}
    assert list(counts.values()) == [1, 22, 25, 27, 14]


def test_the_report_holds_every_figure_and_claim_and_loads_nothing(suite):
    out, results = suite
    page = (out / "report.html").read_text()
    assert re.findall(r'src="(.{15})', page) == ["data:image/png;"] * 17
    assert page.index("<table") < page.index("<img") < page.index("The lowest error")
    assert not re.search(r"https?://|<script|<link", page)
    assert len(results["claims"]) == len(CLAIMS) == page.count('class="verdict')
    assert not [claim for claim in results["claims"] if "not run" in claim["measured"]]
    accuracy = [
        c for c in results["claims"] if c["claim"].startswith("One training is accurate over")
    ]
    assert [claim["verdict"] for claim in accuracy] == ["undecided"] * 2


def test_the_manuals_page_needs_all_fifteen_cells(suite, tmp_path):
    out, results = suite
    publish(out, tmp_path)
    page = (tmp_path / "results.md").read_text()
    plain = [row for row in results["rows"] if not row["variant"]]
    assert all(f"| {row['control_worst']:.1e}" in page for row in plain)
    kept = "## Problems in time\n\nIts own table.\n"
    (tmp_path / "results.md").write_text(f"# Results\n\n{kept}\n## The benchmarks\n\nOld.\n")
    publish(out, tmp_path)
    assert (tmp_path / "results.md").read_text() == f"{page}\n{kept}"
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "results.json").write_text(
        json.dumps({**results, "format": 3, "rows": results["rows"][1:]})
    )
    with pytest.raises(AonnError, match="lack test1 aonn"):
        publish(tmp_path, tmp_path)


def test_a_failed_run_shows_while_the_others_finish(tiny, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(figures, "FORMATS", ("png", "pdf"))
    # AONN swings with this step, which PINN does not use.
    words = options(tiny | {"iterations": 16, "update": "projected", "step": 1e6, "points": 512})
    words += ["--tests", "test2", "--methods", "aonn", "pinn", "--baseline-seeds", "2"]
    monkeypatch.setitem(figures._OF_THE_PAPER, "test2", (figures._HISTORY,))
    assert main(["reproduce", "--out", str(tmp_path), *words]) == 1
    printed = capsys.readouterr()
    assert re.search(r"test2 +AONN +diverged", printed.out)
    assert "1 of 3 runs failed" in printed.err
    failed, finished = read_results(tmp_path)["rows"]
    assert "control_worst" not in failed
    assert (
        finished["control_worst_lowest"]
        < finished["control_worst"]
        < finished["control_worst_highest"]
    )
    assert 50 < finished["peak_memory_mb"] < 4000
    assert "no finished run of AONN" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "figures" / "test2-time.pdf").read_bytes().startswith(b"%PDF")


def test_a_users_file_without_finite_elements_gets_estimates_and_its_name_stays_text(
    tiny, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "absent"))
    monkeypatch.setattr("aonn.elements.meshing.available", lambda: False)
    name = "=<img>$\\frac{$ 50%|熱.py"
    Path(name).write_text(EXAMPLE)
    results = reproduce(plan_cells([name], {"aonn": [0]}, "quick", tiny), Path("out"), None)
    (row,) = results["rows"]
    assert row["estimate"] > 0 and "control_worst" not in row
    assert results["claims"] == []
    page = Path("out/report.html").read_text()
    assert "has no reference" in page and "&lt;img&gt;" in page and "<img>" not in page
    assert Path("out/results.csv").read_text().splitlines()[1].startswith("'=")
    assert r"\$\textbackslash{}frac\{\$ 50\%\textbar{}" in Path("out/results.tex").read_text()
    assert r"=\<img\>\$\\frac{\$ 50%\|" in Path("out/results.md").read_text()


@pytest.mark.fenics
def test_a_users_file_is_scored_against_finite_elements_once(tiny, tmp_path, monkeypatch):
    path = tmp_path / "$\\frac{$.py"
    path.write_text(EXAMPLE.replace('aonn.Parameter("level", 0.5, 1)', "1"))
    cells = plan_cells([str(path)], {"aonn": [0]}, "quick", tiny | {"iterations": 10})
    results = reproduce(cells, tmp_path, None)
    assert results["rows"][0]["control_worst"] < 0.02
    assert all("file" in figure for figure in results["figures"])
    monkeypatch.setenv("AONN_FENICS_PYTHON", str(tmp_path / "absent"))
    assert not truth.Truth(cells[0].benchmark, tmp_path).missing
    shutil.rmtree(tmp_path / "references")
    assert not truth.Truth(cells[0].benchmark, tmp_path).references


def test_problems_in_time_are_scored_and_published(tiny, tmp_path):
    cells = plan_cells(["radiating", "schedule"], {"aonn": [0]}, "quick", tiny)
    results = reproduce(cells, tmp_path, None)
    assert all(row["control_worst"] < 0.5 for row in results["rows"])
    assert all("file" in figure for figure in results["figures"])
    publish(tmp_path, tmp_path)
    section = (tmp_path / "results.md").read_text().partition("Problems in time")[2]
    assert all(f"| {row['control_worst']:.1e}" in section for row in results["rows"])


def test_a_default_call_that_misses_goes_over_to_elements_here_too(tiny, tmp_path):
    changes = tiny | {"polish_points": 300, "sufficient": 1e-6}
    (row,) = reproduce(plan_cells(["radiating"], {"aonn": [0]}, "quick", changes), tmp_path, None)[
        "rows"
    ]
    assert (row["status"], row["steps"]) == ("converged", "aonn, elements")
    assert row["control_worst"] < 1e-6 < row["unpolished_worst"]


@pytest.mark.fenics
@pytest.mark.slow
def test_a_users_file_in_time_is_scored_against_finite_elements(tiny, tmp_path):
    path = tmp_path / "rod.py"
    path.write_text(
        "import aonn\nspan = aonn.Interval(0, 1).during(0, 1)\n"
        'y, u = aonn.State("y", span, initial=0), aonn.Control("u", span)\n'
        "cost = (y - span.t * (1 - span.t)) ** 2 / 2 + u**2 / 20\n"
        "problem = aonn.Problem(span, [aonn.dt(y) - aonn.laplace(y) - u], cost)\n"
    )
    cells = plan_cells([str(path)], {"aonn": [0]}, "quick", tiny | {"iterations": 10})
    (row,) = reproduce(cells, tmp_path, None)["rows"]
    assert row["fem_error"] < 2e-4
    assert max(row["control_worst"], row["objective_worst"]) < 0.1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--tests test0", "unknown problem 'test0'; choose from test1"),
        ("--tests absent.py", "absent.py does not exist"),
        ("--methods fem", "unknown method 'fem'; choose from aonn"),
        ("--methods absent.py", "cannot read the method absent.py"),
        ("--methods file.py", "must define train(bench, seed, seconds)"),
        ("--preset slow", "unknown preset"),
        ("--device tpu", "unknown device"),
        ("--seeds 0", "--seeds is the number of seeds"),
        ("--baseline-seeds -1", "--baseline-seeds is the number"),
        ("--set widht=3", "unknown setting 'widht'"),
        ("--longer --methods pinn", "--longer gives the baselines ten times AONN's time"),
        ("--jobs 0", "--jobs must be at least 1"),
        ("--jobs 2 --scheduler unused", "exclude each other"),
        ("--out file/below", "--out needs a directory"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    Path("file.py").touch()
    assert main(["reproduce", "--tests", "test1", *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path.name for path in tmp_path.iterdir()} == {"file", "file.py"}
