"""results.json, from which every table, the report and the manual's page are made."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from aonn.harness.reporting import formats
from aonn.harness.reporting.claims import claims_table
from aonn.harness.reporting.tables import CONTROL_NAMES, all_tables
from aonn.harness.running.cache import write_text
from aonn.harness.scoring.trained import Scored

FORMAT = 2
FILE = "results.json"

Results = dict[str, Any]


def describe_run(scored: Scored, out: Path) -> dict[str, Any]:
    """A run's record and score. Its loss history stays in its own folder."""
    run, cell = scored.run, scored.run.cell
    record = dict(run.solution.record) if run.solution else {}
    history = record.pop("history", ())
    return {
        "test": cell.benchmark.name,
        "variant": cell.variant,
        "title": cell.title,
        **{name: value for name, value in record.items() if name not in ("signature", "hints")},
        "method": cell.run.method,
        "seed": cell.run.seed,
        "status": run.status,
        "failure": run.failure,
        "iterations": len(history),
        "folder": run.folder.relative_to(out).as_posix(),
        "score": scored.score,
    }


def notes(results: Results) -> list[str]:
    """What a reader of the tables has to know, in sentences."""
    runs, changes = results["runs"], results["changes"]
    changed = ", ".join(f"{name}={value}" for name, value in changes.items())
    lines = [f"Preset: {results['preset']}{f', changed by {changed}' if changed else ''}."]
    lines += [f"{test} is scored against {truth}." for test, truth in results["truth"].items()]
    others = [run.get("settings", {}) for run in runs if run["method"] != "aonn"]
    if any(settings.get("seconds") for settings in others):
        lines.append(
            "The other methods train for as long as AONN did with the same seed, its set-up and "
            "its fit of the control network included. Unless their size was set, the baselines "
            "have networks that were tuned for them."
        )
    elif any(settings.get("match_work") for settings in others):
        lines.append("The other methods have the modelled arithmetic of AONN's iterations.")
    if any("slices" in run.get("polish", ()) for run in runs):
        lines.append(
            "Every method's state and adjoint get the same Galerkin polish, which is not the "
            "paper's. Compare the methods themselves by the unpolished and the network controls."
        )
    if any(run["status"] == "stalled" for run in runs):
        lines.append("A stalled run used up its budget with an estimated error above its preset's.")
    return lines + remarks(results["rows"]) + origins(runs)


def remarks(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Where another method beats AONN, and what failed."""
    lines = []
    for name, word in CONTROL_NAMES.items():
        scored = {row["test"] for row in rows if row["method"] == "aonn" and f"{name}_worst" in row}
        wins = [
            f"{row['test']} ({row['title']})"
            for row in rows
            if name in row["best"] and row["method"] != "aonn" and row["test"] in scored
        ]
        if wins:
            lines.append(f"Another method beats AONN's {word} control on {', '.join(wins)}.")
    failed = (row for row in rows if row["failure"])
    return lines + [f"{r['test']} {r['title']} {r['status']}: {r['failure']}" for r in failed]


def origins(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = []
    for run in (run for run in runs if "machine" in run):
        machine, versions = run["machine"], ", ".join(map(" ".join, run["versions"].items()))
        commit = run["commit"] or "none"
        lines.append(
            f"Trained on {machine['cpu']} ({machine['cores']} cores, {machine['system']}), device "
            f"{run['device']}, threads {run['threads']}; {versions}; "
            f"commit {commit[:10]}{commit[40:]}."
        )
    return list(dict.fromkeys(lines))


def as_markdown(results: Results) -> str:
    """The summary, the notes, the other tables and the claims."""
    summary, *tables = all_tables(results["rows"])
    if results["claims"]:
        tables.append(claims_table(results["claims"]))
    listed = "\n".join(f"- {formats.escape_markdown(line)}" for line in notes(results))
    sections = [formats.as_markdown(summary), listed, *map(formats.as_markdown, tables)]
    return "\n\n".join(sections) + "\n"


def write_results(results: Results, out: Path) -> None:
    write_text(out / FILE, json.dumps({"format": FORMAT, **results}, indent=1) + "\n")
    write_text(out / "results.csv", formats.as_csv(results["rows"]))
    write_text(out / "results.md", f"# Results\n\n{as_markdown(results)}")
    latex = "\n\n".join(map(formats.as_latex, all_tables(results["rows"])))
    write_text(out / "results.tex", latex + "\n")
