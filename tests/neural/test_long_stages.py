"""The pilot, the polish and the check report progress, and resume."""

import threading

import numpy as np
import pytest

import aonn
from aonn import storage
from aonn.neural.training import loop
from aonn.runtime import messages
from aonn.splines.galerkin import slices


@pytest.fixture
def solves(monkeypatch):
    """Counts Newton's solves, and interrupts the run at the count that is its first entry."""
    counts, newton = [None], slices.newton

    def counted(*arguments):
        if len(counts) == counts[0]:
            raise KeyboardInterrupt
        counts.append(1)
        return newton(*arguments)

    monkeypatch.setattr(slices, "newton", counted)
    return counts


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("left", [2, 9])
def test_a_resumed_run_repeats_no_solve(left, killed, solves, tiny, tmp_path, monkeypatch):
    """It stops in the check or the polish. A process that is `killed` saves nothing at its end."""
    options = tiny | {"polish_points": 60_000, "checks": 3}
    whole, total = aonn.solve("test2", **options), len(solves) - 1
    monkeypatch.setattr("aonn.runtime.journal.WRITE_SECONDS", 0.0)
    solves[:] = [total - left + 1]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        if killed:
            patch.setattr(loop._Loop, "result", lambda own: (own._prepare(), own._play_rounds()))
        aonn.solve("test2", out=tmp_path, **options)
    solves[:] = [None]
    resumed = aonn.solve("test2", out=tmp_path, resume=True, **options)
    assert len(solves) - 1 == left
    assert resumed.record["estimate"]["relative"] == whole.record["estimate"]["relative"]
    for name, weights in whole.approximation.weights.items():
        np.testing.assert_array_equal(resumed.approximation.weights[name], weights)
    assert [path.name for path in tmp_path.iterdir()] == [storage.SOLUTION_FILE]


def test_kept_solves_that_are_damaged_or_of_another_run_are_not_used(solves, tiny, tmp_path):
    options = tiny | {"polish_points": 60_000, "seed": 1}
    whole, total = aonn.solve("test2", **options), len(solves) - 1
    for seed, how in (0, "overwrite"), (1, "resume"):
        solves[:], out = [total // 2], tmp_path / how
        with pytest.raises(KeyboardInterrupt):
            aonn.solve("test2", out=out, **options | {"seed": seed})
        kept = list((out / storage.SOLVES_FOLDER).iterdir())
        assert kept
        for path in kept if how == "resume" else ():
            path.write_bytes(path.read_bytes()[:-50])
        solves[:] = [None]
        again = aonn.solve("test2", out=out, **options | {how: True})
        assert again.record["estimate"]["relative"] == whole.record["estimate"]["relative"]


def test_a_stage_speaks_while_one_solve_goes_on(tiny, monkeypatch):
    said, polishing = [], threading.Event()

    def say(self, message):
        said.append(message)
        if "polishing" in message and "cells" in message:
            polishing.set()

    def waiting(*arguments):
        assert polishing.wait(60)
        return newton(*arguments)

    newton = slices.newton
    monkeypatch.setattr(messages, "QUIET_SECONDS", 0.05)
    monkeypatch.setattr(messages.Reporter, "say", say)
    monkeypatch.setattr(slices, "newton", waiting)
    aonn.solve("test1", **tiny | {"progress": True})
    assert any(line.startswith("test1: polishing and checking, slice 1 of 1 on") for line in said)


def test_an_accurate_run_does_not_warn_of_gaps_in_its_sample(tiny):
    few = tiny | {"points": 30, "iterations": 20, "may_drop": False, "sufficient": 1e-4}
    rough, polished = (aonn.solve("test1", **few | {"polish_points": n}) for n in (0, 10**5))
    assert "gaps in the sample" in " ".join(rough.record["warnings"])
    assert (polished.status, polished.record["warnings"]) == ("converged", [])
