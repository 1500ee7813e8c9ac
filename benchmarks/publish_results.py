"""Write what `aonn reproduce --out DIR` left in each DIR into docs/evidence/results.md."""

import argparse
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from aonn import storage
from aonn.choices import PAPER_METHODS, PAPER_TESTS
from aonn.errors import AonnError
from aonn.harness.reporting import formats
from aonn.harness.reporting.comparison import in_full, side_by_side, winners
from aonn.harness.reporting.digest import findings
from aonn.harness.reporting.results import Results, origins, read_results, remarks
from aonn.harness.reporting.tables import Table, number, ratios, spread, status
from aonn.harness.running.cache import write_text
from aonn.harness.running.plan import LONGER, VARIANTS
from aonn.harness.scoring.summary import Row
from aonn.suite import SUITES
from aonn.suite.scoring_parameters import SAMPLED

FIGURE = "figures/overview.png"
_BENCHMARKS, _LONGER, _PAPER = "The benchmarks", "Ten times the time", "The paper's recipe"
_HARD = "Tests on which interpolation is hard"
_SUITE_TITLES = {
    "ordinary": "Ordinary problems",
    "unseen": "Problems that were kept out of the tuning",
    "boundaries": "Problems with boundaries",
    "time": "Problems in time",
}
_ORDER = (_BENCHMARKS, _HARD, _LONGER, _PAPER, *_SUITE_TITLES.values())
_OPENING = """# Results

A neural method has three answers: its control **network**, the **unpolished** control from its
adjoint, and that with the [polish](../splines.md#the-polish), which aonn returns. The last is also
called the **recovered** control. An error is relative in L2, at the worst parameter, as the median
over the seeds. A run has **stalled** if its own estimate is above 1e-3.

Each section comes from its command, whose `DIR/report.html` has the full tables, the figures and
the verdicts on the paper's claims. [Scoring](../scoring.md) says how all this is measured.

"""
_PAPERS_FIGURES = """\
The paper gives one figure for these tests: on Test 1, AONN's control network of 781 weights reaches
1e-4. For Test 2 it has only plots, in which AONN's network is more accurate than PINN's.
"""


def default_call(rows: Sequence[Row], title: str) -> Table:
    caption = (
        'aonn.solve(problem) with nothing set. "Dropped" counts the seeds in which the polish did '
        "without the networks."
    )
    columns = {
        "status": status,
        "steps": lambda row: row["steps"],
        "error": number("control_worst"),
        "over seeds": spread("control"),
        "unpolished": number("unpolished_worst"),
        "dropped": number("seeds_without_networks", ".0f"),
        "estimate / error": ratios,
        "time (s)": number("training_seconds", ".0f"),
        "memory (MB)": number("peak_memory_mb", ".0f"),
    }
    body = [[row["test"], *(cell(row) for cell in columns.values())] for row in rows]
    return Table(title, caption, ["problem", *columns], body, labels=3)


def _command(results: Results, suite: str | None) -> str:
    rows = results["rows"]
    seeds = {row["method"]: row["seeds"] for row in rows if not row["variant"]}
    words = [f"aonn reproduce --preset {results['preset']} --seeds {seeds['aonn']}"]
    if seeds.get("pinn", seeds["aonn"]) != seeds["aonn"]:
        words.append(f"--baseline-seeds {seeds['pinn']}")
    variants = {row["variant"] for row in rows} - {""}
    if not (suite or variants - {LONGER}) and set(results["truth"]) & set(VARIANTS):
        words.append("--no-variants")
    words += ["--longer"] if LONGER in variants else []
    words += [f"--set {name}={value}" for name, value in results["changes"].items()]
    if not suite and set(seeds) != set(PAPER_METHODS):
        words.append(f"--methods {' '.join(seeds)}")
    tests = tuple(results["truth"])
    if suite and tests == SUITES[suite]:
        words.append(f"--tests {suite}")
    elif tests != PAPER_TESTS:
        words.append(f"--tests {' '.join(tests)}")
    return formats.one_line(" ".join([*words, "--out DIR"]))


def _section(table: Table, command: str, notes: list[str]) -> str:
    heading, body = formats.as_markdown(table).split("\n\n", 1)
    listed = "\n".join(f"- {formats.escape_markdown(line)}" for line in notes)
    return f"{heading}\n\n    {command}\n\n{body}\n\n{listed}\n\n"


def _benchmarks(results: Results, out: Path, docs: Path) -> str:
    present = {(row["test"], row["method"]) for row in results["rows"]}
    if absent := [f"{t} {m}" for t in PAPER_TESTS for m in PAPER_METHODS if (t, m) not in present]:
        raise AonnError(
            f"the results in {out} lack {', '.join(absent)}; run `aonn reproduce` there with all "
            "tests and methods, or with one suite, which reuses the finished runs"
        )
    if not (out / FIGURE).is_file():
        raise AonnError(f"{out / FIGURE} is missing; run `aonn reproduce` there again")
    with storage.atomic_write(docs / "results.png") as stream:
        stream.write((out / FIGURE).read_bytes())
    return _comparison(results, _BENCHMARKS) + "![Each method's error on each test](results.png)"


def _comparison(results: Results, title: str) -> str:
    """The errors side by side. Those of our own presets are followed by all measures."""
    rows = [row for row in results["comparison"] if row["variant"] in ("", LONGER)]
    notes = [*winners(rows), *findings(results["rows"], results["claims"])]
    notes += [*remarks(results), *origins(results)]
    table = side_by_side([row | {"variant": ""} for row in rows]) or in_full(rows)
    section = _section(replace(table, title=title), _command(results, None), notes)
    details = f"#{formats.as_markdown(replace(in_full(rows), title=f'{title}, in full'))}\n\n"
    return section + details * (title in (_BENCHMARKS, _HARD))


def publish(out: Path, docs: Path) -> None:
    """Replace the section of results.md in `docs` that the results in `out` belong to."""
    results, page = read_results(out), docs / "results.md"
    suite = next((k for k, names in SUITES.items() if set(names) >= set(results["truth"])), None)
    old = page.read_text("utf-8") if page.exists() else ""
    sections = {m[1]: m[0] for m in re.finditer(r"^## (.*)\n(?:(?!## ).*\n)*", old, re.MULTILINE)}
    if suite is None and results["preset"] == "paper":
        sections[_PAPER] = _comparison(results, _PAPER) + _PAPERS_FIGURES
    elif suite is None and any(row["variant"] == LONGER for row in results["rows"]):
        sections[_LONGER] = _comparison(results, _LONGER)
    elif set(results["truth"]) <= set(SAMPLED):
        sections[_HARD] = _comparison(results, _HARD)
    elif suite is None:
        sections[_BENCHMARKS] = _benchmarks(results, out, docs)
    else:
        table = default_call(results["rows"], _SUITE_TITLES[suite])
        sections[table.title] = _section(table, _command(results, suite), origins(results))
    ordered = (sections[title].rstrip() for title in _ORDER if title in sections)
    write_text(page, _OPENING + "\n\n".join(ordered) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR")
    try:
        for folder in parser.parse_args().folders:
            publish(folder, Path(__file__).resolve().parents[1] / "docs" / "evidence")
    except AonnError as error:
        sys.exit(f"error: {error}")
