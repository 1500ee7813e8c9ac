"""The manual's page of results. It is made from results.json, so it trains and scores nothing."""

from pathlib import Path

from aonn import storage
from aonn.errors import AonnError
from aonn.harness.reporting import formats
from aonn.harness.reporting.results import Results, as_markdown, read_results
from aonn.harness.reporting.tables import headline, ordinary
from aonn.harness.running.cache import write_text
from aonn.methods import PAPER_METHODS
from aonn.suite import PAPER_TESTS

FIGURE = "figures/test4-comparison.png"


def _command(results: Results) -> str:
    rows = results["rows"]
    seeds = {row["method"]: row["seeds"] for row in rows if not row["variant"]}
    words = [f"aonn reproduce --preset {results['preset']} --seeds {seeds['aonn']}"]
    if seeds["pinn"] != seeds["aonn"]:
        words.append(f"--baseline-seeds {seeds['pinn']}")
    if not any(row["variant"] for row in rows):
        words.append("--no-variants")
    words += [f"--set {name}={value}" for name, value in results["changes"].items()]
    if tuple(results["truth"]) != PAPER_TESTS:
        words.append(f"--tests {' '.join(results['truth'])}")
    return formats.one_line(" ".join(words))


def publish(out: Path, docs: Path, second: Path | None = None) -> str:
    """Write results.md and results.png into `docs`, and return AONN's rows for the README.

    `second` holds the results of the ordinary suite.
    """
    results = read_results(out)
    present = {(row["test"], row["method"]) for row in results["rows"]}
    if absent := [f"{t} {m}" for t in PAPER_TESTS for m in PAPER_METHODS if (t, m) not in present]:
        raise AonnError(
            f"the results in {out} lack {', '.join(absent)}; run `aonn reproduce` there with all "
            "tests and methods, which reuses the finished runs"
        )
    caption = next((f["caption"] for f in results["figures"] if f.get("file") == FIGURE), None)
    if caption is None or not (out / FIGURE).is_file():
        raise AonnError(f"{out / FIGURE} is missing; run `aonn reproduce` there again")
    with storage.atomic_write(docs / "results.png") as stream:
        stream.write((out / FIGURE).read_bytes())
    ordinary_command = ordinary_table = ""
    if second:
        rows = read_results(second)["rows"]
        ordinary_command = (
            f"    aonn reproduce --tests ordinary --seeds {rows[0]['seeds']} --out SECOND\n"
        )
        ordinary_table = f"{formats.as_markdown(ordinary(rows))}\n\n"
    page = (
        "# Results\n\n"
        "These commands generate this page. [The harness](harness.md) says how each figure is "
        "measured.\n\n"
        f"    {_command(results)} --out DIR\n"
        f"{ordinary_command}"
        f"    python benchmarks/publish_results.py DIR{' SECOND' * bool(second)}\n\n"
        f"{ordinary_table}{as_markdown(results)}\n"
        f"## Test 4\n\n{caption}\n\n![Each method's control beside dolfin-adjoint's](results.png)\n"
    )
    write_text(docs / "results.md", page)
    rows = [row for row in results["rows"] if row["method"] == "aonn"]
    return formats.as_markdown(headline(rows))
