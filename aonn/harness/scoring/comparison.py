"""The table of methods: a row for each test and answer, over the seeds, from results alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from aonn.choices import FRESH, METHODS
from aonn.harness.running.plan import DEFAULT_CALL
from aonn.harness.scoring.scores import Error
from aonn.harness.scoring.shared import FROM_ADJOINT, POLISHED, Answer, Origin, Result
from aonn.harness.scoring.summary import STATUSES, Row
from aonn.harness.scoring.version import Subject

LEVELS = {"to_1e-2": 1e-2, "to_1e-3": 1e-3, "to_1e-4": 1e-4}  # Columns of the time to an error.
_FIGURES = "error", "mean", "violation", "excess_cost", "seconds", "query_seconds"


def result_of_run(run: Mapping[str, Any], subject: Subject) -> Result:
    """For a neural run as results.json has it, in any format."""
    origin = None
    if "machine" in run:
        facts = {key: run[key] for key in ("device", "threads", "versions", "commit", "contended")}
        origin = Origin(**run["machine"], **facts)
    answers = list(_answers(run)) if run["score"].get("cases") else []
    stated = run["method"], run["title"], run["seed"], run["status"]
    return Result(subject, *stated, origin, answers, run["failure"])


def _answers(run: Mapping[str, Any]) -> Iterator[Answer]:
    score = run["score"]
    history = [[entry["seconds"], entry["error"]] for entry in score["history"]]
    is_polished = "skipped" not in run.get("polish", {"skipped": ""})
    trained = history[: len(history) - is_polished]

    def answer(name: str, label: str, seconds: float, progress: list[list[float]]) -> Answer:
        errors = [Error(**case.get(name, case["control"])) for case in score["cases"]]
        more = score.get("answers", {}).get(name, {})
        return Answer.of(label, errors, seconds=seconds, progress=progress, **more)

    if run["title"] == DEFAULT_CALL:
        yield answer("control", "", run["seconds"], trained if is_polished else trained[:-1])
        return
    if "network" in score["cases"][0]:
        ends = [own["trained_at"] for own in run.get("rounds", ()) if own.get("trained_at")]
        yield answer("network", "", max(ends, default=run["seconds"]), [])
    yield answer("unpolished", FROM_ADJOINT, trained[-1][0], trained[:-1])
    if is_polished:
        yield answer("control", POLISHED, run["seconds"], trained)


def time_to(answer: Answer, level: float) -> float:
    """The training after which the error stays within `level`, and one query. Infinite if none."""
    if answer.seconds is None or answer.error > level:
        return math.inf
    seconds = answer.seconds
    for earlier, error in reversed(answer.progress):
        if error > level:
            break
        seconds = min(seconds, earlier)
    return seconds + (answer.query_seconds or 0.0)


def rank_of(row: Row) -> int:
    return {FROM_ADJOINT: 1, POLISHED: 2}.get(row["label"], 0)


def compare(results: Sequence[Result]) -> list[Row]:
    """The methods' own answers come first within each test, and those with the polish last."""
    rows = []
    for test in dict.fromkeys(result.subject.test for result in results):
        own, groups = [r for r in results if r.subject.test == test], dict[str, list[Result]]()
        for result in own:
            groups.setdefault(result.title, []).append(result)
        fresh = next((r for r in own if r.method == FRESH and r.answers), None)
        found = [row for seeds in groups.values() for row in _rows(seeds, fresh)]
        rows += sorted(found, key=rank_of)
    return rows


def _rows(seeds: Sequence[Result], fresh: Result | None) -> Iterator[Row]:
    labels = dict.fromkeys(answer.label for result in seeds for answer in result.answers) or [""]
    for label in labels:
        answers = [answer for result in seeds for answer in result.answers if answer.label == label]
        # A neural run's own verdict is on its last answer.
        is_last = label == [*labels][-1]
        statuses = [r.status if is_last or not r.answers else "finished" for r in seeds]
        status = max(statuses, key=lambda own: STATUSES.index(own) if own in STATUSES else 0)
        row: Row = {
            "test": seeds[0].subject.test,
            "method": seeds[0].method,
            "title": ", ".join(filter(None, [seeds[0].title, label])),
            "run": seeds[0].title,
            "variant": seeds[0].title.partition(", ")[2] if seeds[0].method in METHODS else "",
            "label": label,
            "status": status,
            "seeds": len(seeds),
            "seeds_with_status": statuses.count(status),
        }
        row |= _figures(answers)
        origins = [result.origin for result in seeds if result.origin]
        times = ["seconds", "query_seconds", *LEVELS, "repays_at"]
        row["contended"] = times if any(origin.contended for origin in origins) else []
        yield row | _repayment(row, origins, fresh)


def _figures(answers: Sequence[Answer]) -> Row:
    row: Row = {"limited": []}
    for name in _FIGURES:
        if values := [value for own in answers if (value := getattr(own, name)) is not None]:
            row[name] = median(values)
            if abs(row[name]) < median(own.floors.get(name, 0.0) for own in answers):
                row["limited"].append(name)
    if answers:
        errors = [own.error for own in answers]
        row["error_lowest"], row["error_highest"] = min(errors), max(errors)
    for name, level in LEVELS.items() if answers else ():
        if math.isfinite(seconds := median(time_to(own, level) for own in answers)):
            row[name] = seconds
        elif "error" in row["limited"]:  # It may have got there, for all that the truth can tell.
            row["limited"].append(name)
    return row


def _repayment(row: Row, origins: Sequence[Origin], fresh: Result | None) -> Row:
    """From how many queries on training once is faster than a fresh solve for each."""
    found: Row = {"other_machine": []}
    if fresh is None or row["method"] == FRESH or not {"seconds", "query_seconds"} <= row.keys():
        return found
    saved = (fresh.answers[0].query_seconds or 0.0) - row["query_seconds"]
    found["repays_at"] = max(math.ceil(row["seconds"] / saved), 1) if saved > 0 else None
    if fresh.origin and any(origin.machine != fresh.origin.machine for origin in origins):
        found["other_machine"].append("repays_at")
    return found


def as_summary_row(row: Row) -> Row:
    """Under the names that the rows of our neural methods have."""
    names = {"error": "control_worst", "mean": "control_l2_mean", "seconds": "training_seconds"}
    names |= {"violation": "control_violation_worst"}
    kept = "test", "method", "title", "status", "seeds", "seeds_with_status"
    summary: Row = {key: row[key] for key in kept} | {"variant": "", "failure": None, "best": []}
    summary["control_only"] = True
    summary |= {new: row[old] for old, new in names.items() if old in row}
    marks = "limited", "contended", "other_machine"
    return summary | {mark: [names[key] for key in row[mark] if key in names] for mark in marks}
