"""The accuracy gate: limits on the quick preset's errors, set from their spread over seeds."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import Any

from aonn.choices import PAPER_TESTS
from aonn.errors import AonnError
from aonn.harness.scoring.summary import Row
from aonn.harness.scoring.verdicts import ROUNDING

FORMAT = 1
PRESET = "quick"
CELLS = (
    *((test, "aonn") for test in (*PAPER_TESTS, "cheap-range", "small-units", "semilinear")),
    *(("test1", method) for method in ("pinn", "pinn-projection", "coupled")),
)
ERRORS = (
    "control_worst",
    "unpolished_worst",
    "network_worst",
    # Relative errors alone. Where the control is zero, the network's scatters widely over seeds.
    "network_l2_worst",
    "state_l2_worst",
    "adjoint_l2_worst",
)

ESTIMATE_FACTOR = 2  # The estimate must be this near to every error that the truth resolves.
DEVIATIONS = 4
_NOISE = 1e-11  # Smaller errors depend on the machine's rounding.
LEAST_FACTOR = 4  # A few seeds can agree by chance.
FACTOR_WITHOUT_SPREAD = 5

Baseline = Mapping[str, Mapping[str, Any]]


def baseline(seeds: Sequence[Row]) -> Baseline:
    """The errors of one cell with each seed, and the limit of each.

    Errors scatter by factors, so the limit lies a number of standard deviations of their
    logarithms above their geometric mean. No error counts as steadier than the cell's average.
    """
    if failed := [row for row in seeds if row["failure"]]:
        raise AonnError(f"{failed[0]['test']} {failed[0]['title']}: {failed[0]['failure']}")
    logs = {name: [math.log(max(row[name], _NOISE)) for row in seeds] for name in ERRORS}
    if len(seeds) == 1:
        margins = dict.fromkeys(ERRORS, math.log(FACTOR_WITHOUT_SPREAD))
    else:
        spreads = {name: stdev(values) for name, values in logs.items()}
        pooled = math.sqrt(fmean(spread**2 for spread in spreads.values()))
        least = math.log(LEAST_FACTOR)
        margins = {name: max(DEVIATIONS * max(s, pooled), least) for name, s in spreads.items()}
    return {
        name: {
            "limit": float(f"{math.exp(fmean(logs[name]) + margins[name]):.2e}"),
            "measured": [float(f"{row[name]:.2e}") for row in seeds],
        }
        for name in ERRORS
    }


def breaches(row: Row, cell: Baseline) -> list[str]:
    """Why one run does not pass. Times are never a reason."""
    if row["failure"]:
        return [f"the run {row['status']}: {row['failure']}"]
    limits = {name: cell[name]["limit"] for name in ERRORS} | {"control_violation_worst": ROUNDING}
    ratios = [row.get(f"estimate_ratio_{end}", 1) for end in ("lowest", "highest")]
    wrong = [r for r in ratios if not 1 / ESTIMATE_FACTOR <= r <= ESTIMATE_FACTOR]
    return [f"the estimate is {ratio:.2g} times the error" for ratio in wrong] + [
        f"{name} is {row[name]:.2e}, above its limit of {limit:.2e}"
        for name, limit in limits.items()
        if not row[name] <= limit
    ]
