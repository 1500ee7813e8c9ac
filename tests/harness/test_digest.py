"""The sentences that open the report follow from the rows."""

import pytest

from aonn.harness.reporting.digest import findings


def row(method, polished, unpolished, status="converged"):
    return {
        "test": "test1",
        "method": method,
        "title": method.upper(),
        "variant": "",
        "status": status,
        "control_worst": polished,
        "unpolished_worst": unpolished,
    }


@pytest.mark.parametrize(
    ("other", "verdict"),
    [(1e-2, "ahead on test1"), (1.2e-3, "level on test1"), (1e-4, "behind on test1 (PINN)")],
)
def test_methods_are_compared_before_the_polish(other, verdict):
    sentences = findings([row("aonn", 1e-9, 1e-3), row("pinn", 1e-6, other)], [])
    opening = "Before the polish, against the best other neural method"
    assert sentences[1] == f"{opening}, AONN is {verdict}."


def test_a_sweep_without_a_polish_mentions_none():
    sentences = findings([row("aonn", 1e-6, 1e-6), row("pinn", 1e-3, 1e-3)], [])
    assert "1.0e-06" in sentences[0]
    assert "polish" not in " ".join(sentences)


def test_a_stalled_run_is_named():
    sentences = findings([row("aonn", 1e-6, 1e-4), row("pinn", 0.1, 0.2, "stalled")], [])
    assert "At least one seed stalled for PINN on test1." in sentences
