"""Which runs a sweep consists of. Whatever can be refused is refused here, before any training."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from aonn import provenance
from aonn.choices import ELEMENTS, FRESH, SUPERVISED
from aonn.errors import AonnError
from aonn.neural.methods import METHODS
from aonn.neural.training.loop import Run
from aonn.neural.training.presets import FIXED
from aonn.solving import plan_run
from aonn.suite import IN_SUITES, NAMES, SUITES
from aonn.suite.benchmarks import Benchmark, get_benchmark

TITLES = {
    "aonn": "AONN",
    "pinn": "PINN",
    "pinn-projection": "PINN+Projection",
    "coupled": "Coupled",
    ELEMENTS: "Elements",
    FRESH: "Fresh solves",
    SUPERVISED: "Supervised",
}
DEFAULT_CALL = "Default call"
BASELINES = ("pinn", "pinn-projection")
# The variant of a baseline that tells "slower" from "cannot".
LONGER, LONGER_FACTOR = "10 x the time", 10
# What does best in AONN's time, by `python -m benchmarks.speed tune-baselines`. A joint step on
# AONN's own networks is so dear that too few of them fit.
BASELINE_NETWORKS: dict[str, dict[str, Any]] = {
    "pinn": {"width": 9, "control_width": 9, "blocks": 2, "frequency": 2.0},
    "pinn-projection": {"width": 8, "control_width": 12, "blocks": 3, "frequency": 1.0},
}

# The paper's other forms of PINN+Projection. One that equals the preset's own is left out.
VARIANTS: dict[str, dict[str, dict[str, Any]]] = {
    "test4": {"c = 100": {"projection_step": 100.0}, "c = 10000": {"projection_step": 10000.0}},
    "test5": {"sign form": {"l1_form": "sign"}, "proximal form": {"l1_form": "proximal"}},
}


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:12]


def file_name(text: str) -> str:
    """What is harmless of any `text`."""
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40] or "problem"


def slug(benchmark: Benchmark) -> str:
    """A name for files, which two benchmarks share only if they state the same problem."""
    if benchmark.name in NAMES:
        return benchmark.name
    return f"{file_name(Path(benchmark.name).stem)}_{digest(benchmark.problem.to_dict())[:6]}"


def _takes_default_call(benchmark: Benchmark, method: str) -> bool:
    return benchmark.name in IN_SUITES and method == "aonn"


@dataclass(frozen=True, eq=False)
class Cell:
    """One run of the sweep. `code` is the digest of the training code when it was planned.

    `networks` are settings that it takes on together with AONN's time.
    """

    benchmark: Benchmark
    run: Run
    variant: str = ""
    code: str = field(default_factory=provenance.code_hash)
    networks: Mapping[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        if _takes_default_call(self.benchmark, self.run.method):
            return DEFAULT_CALL
        title = TITLES.get(self.run.method, self.run.method)
        return f"{title}, {self.variant}" if self.variant else title

    @property
    def takes_aonns_time(self) -> bool:
        """Whether its budget is to be the time of AONN's run, if the sweep has one."""
        settings = self.run.settings
        return self.run.method != "aonn" and settings.match_work and settings.seconds is None

    def at_the_time_of(self, record: Mapping[str, Any]) -> "Cell":
        """With the time that the run of this `record` took up to its polish.

        A method that ends with the same fit of the control network gets the time before that.
        """
        seconds = record["rounds"][0]["trained_at"]
        if METHODS[self.run.method].eliminates_control:
            seconds = record["history"][record["rounds"][0]["iterations"] - 1]["seconds"]
        seconds *= LONGER_FACTOR if self.variant == LONGER else 1
        settings = self.run.settings.changed({"seconds": round(seconds, 3), **self.networks})
        return replace(self, run=replace(self.run, settings=settings))

    def __str__(self) -> str:
        return f"{self.benchmark.name} {self.title}, seed {self.run.seed}"

    def folder(self, out: Path, device: str) -> Path:
        """Where the run is kept. Its name changes with all that determines the result."""
        run = self.run
        key = digest([run.problem.to_dict(), asdict(run.settings), self.code, device])
        return out / "runs" / f"{slug(self.benchmark)}-{run.method}-{run.seed}-{key}"


def plan_benchmarks(tests: Sequence[str | Benchmark]) -> list[Benchmark]:
    """A suite stands for its problems."""
    listed = [own for t in tests for own in (SUITES.get(t, [t]) if isinstance(t, str) else [t])]
    return [get_benchmark(own) if isinstance(own, str) else own for own in dict.fromkeys(listed)]


def plan_cells(
    tests: Sequence[str | Benchmark],
    seeds: Mapping[str, Sequence[int]],
    preset: str,
    changes: Mapping[str, Any] | None = None,
    *,
    variants: bool = False,
    longer: bool = False,
) -> list[Cell]:
    """The runs of each test. `seeds` gives the methods, and the seeds of each.

    With `longer`, each baseline's first seed is also run for ten times AONN's time.
    """
    cells = [
        cell
        for benchmark in plan_benchmarks(tests)
        for method, own in seeds.items()
        for cell in _cells(benchmark, method, own, preset, dict(changes or {}), variants, longer)
    ]
    if longer and not ("aonn" in seeds and any(c.variant == LONGER for c in cells)):
        raise AonnError(
            "--longer gives the baselines ten times AONN's time, so it needs both among the "
            "methods, and the preset quick or standard with match_work"
        )
    return cells


def _cells(
    benchmark: Benchmark,
    method: str,
    seeds: Sequence[int],
    preset: str,
    changes: dict[str, Any],
    variants: bool,
    longer: bool,
) -> Iterator[Cell]:
    # Budgets are fixed and AONN alternates, except in a suite's default call.
    settings = ({} if _takes_default_call(benchmark, method) else FIXED) | changes
    plan = partial(plan_run, benchmark.problem, method, preset)
    tuned = BASELINE_NETWORKS.get(method, {})
    cell = partial(Cell, benchmark, networks=tuned if changes.keys().isdisjoint(tuned) else {})
    cells = [cell(plan(seed, settings)) for seed in seeds]
    yield from cells
    if longer and method in BASELINES and cells[0].takes_aonns_time:
        yield replace(cells[0], variant=LONGER)
    if variants and method == "pinn-projection":
        for variant, own in VARIANTS.get(benchmark.name, {}).items():
            runs = [plan(seed, settings | own) for seed in seeds]
            if runs[0].settings != cells[0].run.settings:
                yield from (cell(run, variant) for run in runs)
