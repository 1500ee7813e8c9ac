"""The rules by which measurements decide a claim."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from aonn.harness.running.plan import LONGER

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
ACCURATE = 2e-2  # What "accurate" is taken to mean, where the paper gives no figure.
MARGIN = 1.5  # Errors closer than this factor are no evidence for either side.
ROUNDING = 1e-12
LEAST_SEEDS = 3  # Of each method that a claim compares.

RULES = (
    "Claims are judged without the polish. Where the paper gives no figure, "
    f'"accurate" means an L2 error of at most {ACCURATE:g}. One method is more accurate than '
    f"another if it leads by a factor of {MARGIN:g} with every seed, of at least {LEAST_SEEDS}, at "
    "the budget of this preset. Nothing holds on one stalled run. An accuracy that is missed "
    "decides nothing on the quick preset or with changed settings, and neither do errors that the "
    "reference cannot resolve."
)

Finding = tuple[str, str]  # The measurement in words, and the verdict.


class NotMeasuredError(Exception):
    """The sweep lacks a run that a claim is about."""


@dataclass(frozen=True)
class Errors:
    """One error for each seed, and whether the reference is too coarse to measure them."""

    title: str
    values: Sequence[float]
    limited: bool = False

    @property
    def typical(self) -> float:
        return median(self.values)

    def __str__(self) -> str:
        return f"{self.title} {self.typical:.1e}"


@dataclass(frozen=True)
class Evidence:
    """The `runs` and `rows` of results.json, and AONN's studies by test.

    `full_budget` says that the runs were long enough for a miss to count. `consulted` gathers the
    runs that were asked for, by test, method and variant.
    """

    runs: Sequence[Mapping[str, Any]]
    rows: Sequence[Mapping[str, Any]]
    studies: Mapping[str, Mapping[str, Any]]
    full_budget: bool
    paper_recipe: bool
    consulted: dict[tuple[str, str, str], list[Mapping[str, Any]]] = field(default_factory=dict)

    def runs_of(self, test: str, method: str, variant: str) -> list[Mapping[str, Any]]:
        wanted = test, method, variant
        return [r for r in self.runs if (r["test"], r["method"], r["variant"]) == wanted]

    def objection(self, verdict: str) -> str | None:
        """Why the runs that were consulted are too few for that `verdict`, if they are."""
        compares = len({(method, variant) for _, method, variant in self.consulted}) > 1
        groups = [runs for (*_, variant), runs in self.consulted.items() if variant != LONGER]
        if verdict != UNDECIDED and compares and min(map(len, groups)) < LEAST_SEEDS:
            return f"a comparison needs {LEAST_SEEDS} seeds"
        if verdict == HOLDS and any([r["status"] for r in runs] == ["stalled"] for runs in groups):
            return "its only run stalled"
        return None

    def seeds(self, test: str, method: str, variant: str = "") -> list[Mapping[str, Any]]:
        runs = self.runs_of(test, method, variant)
        if not runs or not all(run["score"] for run in runs):
            what = ", ".join(filter(None, (method, variant)))
            raise NotMeasuredError(f"{what} {'failed' if runs else 'was not run'} on {test}")
        self.consulted[test, method, variant] = runs
        return runs

    def errors(
        self,
        test: str,
        method: str,
        field: str,
        *,
        variant: str = "",
        at: Sequence[Sequence[float]] | None = None,
        key: str = "error",
    ) -> Errors:
        """The worst over the parameters `at`, or over all of them."""
        runs, worst = self.seeds(test, method, variant), []
        for run in runs:
            cases = [c for c in run["score"]["cases"] if at is None or _among(c["mu"], at)]
            if not cases or field not in cases[0]:
                raise NotMeasuredError(f"{method} has no score for the {field} on {test}")
            worst.append(max((case[field][key], case[field]["floor"]) for case in cases))
        limited = key == "error" and all(value < floor for value, floor in worst)
        limited |= key == "violation" and all(value < ROUNDING for value, _ in worst)
        return Errors(runs[0]["title"], [value for value, _ in worst], limited)

    def curve(self, test: str, method: str, field: str, key: str = "error") -> list[float]:
        """The median over the seeds at each parameter."""
        self.errors(test, method, field)
        seeds = [[c[field][key] for c in r["score"]["cases"]] for r in self.seeds(test, method)]
        return [median(values) for values in zip(*seeds, strict=True)]

    def study(self, test: str) -> Mapping[str, Any]:
        self.seeds(test, "aonn")
        if not self.studies.get(test):
            raise NotMeasuredError(f"aonn has no control network on {test}")
        return self.studies[test]

    def reached(self, met: bool) -> str:
        """The verdict on something that more training might still bring about."""
        return HOLDS if met else FAILS if self.full_budget else UNDECIDED


def _among(mu: Sequence[float], wanted: Sequence[Sequence[float]]) -> bool:
    return any(all(abs(a - b) < 1e-6 for a, b in zip(mu, one, strict=True)) for one in wanted)


def lower(ours: Errors, theirs: Errors) -> str:
    """The verdict on "ours are lower than theirs"."""
    if ours.limited and theirs.limited:
        return UNDECIDED
    if MARGIN * max(ours.values) < min(theirs.values):
        return HOLDS
    return FAILS if MARGIN * max(theirs.values) < min(ours.values) else UNDECIDED


def every(verdicts: Sequence[str]) -> str:
    """The verdict on "all of these hold"."""
    return FAILS if FAILS in verdicts else UNDECIDED if UNDECIDED in verdicts else HOLDS


def most(verdicts: Sequence[str]) -> str:
    """The verdict on "more than half of these hold"."""
    if 2 * verdicts.count(HOLDS) > len(verdicts):
        return HOLDS
    return FAILS if 2 * verdicts.count(FAILS) >= len(verdicts) else UNDECIDED
