"""A run is a list of rounds. Each has a plan, trains or not, and diverges or is checked."""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from aonn.solution.estimate import Estimate


@dataclass(frozen=True)
class Plan:
    """What a round is to do.

    scheme: the method whose steps it takes, or None if it only polishes.
    changes: to the run's settings, for those steps.
    aim, allowance: the polish's accuracy and operations. With no aim it has `polish_points`.
    """

    scheme: str | None
    changes: dict[str, Any] = field(default_factory=dict)
    aim: float | None = None
    allowance: float = 0.0

    @classmethod
    def from_record(cls, stored: dict[str, Any]) -> "Plan":
        """Those of format 2 have further entries, which only chose how a round began."""
        return cls(**{entry.name: stored[entry.name] for entry in fields(cls)})


@dataclass(frozen=True)
class Fit:
    """The networks' relative `residuals` at fresh points, and any `warnings` about them."""

    residuals: dict[str, float]
    warnings: list[str]


@dataclass(frozen=True)
class Divergence:
    """Why training failed, and the remedy."""

    advice: str


@dataclass(frozen=True)
class PolishSummary:
    """Its size and whether it stands `alone`, or else why it was `skipped`."""

    slices: int | None = None
    cells: list[int] | None = None
    alone: bool | None = None
    skipped: str | None = None

    def to_record(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Review:
    """The `polish` is `exhausted` if a limit ended it."""

    polish: PolishSummary
    exhausted: bool
    estimate: Estimate

    def to_record(self) -> dict[str, Any]:
        nested = {"polish": self.polish.to_record(), "estimate": self.estimate.to_record()}
        return asdict(self) | nested

    @classmethod
    def from_record(cls, stored: dict[str, Any]) -> "Review":
        estimate = Estimate.from_record(stored["estimate"])
        polish = PolishSummary(**stored["polish"])
        return cls(polish, stored["exhausted"], estimate)


@dataclass(frozen=True)
class Round:
    """One that is over. Any training ended `trained_at` so many seconds into the run."""

    plan: Plan
    iterations: int
    operations: float
    trained_at: float | None

    @property
    def error(self) -> float:
        return math.inf

    def outcome(self) -> dict[str, Any]:
        """All but the plan, as JSON data."""
        return {name: getattr(self, name) for name in ("iterations", "operations", "trained_at")}

    def to_record(self) -> dict[str, Any]:
        """What a solution keeps of it."""
        known = asdict(self.plan) | self.outcome()
        names = "scheme", "changes", "aim", "iterations", "trained_at", "polish", "estimate"
        return {name: known.get(name) for name in names}


@dataclass(frozen=True)
class Diverged(Round):
    advice: str

    def outcome(self) -> dict[str, Any]:
        return super().outcome() | {"advice": self.advice}


@dataclass(frozen=True)
class Checked(Round):
    fit: Fit
    review: Review

    @property
    def error(self) -> float:
        return self.review.estimate.relative

    @property
    def dropped_networks(self) -> bool:
        return bool(self.review.polish.alone)

    def outcome(self) -> dict[str, Any]:
        return super().outcome() | asdict(self.fit) | self.review.to_record()


def round_from(plan: Plan, outcome: dict[str, Any]) -> Round:
    """The inverse of `Round.outcome`."""
    common = plan, outcome["iterations"], outcome["operations"], outcome.get("trained_at")
    if "advice" in outcome:
        return Diverged(*common, outcome["advice"])
    fit = Fit(outcome["residuals"], outcome["warnings"])
    return Checked(*common, fit, Review.from_record(outcome))


def checked(rounds: list[Round]) -> list[Checked]:
    return [own for own in rounds if isinstance(own, Checked)]


def best_round(rounds: list[Round]) -> Checked | None:
    """The first with the lowest estimate, among those that ended without diverging."""
    return min(checked(rounds), key=lambda own: own.error, default=None)
