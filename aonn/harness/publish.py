"""The manual's page of results. It is made from results.json, so it trains and scores nothing."""

from pathlib import Path

from aonn import storage
from aonn.errors import AonnError
from aonn.harness import formats
from aonn.harness.cache import write_text
from aonn.harness.results import Results, as_markdown, read_results
from aonn.harness.tables import headline
from aonn.methods import METHODS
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


def publish(out: Path, docs: Path) -> str:
    """Write results.md and results.png into `docs`, and return AONN's rows for the README."""
    results = read_results(out)
    present = {(row["test"], row["method"]) for row in results["rows"]}
    if absent := [f"{t} {m}" for t in PAPER_TESTS for m in METHODS if (t, m) not in present]:
        raise AonnError(
            f"the results in {out} lack {', '.join(absent)}; run `aonn reproduce` there with all "
            "tests and methods, which reuses the finished runs"
        )
    caption = next((f["caption"] for f in results["figures"] if f.get("file") == FIGURE), None)
    if caption is None or not (out / FIGURE).is_file():
        raise AonnError(f"{out / FIGURE} is missing; run `aonn reproduce` there again")
    with storage.atomic_write(docs / "results.png") as stream:
        stream.write((out / FIGURE).read_bytes())
    page = (
        "# Results\n\n"
        "These commands generate this page. [The harness](harness.md) says how each figure is "
        "measured.\n\n"
        f"    {_command(results)} --out DIR\n"
        "    python benchmarks/publish_results.py DIR\n\n"
        f"{as_markdown(results)}\n"
        f"## Test 4\n\n{caption}\n\n![Each method's control beside dolfin-adjoint's](results.png)\n"
    )
    write_text(docs / "results.md", page)
    rows = [row for row in results["rows"] if row["method"] == "aonn"]
    return formats.as_markdown(headline(rows))
