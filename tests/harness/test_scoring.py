"""The errors, the marks on them and the verdicts, on planted values."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from aonn.harness.gate.limits import ESTIMATE_FACTOR
from aonn.harness.reporting import claims
from aonn.harness.reporting.claims import judge_claims
from aonn.harness.reporting.comparison import winners
from aonn.harness.reporting.formats import as_text
from aonn.harness.reporting.tables import all_tables
from aonn.harness.running.plan import LONGER, plan_cells
from aonn.harness.running.runs import train_cells
from aonn.harness.scoring import findings, studies, summary, trained
from aonn.harness.scoring.scores import Error, control_error, field_error
from aonn.harness.scoring.shared import POLISHED
from aonn.harness.scoring.trained import CONTROLS, Scored, score_run
from aonn.harness.scoring.truth import Case, Truth
from aonn.harness.scoring.verdicts import FAILS, HOLDS, UNDECIDED, Errors, Evidence, lower
from aonn.reference.solutions.distance import distances
from aonn.suite import SUITES
from aonn.suite.benchmarks import get_benchmark

BOUNDARIES, TIME = SUITES["boundaries"], SUITES["time"]


@pytest.mark.parametrize(
    ("size", "small", "expected", "relative"),
    [(4, 1, 0.025, True), (0.5, 1, 0.1, False), (0.5, 0, 0.2, True), (0, 0, 0.1, False)],
)
def test_small_and_zero_controls_get_absolute_errors(size, small, expected, relative):
    sample = np.zeros((4, 1)), np.full(4, 0.25), np.full((4, 1), 0.25)
    case = Case(*sample, None, (), {"control": np.full((4, 1), size)}, 0, {}, small)
    error = field_error(size + np.array([[0.2], [0], [0], [0]]), case, "control")
    assert (error.error, error.max) == pytest.approx((expected, 2 * expected))
    assert error.relative == relative


def test_the_exact_cases_have_the_known_norms(tmp_path):
    (case,) = Truth(plan_cells(["test1"], {"aonn": [0]}, "quick")[0].benchmark, tmp_path).cases
    assert case.x.shape == (256 * 256, 2)
    assert math.sqrt(case.weights @ case.fields["state"][:, 0] ** 2) == pytest.approx(0.5, rel=5e-3)


def test_test6_is_scored_at_100_fixed_random_parameters(tmp_path):
    benchmark = plan_cells(["test6"], {"aonn": [0]}, "quick")[0].benchmark
    parameters = np.array(Truth(benchmark, tmp_path).parameters)
    assert parameters.shape == (100, 10) and np.abs(parameters).max() <= 1
    assert parameters.std() == pytest.approx(3**-0.5, rel=0.05)
    np.testing.assert_array_equal(parameters, Truth(benchmark, tmp_path).parameters)


@pytest.fixture(scope="module")
def plate(tiny, tmp_path_factory):
    out, cells = (
        tmp_path_factory.mktemp("plate"),
        plan_cells(["test4"], {"aonn": [0]}, "quick", tiny),
    )
    truth = Truth(cells[0].benchmark, out)
    truth.parameters, truth.references = truth.parameters[15:17], truth.references[15:17]
    return score_run(train_cells(cells, out, None)[0], truth), truth


def test_errors_agree_with_those_of_verify(plate):
    scored, truth = plate
    for case, reference in zip(scored.score["cases"], truth.references, strict=True):
        gaps, sizes = distances(scored.run.solution, reference)
        for name, gap in gaps.items():
            assert case[name]["error"] == pytest.approx(gap / sizes[name], rel=5e-3)
            floor = 3 * reference.record["error_estimate"][name] / sizes[name]
            assert case[name]["floor"] == pytest.approx(floor, rel=5e-3)


def test_limited_errors_and_foreign_times_are_marked(plate, monkeypatch):
    scored, truth = plate
    machine = scored.run.solution.record["machine"] | {"contended": False}
    solve = summary.solve_times("test4") | {"machine": machine, "seconds": 2.0}
    monkeypatch.setattr(summary, "solve_times", lambda name: solve)
    monkeypatch.setitem(scored.run.solution.record, "seconds", 10.0)
    monkeypatch.setitem(scored.score, "evaluation_seconds", 0.5)
    (row,) = summary.rows_of([scored], truth)
    assert (row["limited"], row["other_machine"], row["pays_off_at"]) == ([], [], 7)

    machine["cpu"] = "another"
    cases = [{**c, "control": {**c["control"], "error": 1e-6}} for c in scored.score["cases"]]
    rows = summary.rows_of([Scored(scored.run, {**scored.score, "cases": cases})], truth)
    text = "\n".join(map(as_text, all_tables(rows)))
    assert "1.0e-06*" in text and "* limited by the reference" in text
    assert "2.0^" in text and "^ compared with solves that were timed on another" in text


def test_the_method_that_wins_is_named_and_unresolved_errors_tie():
    def row(title, label, error, limited=()):
        named = {"run": title, "title": title + label, "label": label}
        return {"test": "test1", "error": error, "limited": limited, **named}

    rows = [row("AONN", "", 2), row("PINN", "", 1), row("AONN", POLISHED, 0.2, ["error"])]
    assert winners(rows) == [
        "The lowest error without the polish: PINN on test1.",
        f"The lowest error of all: AONN{POLISHED} on test1.",
    ]
    assert (
        "2 answers that the reference cannot tell apart"
        in winners([*rows, row("PINN", POLISHED, 0.1, ["error"])])[1]
    )


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict"),
    [([1], [2], HOLDS), ([2], [1], FAILS), ([1], [1.2], UNDECIDED), ([1, 1, 5], [4], UNDECIDED)],
)
def test_a_lead_must_be_clear_with_every_seed(ours, theirs, verdict):
    assert lower(Errors("", ours), Errors("", theirs)) == verdict
    assert lower(Errors("", ours, limited=True), Errors("", theirs, limited=True)) == UNDECIDED


def evidence(errors, full_budget, seeds=1, status="converged"):
    """`errors` is by method, or by method and variant."""
    runs = []
    for key, error in errors.items():
        method, variant = (key, "") if isinstance(key, str) else key
        fields = {name: {"error": error, "floor": 0} for name in CONTROLS}
        run = {"test": "test4", "method": method, "variant": variant, "title": method}
        run |= {"status": status, "score": {"cases": [{"mu": [0.3, 2.5], **fields}]}}
        runs += [run] * (1 if variant == LONGER else seeds)
    return Evidence(runs, [], {}, full_budget, paper_recipe=False)


@pytest.mark.parametrize(
    ("ours", "theirs", "full_budget", "accurate", "pinn_is_not"),
    [
        (1e-3, 0.5, True, HOLDS, HOLDS),
        (1e-3, 0.5, False, HOLDS, UNDECIDED),
        (1e-3, 1e-2, False, HOLDS, FAILS),
        (0.1, 0.5, True, FAILS, UNDECIDED),
        (0.1, 0.5, False, UNDECIDED, UNDECIDED),
    ],
)
def test_verdicts_follow_the_measurements(ours, theirs, full_budget, accurate, pinn_is_not):
    measured = evidence({"aonn": ours, "pinn": theirs}, full_budget)
    assert findings.accurate(measured, "control", "test4")[1] == accurate
    assert findings.pinn_is_inaccurate(measured, "control")[1] == pinn_is_not


@pytest.mark.parametrize(
    ("seeds", "status", "longer", "accurate", "pinn_is_not"),
    [
        (3, "stalled", 0.1, HOLDS, HOLDS),
        (3, "converged", 0.01, HOLDS, FAILS),
        (1, "converged", 0.1, HOLDS, UNDECIDED),
        (1, "stalled", 0.1, UNDECIDED, UNDECIDED),
    ],
)
def test_no_claim_holds_on_too_few_runs_or_by_too_short_a_time(
    seeds, status, longer, accurate, pinn_is_not, monkeypatch
):
    wanted = ("One training is accurate over", "PINN is not accurate")
    monkeypatch.setattr(claims, "CLAIMS", [c for c in claims.CLAIMS if c[1].startswith(wanted)])
    errors = {"aonn": 1e-3, "pinn": 0.5, ("pinn", LONGER): longer}
    judged = judge_claims(evidence(errors, True, seeds, status), ["test4"])
    assert [claim["verdict"] for claim in judged] == [pinn_is_not] * 2 + [accurate] * 2


def test_claims_without_their_runs_are_undecided():
    judged = judge_claims(evidence({}, True), [f"test{k}" for k in range(1, 6)])
    assert {(c["verdict"], "was not run" in c["measured"]) for c in judged} == {(UNDECIDED, True)}


def test_the_suite_of_boundaries_takes_the_default_call():
    cells = plan_cells(["boundaries"], {"aonn": [0]}, "standard")
    assert [cell.benchmark.name for cell in cells] == list(BOUNDARIES)
    assert {cell.title for cell in cells} == {"Default call"}
    graetz = get_benchmark("graetz").parameters
    assert set(graetz) == {(6, 1), (6, 3), (20, 1), (20, 3), (12, 2.5)}


def test_a_control_of_the_boundary_is_scored_on_its_part_alone(tmp_path):
    benchmark = get_benchmark("robin")
    (case,) = Truth(benchmark, tmp_path).cases
    on_part = case.weights_of("control") > 0
    assert case.weights_of("control").sum() == pytest.approx(4)
    assert case.objective == pytest.approx(4.96746, abs=3e-5)
    values = np.where(on_part, case.fields["control"] + 0.25, np.nan)
    error = control_error(values, case)
    assert (error.error * error.size, error.violation) == pytest.approx((0.5, 0.25))
    assert control_error(case.fields["control"], case).zeros == pytest.approx(0.25)
    few = case.thinned(100)
    assert len(few.x) == 200
    assert (few.weights.sum(), few.weights_of("control").sum()) == pytest.approx((1, 4))


def test_the_suite_in_time_takes_the_default_call_and_few_references():
    cells = plan_cells(["time"], {"aonn": [0]}, "standard")
    assert [cell.benchmark.name for cell in cells] == list(TIME)
    assert {cell.title for cell in cells} == {"Default call"}
    low, between, high = np.ravel(get_benchmark("moving").parameters)
    assert (low, high) == pytest.approx((1e-5, 1e-2))
    assert 1e-4 < between < 1e-3


@pytest.mark.parametrize(
    ("name", "objective", "squared_norm"),
    [("radiating", 2.7197988, 0.659853**2), ("schedule", 26 / (3 * np.pi**2) + 1 / 6, 1 / 3)],
)
def test_the_truth_in_time_has_every_term_of_the_cost(name, objective, squared_norm, tmp_path):
    (case,) = Truth(get_benchmark(name), tmp_path).cases
    weights = case.weights_of("control")
    assert case.objective == pytest.approx(objective, abs=2e-6)
    assert weights.sum() == pytest.approx(1)
    assert np.sum(weights * case.fields["control"] ** 2) == pytest.approx(squared_norm, rel=1e-4)


def test_an_estimate_that_is_no_number_counts_as_far_off():
    solution = SimpleNamespace(error_estimate=lambda mu: SimpleNamespace(expected=math.nan))
    (ratio,) = trained._estimate_ratios(solution, {(): Error(0.1, True, 0, 1)})
    assert ratio > ESTIMATE_FACTOR


@pytest.mark.parametrize(("end", "vanished"), [(0, 1), (math.nan, 0)])
def test_a_control_that_is_no_number_has_not_vanished(end, vanished, monkeypatch):
    def evaluate(x, mu):
        bump = np.where(np.hypot(*x.T) <= 1, np.maximum(1 - 2 * np.hypot(*x.T), 0), np.nan)
        return SimpleNamespace(control=bump * (1 if mu < 0.1 else end))

    monkeypatch.setattr(studies, "SIDE", 11)
    solution = SimpleNamespace(problem=get_benchmark("test5").problem, evaluate=evaluate)
    assert sum(peak[-1] == 0 for peak in studies.peaks(solution)["values"]) == vanished
