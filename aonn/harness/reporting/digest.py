"""What a sweep found, in a few sentences. Each is read off the rows and the claims."""

from collections import Counter
from collections.abc import Sequence

from aonn.harness.reporting.tables import listed, neural_rows
from aonn.harness.running.plan import LONGER
from aonn.harness.scoring.summary import Row
from aonn.harness.scoring.verdicts import FAILS, HOLDS, MARGIN, UNDECIDED


def _span(rows: Sequence[Row], key: str) -> str:
    low, high = (f"{pick(row[key] for row in rows):.1e}" for pick in (min, max))
    return low if low == high else f"from {low} to {high}"


def _comparison(ours: Sequence[Row], theirs: Sequence[Row], opening: str) -> list[str]:
    """AONN's unpolished error against the lowest of the others'."""
    tests: dict[str, list[str]] = {"ahead": [], "level": [], "behind": []}
    for row in ours:
        rivals = [other for other in theirs if other["test"] == row["test"]]
        if best := min(rivals, key=lambda other: other["unpolished_worst"], default=None):
            own, other = row["unpolished_worst"], best["unpolished_worst"]
            if MARGIN * other < own:
                tests["behind"].append(f"{row['test']} ({best['title'].partition(',')[0]})")
            else:
                tests["ahead" if MARGIN * own < other else "level"].append(row["test"])
    parts = [f"{word} on {listed(names)}" for word, names in tests.items() if names]
    return [f"{opening}, AONN is {'; '.join(parts)}."] if parts else []


def findings(rows: Sequence[Row], claims: Sequence[dict[str, str]]) -> list[str]:
    scored = [row for row in neural_rows(rows) if "control_worst" in row]
    ours, sentences = [row for row in scored if row["method"] == "aonn"], []
    polished = any(row["control_worst"] != row["unpolished_worst"] for row in scored)
    if ours:
        after, before = _span(ours, "control_worst"), _span(ours, "unpolished_worst")
        sentence = f"{ours[0]['title']}: the control's error at the worst parameter is {after}."
        if polished:
            sentence += f" Before the polish, which is not the paper's, it is {before}."
        sentences.append(sentence)
    others = [row for row in scored if row["method"] != "aonn"]
    plain = [row for row in others if not row["variant"]]
    against = "Before the polish, against" if polished else "Against"
    sentences += _comparison(ours, plain, f"{against} the best other neural method")
    longer = [row for row in others if row["variant"] == LONGER]
    sentences += _comparison(ours, longer, f"Against the better baseline with {LONGER}")
    for status in ("stalled", "diverged", "failed"):
        if own := [f"{r['title']} on {r['test']}" for r in rows if r["status"] == status]:
            sentences.append(f"At least one seed {status} for {listed(own)}.")
    if counts := Counter(claim["verdict"] for claim in claims):
        sentences.append(
            f"Of the paper's claims {counts[HOLDS]} hold, {counts[FAILS]} do not, and "
            f"{counts[UNDECIDED]} are undecided by these runs."
        )
    is_scored = any("control_worst" in row for row in rows)
    return sentences + ["No run could be scored against a ground truth."] * (not is_scored)
