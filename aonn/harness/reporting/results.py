"""results.json, from which every table, the report and the manual's page are made."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aonn import storage
from aonn.errors import AonnError
from aonn.harness.reporting import formats
from aonn.harness.reporting.claims import claims_table
from aonn.harness.reporting.comparison import comparisons
from aonn.harness.reporting.tables import all_tables
from aonn.harness.running.cache import write_text
from aonn.harness.scoring.trained import Scored

FORMAT = 3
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


def no_results() -> Results:
    empty: Results = {"preset": None, "changes": {}, "truth": {}, "subjects": {}}
    return empty | {name: [] for name in ("rows", "claims", "figures", "runs", "others")}


def read_results(out: Path) -> Results:
    path = out / FILE
    if not path.is_file():
        raise AonnError(f"{path} does not exist; `aonn reproduce --out {out}` writes it")
    with storage.reading(path):
        results = json.loads(path.read_bytes())
        if results["format"] > FORMAT:
            raise AonnError(f"{path} has format {results['format']}; upgrade aonn to read it")
        if results.pop("format") == 1:  # Its estimate was the bound from the residuals.
            for row in (row for row in results["rows"] if "estimate" in row):
                row["bound"] = row.pop("estimate")
        return results


def notes(results: Results) -> list[str]:
    """What a reader of the tables has to know, in sentences."""
    runs, changes = results["runs"], results["changes"]
    changed = ", ".join(f"{name}={value}" for name, value in changes.items())
    lines = [f"Preset: {results['preset']}{f', changed by {changed}' if changed else ''}."]
    lines = lines if results["preset"] else []
    lines += [f"{k} is scored against {own['truth']}." for k, own in results["subjects"].items()]
    others = [run.get("settings", {}) for run in runs if run["method"] != "aonn"]
    if any(settings.get("seconds") for settings in others):
        lines.append(
            "The other methods train for as long as AONN did with the same seed, its set-up and "
            "its fit of the control network included. Unless their size was set, the baselines "
            "have networks that were tuned for them."
        )
    elif any(settings.get("match_work") for settings in others):
        lines.append("The other methods have the modelled arithmetic of AONN's iterations.")
    if any(run["status"] == "stalled" for run in runs):
        lines.append("A stalled run used up its budget with an estimated error above its preset's.")
    return lines + remarks(results) + origins(results)


def remarks(results: Results) -> list[str]:
    """What failed, was declined or is left out, and why."""
    failed = (row for row in results["rows"] if row["failure"])
    lines = [f"{row['test']} {row['title']} {row['status']}: {row['failure']}" for row in failed]
    for run in (run for run in (*results["others"], *results["added"]) if run["remark"]):
        lines.append(f"{run['subject']['test']} {run['title']} {run['status']}: {run['remark']}")
    return list(dict.fromkeys(lines)) + results["left_out"]


def origins(results: Results) -> list[str]:
    """Results that were added are named, as their machines may differ."""
    runs = (run | run["machine"] for run in results["runs"] if "machine" in run)
    stated = [("Trained", origin) for origin in runs]
    stated += [("Other methods ran", run["origin"]) for run in results["others"]]
    stated += [(f"{run['title']} was scored", run["origin"]) for run in results["added"]]
    return list(dict.fromkeys(f"{who} on {_origin(origin)}." for who, origin in stated if origin))


def _origin(origin: Mapping[str, Any]) -> str:
    versions, commit = ", ".join(map(" ".join, origin["versions"].items())), origin["commit"]
    device = f"device {origin['device']}, " if origin["device"] else ""
    return (
        f"{origin['cpu']} ({origin['cores']} cores, {origin['system']}), {device}threads "
        f"{origin['threads']}; {versions}; commit {commit[:10] + commit[40:] if commit else 'none'}"
    )


def as_markdown(results: Results) -> str:
    """The tables of methods, the notes, the other tables and the claims."""
    first, tables = comparisons(results["comparison"]), all_tables(results["rows"])
    if results["claims"]:
        tables.append(claims_table(results["claims"]))
    listed = "\n".join(f"- {formats.escape_markdown(line)}" for line in notes(results))
    sections = [*map(formats.as_markdown, first), listed, *map(formats.as_markdown, tables)]
    return "\n\n".join(sections) + "\n"


def write_results(results: Results, out: Path) -> None:
    write_text(out / FILE, json.dumps({"format": FORMAT, **results}, indent=1) + "\n")
    write_text(out / "results.csv", formats.as_csv(results["rows"]))
    write_text(out / "comparison.csv", formats.as_csv(results["comparison"]))
    write_text(out / "results.md", f"# Results\n\n{as_markdown(results)}")
    tables = [*comparisons(results["comparison"]), *all_tables(results["rows"])]
    write_text(out / "results.tex", "\n\n".join(map(formats.as_latex, tables)) + "\n")
