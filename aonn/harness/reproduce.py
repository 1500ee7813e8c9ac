"""A whole sweep: train, score, and write the tables, the figures and the report."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from aonn.choices import TESTS
from aonn.errors import AonnError, require_choice
from aonn.harness.reporting import figures
from aonn.harness.reporting.claims import judge_claims
from aonn.harness.reporting.report import write_report
from aonn.harness.reporting.results import Results, describe_run, write_results
from aonn.harness.review import review_in_parallel, score_test
from aonn.harness.running.plan import Cell
from aonn.harness.running.runs import Say, train_at_equal_time
from aonn.harness.scoring.summary import rows_of
from aonn.harness.scoring.truth import Truth
from aonn.harness.scoring.verdicts import Evidence
from aonn.runtime.devices import DEVICES, choose_device
from aonn.runtime.parallel import Workers


def reproduce(
    cells: Sequence[Cell],
    out: Path,
    workers: Workers | None,
    *,
    device: str = "auto",
    changes: Mapping[str, Any] | None = None,
    say: Say = lambda line: None,
) -> Results:
    """Runs that fail are part of the results. `changes` is what the cells changed in the preset."""
    require_choice("device", device, DEVICES)
    if workers is None or workers.scheduler is None:
        choose_device(device)
    _require_writable(out)
    truths = []
    for benchmark in dict.fromkeys(cell.benchmark for cell in cells):
        if benchmark.name not in TESTS:
            say(f"Getting the ground truth for {benchmark.name}.")
        truths.append(Truth(benchmark, out))
    # Scoring waits for the last run, so that it takes no core from one that is being timed.
    trained = train_at_equal_time(cells, out, workers, device, say)
    tests = {t: [run for run in trained if run.cell.benchmark is t.benchmark] for t in truths}
    drawn = review_in_parallel(tests, out, workers or Workers(), say)

    preset = cells[0].run.preset
    results: Results = {"preset": preset, "changes": dict(changes or {}), "truth": {}}
    results |= {"rows": [], "claims": [], "figures": [], "runs": []}
    scenes = []
    for truth, runs in tests.items():
        name = truth.benchmark.name
        if name not in drawn:
            say(f"Scoring {name}.")
        scored, scene = score_test(truth, runs)
        results["truth"][name] = truth.describe()
        results["rows"] += rows_of(scored, truth)
        results["runs"] += [describe_run(one, out) for one in scored]
        scenes.append(scene)
    evidence = Evidence(
        results["runs"],
        results["rows"],
        {scene.truth.benchmark.name: scene.study for scene in scenes},
        full_budget=preset != "quick" and not changes,
        paper_recipe=preset == "paper" and not changes,
    )
    results["claims"] = judge_claims(evidence, results["truth"])
    say("Drawing the figures.")
    try:
        results["figures"].append(figures.draw_overview(results["rows"], out))
        for scene in scenes:
            results["figures"] += drawn.get(scene.truth.benchmark.name) or figures.draw(scene, out)
    finally:
        write_results(results, out)
    write_report(results, out)
    return results


def _require_writable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except (FileExistsError, NotADirectoryError):
        raise AonnError(f"{out} is a file, or lies in one; --out needs a directory") from None
    except OSError as error:
        raise AonnError(f"cannot write into {out}: {error.strerror}") from None
