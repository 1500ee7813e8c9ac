"""The tables and sentences that compare all methods, ours and others'."""

from collections.abc import Sequence

from aonn.harness.reporting.tables import Column, Table, listed, number, status
from aonn.harness.scoring.comparison import LEVELS, rank_of
from aonn.harness.scoring.shared import POLISHED
from aonn.harness.scoring.summary import Row

_WIDEST = 9  # Tests that fit side by side.
SOUND = "converged", "finished"

_ANSWERS = (
    "A neural method's own answer is its control network, as in the paper. The control from its "
    "adjoint, and that with the polish by splines, have rows of their own."
)
_ERROR = (
    "The control's L2 error at the worst parameter, as the median over the seeds. It is relative, "
    "except where the optimal control is zero or, in Tests 4 and 5, has a norm below 1."
)
COLUMNS = (
    "The excess cost is J of the control, with its state solved anew, over the optimal J, less 1, "
    "at the worst parameter. It is negative only if the control violates its bounds. A query is "
    "for the scoring points of one parameter. The time to an error is the training until the error "
    'stays within it, and one query. "Repays at" is the number of queries from which training once '
    "is faster than a fresh solve for each. It is extrapolated, and the two differ in accuracy."
)


def _seconds(key: str) -> Column:
    def cell(row: Row) -> str:
        if key not in row:
            return "-" + "*" * (key in row["limited"])
        return number(key, ".0f" if row[key] >= 10 else ".2g")(row)

    return cell


def _repays(row: Row) -> str:
    return "never" if row.get("repays_at", 0) is None else number("repays_at", ",.0f")(row)


def _milliseconds(row: Row) -> str:
    return number("query_seconds", ".0f" if row.get("query_seconds", 0) >= 0.01 else ".2g", 1e3)(
        row
    )


_MEASURES: dict[str, Column] = {
    "error": number("error"),
    "mean": number("mean"),
    "excess cost": number("excess_cost"),
    "training (s)": _seconds("seconds"),
    "query (ms)": _milliseconds,
    **{f"{key.replace('_', ' ')} (s)": _seconds(key) for key in LEVELS},
    "repays at": _repays,
}


def _measures(rows: Sequence[Row]) -> dict[str, Column]:
    """Without the columns that no row has."""
    return {name: cell for name, cell in _MEASURES.items() if {*map(cell, rows)} != {"-"}}


def of_one_test(rows: Sequence[Row]) -> Table:
    body, columns = [], _measures(rows)
    for row in rows:
        remark = "" if row["status"] in SOUND else f" ({status(row)})"
        body.append([row["title"] + remark, *(cell(row) for cell in columns.values())])
    return Table("", "", ["method", *columns], body, labels=1)


def in_full(rows: Sequence[Row]) -> Table:
    columns = _measures(rows)
    body = [
        [row["test"], row["title"], status(row), *(cell(row) for cell in columns.values())]
        for row in rows
    ]
    header = ["test", "method", "status", *columns]
    return Table("Methods", f"{_ERROR} {_ANSWERS} {COLUMNS}", header, body, labels=3)


def side_by_side(rows: Sequence[Row]) -> Table | None:
    """A row for each method and a column for each test, unless there is one test or too many."""
    tests = list(dict.fromkeys(row["test"] for row in rows))
    if not 1 < len(tests) <= _WIDEST:
        return None
    cells = {(row["title"], row["test"]): number("error")(row) for row in rows}
    plain = (row for row in sorted(rows, key=rank_of) if not row["variant"])
    body = [
        [title, *(cells.get((title, test), "-") for test in tests)]
        for title in dict.fromkeys(row["title"] for row in plain)
    ]
    return Table("Errors by method", f"{_ERROR} {_ANSWERS}", ["method", *tests], body, labels=1)


def comparisons(rows: Sequence[Row]) -> list[Table]:
    return [table for table in (side_by_side(rows), in_full(rows)) if table]


def winners(rows: Sequence[Row]) -> list[str]:
    """Who has the lowest error on each test: without the polish, and with it if that differs."""
    scored = [row for row in rows if "error" in row]
    own = _lowest([row for row in scored if row["label"] != POLISHED])
    sentences = [f"The lowest error without the polish: {own}."] * bool(own)
    if (overall := _lowest(scored)) != own:
        sentences.append(f"The lowest error of all: {overall}.")
    return sentences


def _lowest(rows: Sequence[Row]) -> str:
    """The truth cannot rank errors that it does not resolve, so those tie."""
    wins: dict[str, list[str]] = {}
    for test in dict.fromkeys(row["test"] for row in rows):
        own = [row for row in rows if row["test"] == test]
        if len({row["run"] for row in own}) > 1:
            best = min(own, key=lambda row: row["error"])
            tied = [row for row in own if "error" in row["limited"]]
            many = f"{len(tied)} answers that the reference cannot tell apart"
            name = many if best in tied and len(tied) > 1 else best["title"]
            wins.setdefault(name, []).append(test)
    return "; ".join(f"{name} on {listed(tests)}" for name, tests in wins.items())
