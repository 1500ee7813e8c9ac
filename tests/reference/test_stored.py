"""The references that ship with the package."""

import csv
import shutil
from math import pi
from pathlib import Path

import numpy as np
import pytest

import aonn
from aonn import AonnError, storage
from aonn.choices import PAPER_TESTS
from aonn.reference import fingerprint, stored
from aonn.reference.solutions.distance import distances
from aonn.reference.solve import solve_reference, solve_statement
from aonn.suite import get_problem


@pytest.fixture(scope="module")
def references():
    return {name: {r.mu: r for r in stored.stored_references(name)} for name in stored.STORED}


@pytest.fixture
def store(tmp_path):
    return Path(shutil.copytree(stored.DATA, tmp_path / "data"))


def independent_rows(name):
    lines = Path(__file__).with_name(f"independent_{name}.csv").read_text().splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        yield tuple(float(value) for key, value in row.items() if key.startswith("mu")), row


def test_the_store_is_current_and_under_ten_megabytes():
    assert stored.outdated() == []
    files = set(stored.DATA.rglob("*.npz"))
    assert files == {entry.path for entry in stored.entries()}
    assert sum(file.stat().st_size for file in files) < 10e6


@pytest.mark.parametrize(("name", "count"), [("test4", 16), ("test5", 9)])
def test_agreement_with_an_independent_solver(references, name, count):
    rows = dict(independent_rows(name))
    assert len(rows) == count
    for mu, row in rows.items():
        record = references[name][mu].record
        assert record["objective"] == pytest.approx(float(row["J"]), rel=1e-4)
        expected = float(row["half_u_squared"])
        assert record["half_control_squared"] == pytest.approx(expected, rel=3e-4, abs=1e-4)


def test_the_control_is_not_zero_where_the_published_one_is(references):
    rows = independent_rows("test4")
    wrong = {mu: row for mu, row in rows if mu[1] > 1 and row["authors_half_u_squared"] == "0"}
    assert len(wrong) == 3
    for mu, row in wrong.items():
        assert references["test4"][mu].record["control_norm"] > 0.25
        assert references["test4"][mu].objective() < float(row["authors_J"])


def test_a_cool_target_needs_no_control(references):
    cool = [reference for mu, reference in references["test4"].items() if mu[1] <= 1]
    assert len(cool) == 5
    for reference in cool:
        radius, heat = reference.mu
        exact = (heat - 1) ** 2 * (1 - pi * radius**2) / 2
        assert reference.objective() == pytest.approx(exact, rel=1e-6)
        assert np.abs(reference.node_values().control).max() < 1e-6


@pytest.mark.parametrize("name", stored.STORED)
def test_fields_match_their_record(references, name):
    """The record comes from the UFL file, and the evaluated control from aonn's statement."""
    for mu, reference in references[name].items():
        record, (points, weights) = reference.record, reference.quadrature()
        assert weights.sum() == pytest.approx(2 - pi * mu[0] ** 2 if name == "test4" else pi, 1e-6)
        norm = np.sqrt(weights @ reference.evaluate(points).control ** 2)
        scale = max(record["control_norm"], 1)
        assert abs(norm - record["control_norm"]) < 1e-4 * scale
        assert record["error_estimate"]["control"] < 3e-4 * scale
        assert record["stationarity"] <= record["tolerance"]
        assert {"dolfin", "dolfin-adjoint", "gmsh"} <= set(record["versions"])


@pytest.mark.parametrize("name", PAPER_TESTS)
def test_solve_times_name_their_machine(name):
    record = stored.solve_times(name)
    assert record["seconds"] > 0
    assert record["machine"]["cpu"]
    assert isinstance(record["machine"]["contended"], bool)


@pytest.mark.fenics
@pytest.mark.parametrize(
    ("name", "mu"),
    [("test4", (0.3, 2.5)), ("test4", (0.45, 1.1666667)), ("test5", (0.016,)), ("test5", (0.095,))],
)
def test_a_live_coarse_solve_agrees_and_knows_its_error(references, name, mu):
    live = solve_reference(name, mu, mesh_size=0.07)
    gaps, sizes = distances(live, references[name][mu])
    assert gaps["control"] < 2e-3 * max(sizes["control"], 1)
    assert gaps["objective"] < 1e-4 * sizes["objective"]
    for role in ("control", "state", "adjoint"):
        assert gaps[role] < live.record["error_estimate"][role] < 5 * gaps[role]


@pytest.mark.fenics
@pytest.mark.parametrize(("name", "mu"), [("test4", (0.3, 2.5)), ("test5", (0.064,))])
def test_the_solve_from_the_statement_agrees_with_the_ufl_file(references, name, mu):
    gaps, sizes = distances(solve_statement(get_problem(name), mu), references[name][mu])
    assert gaps["control"] < 5e-4 * sizes["control"]
    assert gaps["state"] < 5e-4 * sizes["state"]
    assert gaps["objective"] < 1e-5 * sizes["objective"]


def restated(problem, **changes):
    changed = aonn.Problem.from_dict(problem.to_dict())
    vars(changed).update(changes)
    return changed


def test_a_changed_statement_is_detected(monkeypatch):
    changed = restated(get_problem("test4"), admissible=aonn.Box(0, 9.9))
    monkeypatch.setattr(stored, "get_problem", lambda name: changed)
    with pytest.raises(AonnError, match=r"stale: the statement of test4 .* --regenerate"):
        stored.stored_references("test4")


def test_a_changed_hint_is_no_change(monkeypatch):
    problem = get_problem("test5")
    hinted = restated(problem, hints=aonn.Hints(weight=2 + problem.domain.x[0]))
    monkeypatch.setattr(stored, "get_problem", lambda name: hinted)
    assert len(stored.stored_references("test5")) == len(stored.STORED["test5"])


def test_changed_forms_are_detected_and_changed_comments_are_not(monkeypatch, tmp_path):
    shutil.copytree(fingerprint.SOLVERS / "problems", tmp_path / "problems")
    monkeypatch.setattr(fingerprint, "SOLVERS", tmp_path)

    def edit(name, old, new):
        file = tmp_path / "problems" / f"{name}.py"
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))

    edit("test5", '"""Test 5', '# A comment.\n\n"""The fifth test')
    assert stored.stored_references("test5")
    edit("test5", "alpha=0.002", "alpha=0.003")
    with pytest.raises(AonnError, match="stale: the finite element forms of test5"):
        stored.stored_references("test5")
    edit("test1", "ALPHA = 0.01", "ALPHA = 0.02")
    with pytest.raises(AonnError, match="stale: the finite element forms of test2"):
        stored.solve_times("test2")


def test_only_missing_damaged_or_stale_entries_are_outdated(store):
    missing, damaged, stale = (entry.path for entry in stored.entries(store)[:3])
    missing.unlink()
    damaged.write_bytes(damaged.read_bytes()[:1000])
    manifest, arrays = storage.read_archive(stale)
    storage.write_archive(stale, {**manifest, "forms": "other"}, arrays, compress=False)
    assert [entry.path for entry in stored.outdated(store)] == [missing, damaged, stale]
    with pytest.raises(AonnError, match="is missing; run `aonn reference --regenerate`"):
        stored.stored_references("test4", store)


def test_a_problem_without_stored_references_is_named():
    with pytest.raises(AonnError, match="choose from test4, test5"):
        stored.stored_references("test1")
