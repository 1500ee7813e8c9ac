"""The errors that users are meant to read."""

import reprlib
from collections.abc import Iterable
from typing import Any


class AonnError(Exception):
    """Bad input or a failed run. The message names the cause and, where one exists, the remedy."""


class StatementError(AonnError):
    """A problem that cannot be solved as stated. `faults` lists everything that is wrong."""

    def __init__(self, faults: Iterable[str]) -> None:
        self.faults = tuple(dict.fromkeys(faults))
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return f"the problem is not valid: {self.faults[0]}"
        listing = "".join(f"\n  - {fault}" for fault in self.faults)
        return f"the problem has {len(self.faults)} faults:{listing}"


class DivergedError(AonnError):
    """Training moved away from a solution, so there is none to return."""


class TooLarge(AonnError):
    """A run that was refused before it began, as it would not fit into the memory."""


class OutOfMemory(AonnError, MemoryError):
    """The machine or its GPU had too little memory. No input or file is at fault."""


class AonnWarning(UserWarning):
    """A result that exists but deserves a second look."""


def brief(value: Any) -> str:
    """A few words for `value`, however large it is."""
    if getattr(value, "is_Matrix", False) is True:
        return f"a {value.rows} by {value.cols} matrix"
    if shape := getattr(value, "shape", None):
        return f"an array of shape {tuple(shape)}"
    return reprlib.repr(value)


def at_values(names: Iterable[object], values: Iterable[Any]) -> str:
    """As in " (at x1 = 0.5, mu = 2)". It is empty if there are none."""
    pairs = [f"{name} = {float(value):.4g}" for name, value in zip(names, values, strict=True)]
    return f" (at {', '.join(pairs)})" if pairs else ""


def told_apart(*values: float) -> list[str]:
    """The numbers as text, with six digits, or as many more as keep different ones different."""
    for digits in range(6, 18):
        texts = [f"{value:.{digits}g}" for value in values]
        if len(set(texts)) >= len(set(values)):
            break
    return texts


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise an error that names the valid values unless `value` is one of them."""
    valid = list(choices)
    if value not in valid:
        raise AonnError(f"unknown {what} {value!r}; choose from {', '.join(valid)}")
