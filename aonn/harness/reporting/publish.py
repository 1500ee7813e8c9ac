"""The manual's page of results. It is made from results.json, so it trains and scores nothing."""

from collections.abc import Mapping
from pathlib import Path

from aonn import storage
from aonn.errors import AonnError
from aonn.harness.reporting import formats
from aonn.harness.reporting.results import Results, as_markdown, read_results
from aonn.harness.reporting.tables import default_call, headline
from aonn.harness.running.cache import write_text
from aonn.methods import PAPER_METHODS
from aonn.suite import PAPER_TESTS, SUITES

FIGURE = "figures/test4-comparison.png"
_SUITE_TITLES = {
    "ordinary": "Ordinary problems",
    "boundaries": "Problems with boundaries",
    "time": "Problems in time",
}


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


def publish(out: Path, docs: Path, suites: Mapping[str, Path] | None = None) -> str:
    """Write results.md and results.png into `docs`, and return AONN's rows for the README.

    `suites` has the folder with the results of each suite, by its name.
    """
    results, suites = read_results(out), suites or {}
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
    commands = tables = ""
    for suite, folder in suites.items():
        rows = read_results(folder)["rows"]
        if not rows or {row["test"] for row in rows} - set(SUITES[suite]):
            raise AonnError(f"{folder} does not hold the results of `--tests {suite}`")
        commands += f"    aonn reproduce --tests {suite} --seeds {rows[0]['seeds']} "
        commands += f"--out {suite.upper()}\n"
        tables += f"{formats.as_markdown(default_call(rows, _SUITE_TITLES[suite]))}\n\n"
    folders = " ".join(["DIR", *map(str.upper, suites)])
    page = (
        "# Results\n\n"
        "These commands generate this page. [The harness](harness.md) says how each figure is "
        "measured.\n\n"
        f"    {_command(results)} --out DIR\n"
        f"{commands}"
        f"    python benchmarks/publish_results.py {folders}\n\n"
        f"{tables}{as_markdown(results)}\n"
        f"## Test 4\n\n{caption}\n\n![Each method's control beside dolfin-adjoint's](results.png)\n"
    )
    write_text(docs / "results.md", page)
    rows = [row for row in results["rows"] if row["method"] == "aonn"]
    return formats.as_markdown(headline(rows))
