"""Methods that are not the paper's in a sweep, and results that move between reports."""

import csv
import itertools
import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import aonn
from aonn.harness.methods import supervised
from aonn.harness.reporting import figures
from aonn.harness.reporting.results import read_results
from aonn.harness.reproduce import reproduce
from aonn.harness.running.entrants import plan_entrants
from aonn.harness.running.plan import plan_benchmarks, plan_cells
from aonn.harness.scoring.comparison import compare
from aonn.harness.scoring.shared import Answer, Origin, Result
from aonn.harness.scoring.version import Subject
from tests.harness import line

ROOT = Path(__file__).parents[2]
EXAMPLES = [str(path) for path in sorted((ROOT / "examples" / "methods").glob("*.py"))]
NAME = "=<img>$\\frac{$ 50%|熱"


@pytest.fixture(scope="module", autouse=True)
def coarse():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figures, "DPI", 20)
        patch.setattr(figures, "FORMATS", ("png",))
        yield


def sweep(out, test, methods, changes):
    benchmarks, seeds = plan_benchmarks([str(test)]), dict.fromkeys(methods, (0,))
    cells = plan_cells(benchmarks, {"aonn": seeds.pop("aonn", ())}, "quick", changes)
    entrants = plan_entrants(benchmarks, seeds, "quick", changes)
    results = reproduce(cells, out, None, entrants=entrants, changes=changes, excess_cost=True)
    return {row["title"]: row for row in results["comparison"]}


@pytest.mark.ngsolve
@pytest.mark.fenics
def test_every_kind_of_method_has_its_rows(tiny, tmp_path, monkeypatch):
    clock = itertools.count(step=0.05)  # So the supervised run is the same on any machine.
    monkeypatch.setattr(supervised, "time", SimpleNamespace(perf_counter=clock.__next__))
    monkeypatch.setattr(supervised, "_MOST_SOLVES", 8)
    (path := tmp_path / "line.py").write_text(line.SOURCE)
    methods = "aonn", "elements", "fresh", "supervised", *EXAMPLES
    rows = sweep(tmp_path, path, methods, tiny | {"seconds": 2.5})
    others = "Elements", "Fresh solves", "Supervised", "fitted_model", "residual_network"
    assert [*rows] == ["AONN", *others, "AONN, from its adjoint", "AONN, with the polish"]
    assert max(rows[name]["error"] for name in others[:2]) < 1e-3
    assert max(rows[name]["error"] for name in others[2:4]) < 0.1
    assert all(row["excess_cost"] > -1e-6 and row["query_seconds"] > 0 for row in rows.values())
    assert rows["Fresh solves"]["seconds"] == 0 and "repays_at" in rows["fitted_model"]
    for file in ("report.html", "results.csv", "results.md", "comparison.csv"):
        assert "fitted" in (tmp_path / file).read_text()
    assert len(list((tmp_path / "scores").iterdir())) == 6


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: Path(path).stem)
def test_an_example_fits_a_screen_and_uses_no_inner_name(path):
    source = Path(path).read_text()
    assert len(source.splitlines()) <= 50 and "aonn." not in source and "._" not in source


def test_a_method_gets_aonns_time_and_one_that_fails_or_declines_says_why(tiny, tmp_path):
    sources = {
        "timed": "return lambda x, mu: x[:, 0] * 0 + seconds",
        "broken": "return 1 / 0",
        "wide": "return lambda x, mu: x",
        "empty": "pass",
    }
    for name, body in sources.items():
        (tmp_path / f"{name}.py").write_text(f"def train(bench, seed, seconds):\n    {body}\n")
    methods = "aonn", "supervised", *(str(tmp_path / f"{name}.py") for name in sources)
    rows, results = sweep(tmp_path, "cheap", methods, tiny), read_results(tmp_path)
    seconds = round(results["runs"][0]["rounds"][0]["trained_at"], 3)
    assert rows["timed"]["error"] == aonn.score("cheap", lambda x, mu: x[:, 0] * 0 + seconds).error
    remarks = {own["title"]: f"{own['status']}: {own['remark']}" for own in results["others"]}
    assert remarks["Supervised"].startswith("declined")
    assert remarks["broken"].endswith("broken.py, line 2: ZeroDivisionError: division by zero")
    assert remarks["wide"].startswith("failed: the control must have the shape")
    assert remarks["empty"] == "failed: train must return predict(x, mu), not None"


def result(title, error, seconds, query, progress=(), method="outside", cpu="one"):
    origin = Origin(cpu, 2, "Linux", None, 1, {}, None, False)
    figures = error, error, [error], {"error": 2e-5}, 0, seconds, query, None, [*progress]
    subject = Subject("mine.py", 1, "the truth", [])
    return Result(subject, method, title, 0, "finished", origin, [Answer("", *figures)])


