"""From scores to the rows of the table: one row for each test and method, over its seeds."""

import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

from aonn.choices import PAPER_TESTS
from aonn.harness.scoring.trained import CONTROLS, Scored
from aonn.harness.scoring.truth import Truth
from aonn.reference.stored import solve_times

Row = dict[str, Any]
STATUSES = ("converged", "finished", "stalled", "declined", "diverged", "failed")  # Worst last.


def _over_parameters(scored: Scored) -> dict[str, tuple[float, float]]:
    """One run's figures, each with the floor below which the reference cannot resolve it."""
    figures: dict[str, tuple[float, float]] = {}

    def add(name: str, errors: list[dict[str, Any]], key: str = "error", mean: bool = True) -> None:
        pairs = [(e[key], e["floor"] if key == "error" else 0.0) for e in errors]
        if pairs:
            figures[f"{name}_worst"] = max(pairs)
            if mean:
                figures[f"{name}_mean"] = fmean(p[0] for p in pairs), fmean(p[1] for p in pairs)

    for name in (*CONTROLS, "state", "adjoint", "objective"):
        errors = [case[name] for case in scored.score["cases"] if name in case]
        relative = [e for e in errors if e["relative"]]
        add(name if name == "objective" else f"{name}_l2", relative)
        if name != "objective":
            add(f"{name}_max", relative, "max")
        if name in CONTROLS:
            add(name, errors, mean=False)
            add(f"{name}_absolute", [e for e in errors if not e["relative"]], mean=False)
            add(f"{name}_violation", errors, "violation", mean=False)
    assert scored.run.solution is not None
    record = scored.run.solution.record
    plain = {
        "iterations": len(record["history"]),
        "weights": sum(record["weights"].values()),
        "training_seconds": record["seconds"],
        "evaluation_seconds": scored.score["evaluation_seconds"],
        "peak_memory_mb": record["peak_memory"] and record["peak_memory"] / 1e6,
        "estimate": scored.score.get("estimate"),
        **{f"residual_{name}": value for name, value in record["residuals"].items()},
    }
    return figures | {name: (value, 0.0) for name, value in plain.items() if value is not None}


def summarise(seeds: Sequence[Scored], truth: Truth) -> Row:
    """Medians over the seeds that finished. The three lists at the end name the marked columns."""
    cell, statuses = seeds[0].run.cell, [s.run.status for s in seeds]
    status = max(statuses, key=STATUSES.index)
    finished = [s for s in seeds if s.score]
    row: Row = {
        "test": cell.benchmark.name,
        "method": cell.run.method,
        "variant": cell.variant,
        "title": cell.title,
        "status": status,
        "seeds": len(seeds),
        "seeds_with_status": statuses.count(status),
        "failure": next((s.run.failure for s in seeds if s.run.failure), None),
    }
    marks: dict[str, list[str]] = {"limited": [], "contended": [], "other_machine": []}
    runs = [_over_parameters(s) for s in finished]
    for name in runs[0] if runs else ():
        values, floors = zip(*(run[name] for run in runs if name in run), strict=True)
        row[name] = median(values)
        if row[name] < median(floors):
            marks["limited"].append(name)
        if name.removesuffix("_worst") in CONTROLS:
            row[f"{name}_lowest"], row[f"{name}_highest"] = min(values), max(values)
    records = [s.run.solution.record for s in finished if s.run.solution]
    if any(record["contended"] for record in records):
        marks["contended"].append("training_seconds")
    if any(s.score["evaluation_contended"] for s in finished):
        marks["contended"].append("evaluation_seconds")
    if ratios := [ratio for s in finished for ratio in s.score.get("estimate_ratios", ())]:
        row["estimate_ratio_lowest"], row["estimate_ratio_highest"] = min(ratios), max(ratios)
    schemes = {plan["scheme"] for record in records for plan in record["rounds"]} - {None}
    schemes |= {"elements" for record in records if "handed_over" in record}
    row["steps"] = ", ".join(sorted(schemes))
    row["seeds_without_networks"] = sum(bool(record["polish"].get("alone")) for record in records)
    if records:
        _add_finite_elements(row, marks, truth, [record["machine"] for record in records])
    return row | marks


def _add_finite_elements(
    row: Row, marks: dict[str, list[str]], truth: Truth, machines: list[dict[str, Any]]
) -> None:
    """dolfin-adjoint's time for one parameter, and from how many on training is the cheaper."""
    if row["test"] in PAPER_TESTS:
        solve = solve_times(row["test"])
    elif truth.references:
        records = sorted((r.record for r in truth.references), key=lambda r: r["seconds"])
        solve = records[len(records) // 2]
    else:
        return
    row["fem_seconds"] = solve["seconds"]
    row["fem_error"] = solve["error_estimate"]["control"] / (solve["control_norm"] or 1.0)
    saved = solve["seconds"] - row["evaluation_seconds"]
    if truth.benchmark.problem.parameters and saved > 0:
        row["pays_off_at"] = math.ceil(row["training_seconds"] / saved)
    if solve["machine"]["contended"]:
        marks["contended"].append("fem_seconds")
    if marks["contended"]:
        marks["contended"].append("pays_off_at")
    if any(solve["machine"][k] != machine[k] for machine in machines for k in machine):
        marks["other_machine"] += ["fem_seconds", "pays_off_at"]


def mark_best(rows: Sequence[Row]) -> None:
    """Set each row's `best`: the controls for which it has its test's lowest error."""
    for row in rows:
        row["best"] = []
        for name in CONTROLS:
            key = f"{name}_worst"
            rivals = [other for other in rows if other["test"] == row["test"] and key in other]
            if len(rivals) > 1 and row.get(key) == min(other[key] for other in rivals):
                row["best"].append(name)


def rows_of(scored: Sequence[Scored], truth: Truth) -> list[Row]:
    """One test's rows."""
    titles = dict.fromkeys(s.run.cell.title for s in scored)
    rows = [summarise([s for s in scored if s.run.cell.title == t], truth) for t in titles]
    mark_best(rows)
    return rows
