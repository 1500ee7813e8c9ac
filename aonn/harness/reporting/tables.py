"""The tables, as text cells that every format shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from aonn.harness.scoring.summary import Row

MARKS = {
    "limited": ("*", "limited by the reference: under three times its own error estimate"),
    "contended": ("~", "timed while other work competed for the machine"),
    "other_machine": ("^", "compared with solves that were timed on another machine"),
}
CONTROL_NAMES = {"control": "recovered", "unpolished": "unpolished", "network": "network"}

TERMS = (
    "An error is that of the control, relative in L2, at the worst parameter, as the median over "
    "the seeds. Where the optimal control is zero or, in Tests 4 and 5, has a norm below 1, it is "
    "absolute.",
    "A neural method has three answers. Its own is the control network, which the paper shows. "
    'The control from its adjoint is also called "unpolished". With the polish, a correction by '
    'splines that is not the paper\'s, it is the "recovered" control that aonn returns.',
    "Elements solve for all parameters at once. Fresh solves are by elements too, one for each "
    "query. The supervised network is fitted to such solves, which count in its time.",
    "A run has stalled if its own estimate of the error is above its preset's limit.",
)

Column = Callable[[Row], str]


@dataclass(frozen=True)
class Table:
    """The first `labels` columns hold words, and the rest numbers."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 2

    @property
    def legend(self) -> list[str]:
        """The meanings of the marks that occur."""
        numbers = "".join(cell for row in self.rows for cell in row[self.labels :])
        return [f"{mark} {meaning}" for mark, meaning in MARKS.values() if mark in numbers]


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def number(key: str, layout: str = ".1e", factor: float = 1) -> Column:
    def cell(row: Row) -> str:
        if row.get(key) is None:
            return "-"
        marks = "".join(mark for name, (mark, _) in MARKS.items() if key in row[name])
        return (format(row[key] * factor, layout) if row[key] else "0") + marks

    return cell


def status(row: Row) -> str:
    count, seeds = row["seeds_with_status"], row["seeds"]
    return row["status"] + ("" if count == seeds else f" ({count} of {seeds})")


def spread(name: str) -> Column:
    def cell(row: Row) -> str:
        if row["seeds"] == 1 or f"{name}_worst" not in row:
            return "-"
        return f"{row[f'{name}_worst_lowest']:.1e} to {row[f'{name}_worst_highest']:.1e}"

    return cell


def ratios(row: Row) -> str:
    if "estimate_ratio_lowest" not in row:
        return "-"
    return f"{row['estimate_ratio_lowest']:.2f} to {row['estimate_ratio_highest']:.2f}"


def _best(row: Row) -> str:
    names = [CONTROL_NAMES[name] for name in row["best"]]
    return "all" if len(names) == len(CONTROL_NAMES) else ", ".join(names)


def _errors(name: str, prefix: str = "") -> dict[str, Column]:
    return {
        f"{prefix}{title} {over}": number(f"{name}_{norm}_{over}")
        for norm, title in (("l2", "L2"), ("max", "max"))
        for over in ("mean", "worst")
    }


def _table(title: str, caption: str, rows: Sequence[Row], columns: dict[str, Column]) -> Table:
    body = [[row["test"], row["title"], *(cell(row) for cell in columns.values())] for row in rows]
    labels = 2 + len({"status", "best"} & set(columns))
    return Table(title, caption, ["test", "method", *columns], body, labels)


def _control_table(name: str, title: str, what: str, rows: Sequence[Row]) -> Table:
    caption = (
        f"Relative errors of {what}, mean and worst over the parameters. Small controls have the "
        "absolute L2 error instead. The violation is the largest distance from the admissible set."
    )
    columns = {
        **_errors(name),
        "absolute": number(f"{name}_absolute_worst"),
        "violation": number(f"{name}_violation_worst"),
        **({"worst, over seeds": spread(name)} if any(r["seeds"] > 1 for r in rows) else {}),
    }
    return _table(title, caption, rows, columns)


def headline(rows: Sequence[Row]) -> Table:
    caption = (
        "L2 error of the control at the worst parameter, for the control recovered from the "
        "adjoint, for the same before the polish, and for the control network, as the median over "
        "the seeds. It is relative, except where the optimal control is zero or, in Tests 4 and 5, "
        'has a norm below 1. "best" marks the lowest error of a test. "estimate / error" is the '
        "range of that ratio, at a few parameters whose error the truth resolves."
    )
    several_seeds = any(row["seeds"] > 1 for row in rows)
    columns = {
        "status": status,
        "best": _best,
        "recovered": number("control_worst"),
        "unpolished": number("unpolished_worst"),
        "network": number("network_worst"),
        "seeds": number("seeds", ".0f"),
        **({"recovered, over seeds": spread("control")} if several_seeds else {}),
        "estimate / error": ratios,
        "iterations": number("iterations", ".0f"),
        "training (s)": number("training_seconds", ".1f"),
    }
    return _table("The neural methods", caption, rows, columns)


def neural_rows(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not row.get("control_only")]


def all_tables(rows: Sequence[Row]) -> list[Table]:
    """Of our own neural runs: the summary, then the details."""
    if not (rows := neural_rows(rows)):
        return []
    tables = [headline(rows)]
    if scored := [row for row in rows if "residual_state" not in row or "control_worst" in row]:
        others = _errors("state", "state ") | _errors("adjoint", "adjoint ")
        others |= {"J mean": number("objective_mean"), "J worst": number("objective_worst")}
        caption = "Relative errors, mean and worst over the parameters where the truth is not zero."
        tables += [
            _control_table(
                "control", "Recovered control", "the control recovered from the adjoint", scored
            ),
            _control_table("network", "Control network", "the control network", scored),
            _table("State, adjoint and objective", caption, scored, others),
        ]
    if unscored := [row for row in rows if row not in scored]:
        caption = (
            "These are not measured errors: relative residuals at fresh points, and the worst "
            "estimate of the recovered control's relative error."
        )
        columns = {name: number(f"residual_{name}") for name in ("state", "adjoint", "variational")}
        columns["estimate"] = number("estimate")
        tables.append(_table("Without a reference", caption, unscored, columns))
    caption = (
        "Evaluation is of all fields at one parameter and 65,536 points. dolfin-adjoint's time "
        "and estimated relative error are for one parameter on its default mesh. The number of "
        "parameters at which training pays off is extrapolated from them, at unequal accuracy."
    )
    columns = {
        "weights": number("weights", ".0f"),
        "training (s)": number("training_seconds", ".1f"),
        "evaluation (ms)": number("evaluation_seconds", ".0f", 1000),
        "memory (MB)": number("peak_memory_mb", ".0f"),
        "dolfin-adjoint (s)": number("fem_seconds", ".1f"),
        "its error": number("fem_error"),
        "pays off at": number("pays_off_at", ".0f"),
    }
    return [*tables, _table("Cost", caption, rows, columns)]
