"""Limits on the errors of one method on one test, and the file that holds them.

Errors scatter over seeds by factors, with a rare seed far out. So the gate judges medians. The
limit on the control is twice the recorded median, which a threefold error passes only by rare luck.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median, stdev
from typing import Any

from aonn.errors import AonnError
from aonn.harness.running.cache import write_text
from aonn.harness.scoring.shared import read_typed
from aonn.harness.scoring.summary import Row
from aonn.harness.scoring.verdicts import ROUNDING

FORMAT, KIND = 2, "aonn gate"
CONTROL = "control_worst"
_OTHERS = (
    "control_l2_mean",
    "unpolished_worst",
    "network_worst",
    "network_l2_worst",
    "state_l2_worst",
    "adjoint_l2_worst",
)
FACTOR = 2.0
_DEVIATIONS = 2  # The other errors may scatter more, and get so many of their logarithm's.
_CLEARLY = 0.7  # Of the control's limit. Within this, no further seed is asked for.
NOISE = 5e-11  # Smaller errors depend on the machine's rounding.
ESTIMATE_FACTOR = 2  # A run's estimate must be this near to every error that the truth resolves.


@dataclass(frozen=True)
class Limits:
    """`measured` has each error with each of the `seeds`, of which the most typical comes first."""

    test: str
    method: str
    version: int
    preset: str
    changes: dict[str, Any]
    seeds: list[int]
    limits: dict[str, float]
    measured: dict[str, list[float]]

    def __str__(self) -> str:
        return f"{self.test} {self.method}"

    def exceeded(self, rows: Sequence[Row], *, early: bool = False) -> list[str]:
        """By the medians over these seeds. An `early` pass, on few seeds, has to be a clear one."""
        found = []
        for name, limit in self.limits.items():
            values = [row.get(name, math.nan) for row in rows]
            value = math.nan if any(map(math.isnan, values)) else median(values)
            if not value <= limit * (_CLEARLY if early and name == CONTROL else 1):
                found.append(f"{name} is {value:.2e}, above its limit of {limit:.2e}")
        return found


def faults_of(row: Row) -> list[str]:
    """What no single run may show. Only our neural methods estimate, and promise the bounds."""
    if row["failure"]:
        return [f"the run {row['status']}: {row['failure']}"]
    ratios = [row.get(f"estimate_ratio_{end}", 1) for end in ("lowest", "highest")]
    wrong = [ratio for ratio in ratios if not 1 / ESTIMATE_FACTOR <= ratio <= ESTIMATE_FACTOR]
    faults = [f"the estimate is {ratio:.2g} times the error" for ratio in wrong]
    if "unpolished_worst" in row and not row["control_violation_worst"] <= ROUNDING:
        faults.append(f"the control violates its bounds by {row['control_violation_worst']:.1e}")
    return faults


def limits_from(rows: Mapping[int, Row], **cell: Any) -> Limits:
    """From one run with each seed. The `cell` has the other fields."""
    if failed := [row for row in rows.values() if row["failure"] or CONTROL not in row]:
        cause = failed[0]["failure"] or "there is no ground truth to score it against"
        raise AonnError(f"{cell['test']} {cell['method']} has no limits: {cause}")
    names = [name for name in (CONTROL, *_OTHERS) if all(name in row for row in rows.values())]
    logs = {k: {seed: math.log(max(row[k], NOISE)) for seed, row in rows.items()} for k in names}
    middle = {name: median(own.values()) for name, own in logs.items()}
    seeds = sorted(rows, key=lambda seed: round(abs(logs[CONTROL][seed] - middle[CONTROL]), 9))

    def limit(name: str) -> float:
        spread = stdev(logs[name].values()) if len(rows) > 1 and name != CONTROL else 0.0
        return _rounded(math.exp(middle[name]) * max(FACTOR, math.exp(_DEVIATIONS * spread)))

    measured = {name: [_rounded(rows[seed][name]) for seed in seeds] for name in names}
    return Limits(**cell, seeds=seeds, limits={k: limit(k) for k in names}, measured=measured)


def _rounded(value: float) -> float:
    return float(f"{value:.2e}")


def read_limits(path: Path) -> list[Limits]:
    remedy = "`aonn gate --record` writes one"
    cells = read_typed(path, KIND, FORMAT, _File, f"no file of limits; {remedy}").cells
    if not cells or not all(CONTROL in cell.limits and cell.seeds for cell in cells):
        raise AonnError(f"{path} has a cell without a limit or a seed, or no cell; {remedy}")
    return cells


@dataclass(frozen=True)
class _File:
    cells: list[Limits]


def write_limits(cells: Sequence[Limits], path: Path) -> None:
    """One line for each field of a cell, so that a change is easy to review."""

    def lines(cell: Limits) -> str:
        return ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in asdict(cell).items())

    listed = ",\n".join(f" {{\n{lines(cell)}\n }}" for cell in cells)
    write_text(path, f'{{"kind": "{KIND}", "format": {FORMAT}, "cells": [\n{listed}\n]}}\n')