def test_times_to_an_error_and_the_repayment_follow_from_the_results():
    fresh = result("Fresh solves", 5e-4, 0, 1.5, method="fresh")
    way = [[1, 5e-3], [2, 2e-2], [3, 5e-3], [4, 5e-4]]
    seeds = [result("quick", error, 10, 0.5, way) for error in (2e-4, 3e-4, 0.5)]
    others = result("slow", 1e-5, 1, 2, cpu="two"), result("timeless", 1e-3, None, None)
    first, quick, slow, timeless = compare([fresh, *seeds, *others])
    assert (quick["error"], quick["to_1e-2"], quick["to_1e-3"]) == (3e-4, 3.5, 4.5)
    assert "to_1e-4" not in quick and quick["repays_at"] == 10
    assert (first["to_1e-3"], "repays_at" in first) == (1.5, False)
    assert (slow["repays_at"], slow["other_machine"]) == (None, ["repays_at"])
    assert "error" in slow["limited"] and not {"to_1e-2", "repays_at"} & timeless.keys()


@pytest.fixture
def ones(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    np.save("ones.npy", np.ones(256 * 256))
    return "score", "test1", "ones.npy"


def test_a_name_stays_text_and_its_result_moves_to_another_report(cli, ones):
    assert cli(*ones, "--name", NAME, "--seconds", 3, "--seed", 4, "--out", "mine")[0] == 0
    (file,) = Path("mine/added").iterdir()
    stored = json.loads(file.read_text())
    assert file.stat().st_size < 4000 and stored["seed"] == 4
    assert stored["origin"]["cpu"] and stored["origin"]["versions"]["aonn"] == aonn.__version__

    for _ in range(2):
        assert cli("report", file, "--out", "theirs")[0] == 0
    page = Path("theirs/report.html").read_text()
    assert "&lt;img&gt;" in page and "<img>" not in page and "y³ - Δy = 0" in page
    assert page.count("data:image/png") == 2
    for name in ("results.csv", "comparison.csv"):
        (row,) = csv.DictReader(Path("theirs", name).read_text().splitlines())
        assert (row["title"], row["seeds"]) == (f"'{NAME}", "1")
    assert r"\$\textbackslash{}frac\{\$ 50\%\textbar{}" in Path("theirs/results.tex").read_text()


@pytest.mark.parametrize("file", sorted((ROOT / "tests/data/results").glob("*.json")), ids=str)
def test_a_report_of_any_released_format_takes_a_new_row(cli, ones, file):
    Path("old").mkdir()
    shutil.copy(file, "old/results.json")
    assert cli(*ones, "--name", "AONN", "--out", "old")[0] == 0
    before, after = json.loads(file.read_text()), read_results(Path("old"))
    assert (after["runs"], after["claims"]) == (before["runs"], before["claims"])
    errors, row = {own["title"]: own["error"] for own in after["comparison"]}, before["rows"][0]
    assert errors["AONN"] == row["network_worst"] != errors["AONN (added)"]
    assert errors["AONN, with the polish"] == row["control_worst"]


def test_a_result_that_does_not_fit_is_refused_and_the_report_stays(cli, ones):
    assert cli(*ones, "--out", "mine")[0] == 0
    (file,) = Path("mine/added").iterdir()
    good, before = Result.read(file), Path("mine/results.json").read_bytes()
    replace(good, subject=replace(good.subject, version=7)).write(Path("stale.json"))
    texts = {
        "was scored on version 7 of test1": Path("stale.json").read_text(),
        "upgrade aonn": file.read_text().replace('"format": 1', '"format": 2'),
        "error cannot be 'low'": file.read_text().replace('"error": 0.', '"error": "low", "": 0.'),
        "is negative": file.read_text().replace('"violation": 0.0', '"violation": -1'),
        "another kind of file": before.decode(),
        "is no run's result": file.read_text()[:100],
    }
    for message, text in texts.items():
        Path("bad.json").write_text(text)
        code, _, error = cli("report", "bad.json", "--out", "mine")
        assert code == 1 and message in error
    assert Path("mine/results.json").read_bytes() == before
    shutil.copy("stale.json", "mine/added")
    assert "added/stale.json is left out" in cli("report", "--out", "mine")[1]


def test_a_shared_result_of_any_released_format_is_taken_in(cli, tmp_path):
    files = sorted((ROOT / "tests/data/results/scores").iterdir())
    assert cli("report", *files, "--out", tmp_path)[0] == 0
    errors = [answer["error"] for answer in json.loads(files[0].read_text())["answers"]]
    assert [row["error"] for row in read_results(tmp_path)["comparison"]] == errors
