"""The manual's page of results. It is made from results.json, so it trains and scores nothing."""

import re
from pathlib import Path

from aonn import storage
from aonn.errors import AonnError
from aonn.harness.reporting import formats
from aonn.harness.reporting.results import Results, notes, origins, read_results
from aonn.harness.reporting.tables import default_call, headline
from aonn.harness.running.cache import write_text
from aonn.methods import PAPER_METHODS
from aonn.suite import PAPER_TESTS, SUITES

FIGURE = "figures/test4-comparison.png"
_BENCHMARKS = "The benchmarks"
_SUITE_TITLES = {
    "ordinary": "Ordinary problems",
    "boundaries": "Problems with boundaries",
    "time": "Problems in time",
}
_OPENING = """# Results

Each section comes from its command, followed by `python benchmarks/publish_results.py DIR`.
The full tables, the figures and the verdicts on the paper's claims are in `DIR/report.html`.
[The harness](harness.md) says how each figure is measured.

"""


def _command(results: Results, suite: str | None) -> str:
    rows = results["rows"]
    seeds = {row["method"]: row["seeds"] for row in rows if not row["variant"]}
    words = [f"aonn reproduce --preset {results['preset']} --seeds {seeds['aonn']}"]
    if seeds.get("pinn", seeds["aonn"]) != seeds["aonn"]:
        words.append(f"--baseline-seeds {seeds['pinn']}")
    if not (suite or any(row["variant"] for row in rows)):
        words.append("--no-variants")
    words += [f"--set {name}={value}" for name, value in results["changes"].items()]
    if not suite and set(seeds) != set(PAPER_METHODS):
        words.append(f"--methods {' '.join(seeds)}")
    tests = tuple(results["truth"])
    if suite and tests == SUITES[suite]:
        words.append(f"--tests {suite}")
    elif tests != PAPER_TESTS:
        words.append(f"--tests {' '.join(tests)}")
    return formats.one_line(" ".join([*words, "--out DIR"]))


def _section(table: formats.Table, command: str, remarks: list[str]) -> str:
    heading, body = formats.as_markdown(table).split("\n\n", 1)
    listed = "\n".join(f"- {formats.escape_markdown(line)}" for line in remarks)
    return f"{heading}\n\n    {command}\n\n{body}\n\n{listed}\n\n"


def _benchmarks(results: Results, out: Path, docs: Path) -> str:
    present = {(row["test"], row["method"]) for row in results["rows"]}
    if absent := [f"{t} {m}" for t in PAPER_TESTS for m in PAPER_METHODS if (t, m) not in present]:
        raise AonnError(
            f"the results in {out} lack {', '.join(absent)}; run `aonn reproduce` there with all "
            "tests and methods, or with one suite, which reuses the finished runs"
        )
    caption = next((f["caption"] for f in results["figures"] if f.get("file") == FIGURE), None)
    if caption is None or not (out / FIGURE).is_file():
        raise AonnError(f"{out / FIGURE} is missing; run `aonn reproduce` there again")
    with storage.atomic_write(docs / "results.png") as stream:
        stream.write((out / FIGURE).read_bytes())
    table = headline(results["rows"], _BENCHMARKS)
    figure = f"Test 4: {caption}\n\n![Each method's control beside dolfin-adjoint's](results.png)"
    return f"{_section(table, _command(results, None), notes(results))}{figure}\n\n"


def publish(out: Path, docs: Path) -> None:
    """Replace the section of results.md in `docs` that the results in `out` belong to."""
    results, page = read_results(out), docs / "results.md"
    suite = next((k for k, names in SUITES.items() if set(names) >= set(results["truth"])), None)
    old = page.read_text("utf-8") if page.exists() else ""
    sections = {m[1]: m[0] for m in re.finditer(r"^## (.*)\n(?:(?!## ).*\n)*", old, re.MULTILINE)}
    if suite is None:
        sections[_BENCHMARKS] = _benchmarks(results, out, docs)
    else:
        table = default_call(results["rows"], _SUITE_TITLES[suite])
        sections[table.title] = _section(table, _command(results, suite), origins(results["runs"]))
    ordered = (
        sections[k].rstrip() for k in (_BENCHMARKS, *_SUITE_TITLES.values()) if k in sections
    )
    write_text(page, _OPENING + "\n\n".join(ordered) + "\n")
