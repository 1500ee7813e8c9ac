"""Scoring and drawing in several processes."""

import shutil

import pytest

from aonn.harness.reproduce import reproduce
from aonn.harness.running.plan import plan_cells
from aonn.harness.scoring import trained
from aonn.runtime.parallel import Reply, Workers


@pytest.fixture(scope="module")
def serial(tiny, tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    cells = plan_cells(["test1", "robin"], {"aonn": [0]}, "quick", tiny)
    return cells, out, reproduce(cells, out, None)


def unscored_copy(source, out):
    shutil.copytree(source / "runs", out / "runs", ignore=shutil.ignore_patterns("score.json"))


def assert_same(results, expected, out):
    assert results["figures"] == expected["figures"]
    assert all((out / figure["file"]).is_file() for figure in results["figures"])
    for row, wanted in zip(results["rows"], expected["rows"], strict=True):
        assert row["control_worst"] == pytest.approx(wanted["control_worst"], rel=1e-6)


@pytest.mark.slow
def test_two_jobs_give_the_same_scores_and_figures_and_mark_their_times(
    serial, tmp_path, monkeypatch
):
    cells, source, expected = serial
    unscored_copy(source, tmp_path)
    monkeypatch.setattr(trained, "_measure", lambda *_: pytest.fail("scored in this process"))
    results = reproduce(cells, tmp_path, Workers(2))
    assert_same(results, expected, tmp_path)
    assert all("evaluation_seconds" in row["contended"] for row in results["rows"])


def test_a_test_whose_process_dies_is_scored_here(serial, tmp_path, monkeypatch):
    def dying(workers, function, jobs):
        yield from ((k, Reply(failure="ended by signal 9")) for k in range(len(jobs)))

    cells, source, expected = serial
    unscored_copy(source, tmp_path)
    monkeypatch.setattr(Workers, "run", dying)
    assert_same(reproduce(cells, tmp_path, Workers(2)), expected, tmp_path)
