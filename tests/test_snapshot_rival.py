"""The finite element rival of the speed benchmarks solves the same problems as aonn."""

import pytest

from benchmarks.speed import snapshots


@pytest.mark.parametrize(
    ("name", "recipe", "mu", "limit"),
    [
        ("test4", (3, 6, 6, 6), (0.22, 2.1), 1e-2),
        ("test5", (4, 12, 14), (0.024,), 3e-3),
        ("test6/2", (4, 5, 15), None, 1e-3),
    ],
)
def test_it_agrees_with_the_ground_truth(name, recipe, mu, limit, monkeypatch):
    chosen = [case for case in snapshots.cases_of(name) if mu in (None, case.mu)][:5]
    monkeypatch.setattr(snapshots, "cases_of", lambda name: chosen)
    rival = snapshots._solved(name, recipe, 1)[1]
    assert 0 < snapshots.error_of(name, lambda x, mu: rival.control(x.T, mu)) < limit
