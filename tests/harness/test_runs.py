"""What is reused, what is made again, and how an interrupted sweep goes on."""

from dataclasses import replace

import numpy as np
import pytest

from aonn.harness.running import cache, snapshots, worker
from aonn.harness.running.plan import BASELINE_NETWORKS, LONGER, plan_cells
from aonn.harness.running.runs import train_at_equal_time, train_cells
from aonn.harness.scoring import trained as scoring
from aonn.harness.scoring.summary import rows_of
from aonn.harness.scoring.truth import Truth
from aonn.runtime.parallel import Reply, Workers


@pytest.fixture
def trainings(monkeypatch):
    """The seeds that were trained."""
    seen, train = [], worker.train
    monkeypatch.setattr(
        worker, "train", lambda run, *a, **k: seen.append(run.seed) or train(run, *a, **k)
    )
    return seen


def test_the_key_follows_problem_settings_seed_and_code(tiny, tmp_path):
    cells = plan_cells(["test1", "test2"], {"aonn": [0, 1], "pinn": [0]}, "quick", tiny)
    first = cells[0]
    cells += plan_cells(["test1"], {"aonn": [0]}, "quick", tiny | {"width": 7})
    cells += [
        replace(first, code="other"),
        replace(first, run=replace(first.run, problem=cells[3].run.problem)),
    ]
    assert len({cell.folder(tmp_path, "cpu") for cell in cells}) == len(cells)
    (again,) = plan_cells(["test1", "test1"], {"aonn": [0]}, "quick", tiny)
    assert again.folder(tmp_path, "cpu") == first.folder(tmp_path, "cpu")


def test_runs_and_scores_are_reused_until_they_are_damaged_or_stale(
    tiny, tmp_path, trainings, monkeypatch
):
    cells = plan_cells(["test1"], {"aonn": [0]}, "quick", tiny)
    truth, scorings, score = Truth(cells[0].benchmark, tmp_path), [], scoring._measure
    monkeypatch.setattr(scoring, "_measure", lambda *a: scorings.append(1) or score(*a))

    def sweep():
        scoring.score_run(train_cells(cells, tmp_path, None)[0], truth)
        return len(trainings), len(scorings)

    assert [sweep(), sweep()] == [(1, 1), (1, 1)]
    monkeypatch.setattr(cache, "measuring_code", lambda: "changed")
    assert sweep() == (1, 2)
    next(tmp_path.rglob("score.json")).write_text("{")
    assert sweep() == (1, 3)
    next(tmp_path.rglob("solution.npz")).write_bytes(b"PK")
    assert sweep() == (2, 4)


def test_an_interrupted_sweep_goes_on_to_the_same_result(tiny, tmp_path, trainings, monkeypatch):
    cells = plan_cells(["test1"], {"aonn": [0, 1]}, "quick", tiny)
    keep, seen = snapshots.Snapshots.__call__, []

    def interrupt(self, solution):
        keep(self, solution)
        seen.append(len(solution.record["history"]))
        if len(seen) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(snapshots.Snapshots, "__call__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        train_cells(cells, tmp_path / "broken", None)
    resumed = train_cells(cells, tmp_path / "broken", None)[1]
    assert (trainings, seen) == ([0, 1, 1], [1, 2, 3, 1, 2, 3])
    (whole,) = train_cells(cells[1:], tmp_path / "whole", None)
    truth = Truth(cells[0].benchmark, tmp_path)
    ours, theirs = (
        [e["error"] for e in scoring.score_run(r, truth).score["history"]] for r in (resumed, whole)
    )
    assert len(set(ours)) == 4, "three iterations and the polish"
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert not list(tmp_path.rglob("checkpoint.npz"))


def test_the_other_methods_get_the_time_of_aonns_run_with_their_seed(tiny, tmp_path, trainings):
    seeds = {"pinn": [1, 2], "coupled": [0], "aonn": [0, 1]}
    changes = tiny | {"match_work": True, "polish_points": 0}
    cells = plan_cells(["test1"], seeds, "quick", changes, longer=True)
    for _ in range(2):
        runs = train_at_equal_time(cells, tmp_path, None, "cpu", lambda line: None)
    assert trainings == [0, 1, 1, 2, 1, 0], "AONN goes first, and nothing is trained twice"
    assert [run.cell.variant for run in runs] == ["", "", LONGER, "", "", ""]
    records = [run.solution.record for run in runs]
    first, second = (record["rounds"][0]["trained_at"] for record in records[-2:])
    before_the_fit = records[-2]["history"][-1]["seconds"]
    expected = [second, first, 10 * second, before_the_fit, None, None]
    assert [r["settings"]["seconds"] for r in records] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["pinn", "pinn-projection"])
def test_at_aonns_time_a_baseline_has_its_own_networks_unless_the_user_sizes_them(method):
    record = {"rounds": [{"trained_at": 2.0}]}

    def sizes(changes):
        cells = plan_cells(["test4"], {method: [0]}, "quick", changes, variants=True)
        settings = [cell.at_the_time_of(record).run.settings for cell in cells]
        return {(own.width, own.frequency) for own in settings}

    tuned = BASELINE_NETWORKS[method]
    assert sizes({}) == sizes({"points": 4096}) == {(tuned["width"], tuned["frequency"])}
    assert sizes({"blocks": 2}) == {(11, 1.0)}


def test_a_clusters_run_is_filed_under_the_device_of_its_worker(tiny, tmp_path, monkeypatch):
    def on_a_gpu(workers, function, jobs):
        for k, job in enumerate(jobs):
            yield k, Reply(replace(function(job), device="cuda"))

    monkeypatch.setattr(Workers, "run", on_a_gpu)
    cells, cluster = plan_cells(["test1"], {"aonn": [0]}, "quick", tiny), Workers(scheduler="mock")
    (run,) = train_cells(cells, tmp_path, cluster)
    assert (
        list((tmp_path / "runs").iterdir()) == [run.folder] == [cells[0].folder(tmp_path, "cuda")]
    )
    said = []
    train_cells(cells, tmp_path, cluster, say=said.append)
    assert said == ["Runs to train: 0. Finished runs reused: 1."]


def test_a_crash_is_a_failed_row_and_is_tried_again(tiny, tmp_path, monkeypatch):
    cells = plan_cells(["test1"], {"aonn": [0, 1]}, "quick", tiny)
    truth, train = Truth(cells[0].benchmark, tmp_path), worker.train
    with monkeypatch.context() as patch:
        patch.setattr(
            worker, "train", lambda run, *a, **k: train(run, *a, **k) if run.seed else 1 / 0
        )
        (row,) = rows_of(
            [scoring.score_run(r, truth) for r in train_cells(cells, tmp_path, None)], truth
        )
    assert (row["status"], row["seeds_with_status"], row["seeds"]) == ("failed", 1, 2)
    assert "ZeroDivisionError" in row["failure"] and row["control_worst"] > 0
    assert [run.failure for run in train_cells(cells, tmp_path, None)] == [None, None]
