"""One run's result as a small JSON file, which any report can take in."""

import itertools
import json
import math
import types
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, is_dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import torch

from aonn import provenance
from aonn.errors import AonnError, brief
from aonn.harness.running.cache import write_text
from aonn.harness.scoring.scores import Error
from aonn.harness.scoring.version import Subject
from aonn.runtime.devices import machine

FORMAT, KIND = 1, "aonn score"
OUTSIDE = "outside"  # The `method` of every result that is not one of ours.
# A neural run has three answers. That of its control network, the paper's, has no label.
FROM_ADJOINT, POLISHED = "from its adjoint", "with the polish"
UNRESOLVED = 1e99  # Stands for infinity, which JSON lacks.
_MOST_BYTES = 10**7

Content = TypeVar("Content")


@dataclass(frozen=True)
class Answer:
    """One control that a run gives, and what it cost.

    Attributes:
        label: Tells the answers of one run apart.
        error, mean: Of the L2 `errors` at the scoring parameters, the worst and the mean.
        floors: By the name of a figure, the least value of it that the truth resolves.
        violation: The largest distance from the admissible set.
        seconds: The training that it took.
        query_seconds: For the points of one scoring parameter, as the median over those.
        progress: [seconds, error] of earlier answers, measured at fewer points.
    """

    label: str
    error: float
    mean: float
    errors: list[float]
    floors: dict[str, float]
    violation: float
    seconds: float | None = None
    query_seconds: float | None = None
    excess_cost: float | None = None
    progress: list[list[float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if any(len(point) != 2 for point in self.progress):
            raise ValueError("progress must hold pairs of seconds and error")
        figures = [self.error, self.mean, self.violation, self.seconds, self.query_seconds]
        if any((value or 0) < 0 for value in itertools.chain(figures, *self.progress)):
            raise ValueError("an error or a time is negative")

    @classmethod
    def of(cls, label: str, errors: Sequence[Error], **more: Any) -> "Answer":
        """The mean leaves out absolute errors, unless there are no others."""
        worst = max(errors, key=lambda own: own.error)
        averaged = [own for own in errors if own.relative] or errors
        floors = {"error": worst.floor, "mean": fmean(own.floor for own in averaged)}
        if (excess := more.pop("excess", None)) is not None:
            more["excess_cost"], floors["excess_cost"] = min(excess[0], UNRESOLVED), excess[1]
        mean = fmean(own.error for own in averaged)
        violation = max(own.violation or 0.0 for own in errors)
        return cls(label, worst.error, mean, [e.error for e in errors], floors, violation, **more)


@dataclass(frozen=True)
class Origin:
    """Where a run was made. It is `contended` if other work competed for the machine."""

    cpu: str
    cores: int | None
    system: str
    device: str | None
    threads: int
    versions: dict[str, str]
    commit: str | None
    contended: bool

    @classmethod
    def here(cls, *, contended: bool) -> "Origin":
        facts: dict[str, Any] = machine() | {"threads": torch.get_num_threads()}
        facts |= {"versions": provenance.versions(), "commit": provenance.commit()}
        return cls(**facts, device=None, contended=contended)

    @property
    def machine(self) -> tuple[object, ...]:
        return self.cpu, self.cores, self.system


@dataclass(frozen=True)
class Result:
    """A run that failed or was declined has no `answers`, and says why in its `remark`."""

    subject: Subject
    method: str
    title: str
    seed: int | None
    status: str
    origin: Origin | None
    answers: list[Answer]
    remark: str | None = None

    def write(self, path: Path) -> None:
        stored = {"kind": KIND, "format": FORMAT, **asdict(self)}
        write_text(path, json.dumps(stored, allow_nan=False) + "\n")

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Result":
        """Raises `ValueError` for anything that `asdict` could not have given."""
        return _typed(cls, stored, "the result")

    @classmethod
    def read(cls, path: Path) -> "Result":
        where = "those are in a report's folders scores and added, and Score.save writes one"
        return read_typed(path, KIND, FORMAT, cls, f"no run's result; {where}")


def read_typed(
    path: Path, kind: str, newest: int, content: type[Content], otherwise: str
) -> Content:
    """A JSON file of a `kind`, as a dataclass. An error says what it is `otherwise`."""
    try:
        with path.open("rb") as stream:
            stored = json.loads(stream.read(_MOST_BYTES))
        if not isinstance(stored, dict) or stored.get("kind") != kind:
            raise ValueError("it is another kind of file")
        if _typed(int, stored.get("format"), "format") > newest:
            raise AonnError(f"{path} has format {stored['format']}; upgrade aonn to read it")
        return _typed(content, stored, "the file")
    except OSError as error:
        raise AonnError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError, OverflowError) as error:
        raise AonnError(f"{path} ({error}) is {otherwise}") from None


def _typed(kind: Any, value: Any, name: str) -> Any:
    """`value` from JSON as the annotated `kind`, which it must fit."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin is types.UnionType:
        return None if value is None else _typed(inner[0], value, name)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, Mapping):
        hints = get_type_hints(kind).items()
        return kind(**{key: _typed(own, value.get(key), key) for key, own in hints})
    if origin is list and isinstance(value, list):
        return [_typed(inner[0], entry, name) for entry in value]
    if origin is dict and isinstance(value, dict):
        return {key: _typed(inner[1], entry, name) for key, entry in value.items()}
    if kind is float and type(value) in (int, float) and math.isfinite(value):
        return max(-UNRESOLVED, min(float(value), UNRESOLVED))
    if kind is Any or (kind in (str, int, bool) and type(value) is kind):
        return value
    raise ValueError(f"{name} cannot be {brief(value)}")
