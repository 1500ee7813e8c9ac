"""The reference solutions and solve times that ship with the package."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aonn import storage
from aonn.choices import PAPER_TESTS
from aonn.errors import AonnError, require_choice
from aonn.problem.problem import Problem
from aonn.problem.serialise import same_signature
from aonn.reference.fingerprint import forms_hash
from aonn.reference.solutions.steady import ReferenceSolution, describe
from aonn.suite import get_problem
from aonn.suite.scoring_parameters import STORED

DATA = Path(__file__).resolve().parent / "data"
TIMED_AT = {"test1": (), "test2": (10.0,), "test3": (10.0,), "test4": (0.3, 2.5), "test5": (0.016,)}


@dataclass(frozen=True)
class Entry:
    """One file of the store: a solution, or the record of a timed solve without its fields."""

    name: str
    mu: tuple[float, ...]
    path: Path
    timing: bool = False


def entries(directory: Path = DATA) -> list[Entry]:
    solutions = [
        Entry(name, mu, directory / name / f"mu_{describe(mu, '_')}.npz")
        for name, values in STORED.items()
        for mu in values
    ]
    times = [Entry(n, mu, directory / "times" / f"{n}.npz", True) for n, mu in TIMED_AT.items()]
    return solutions + times


def stored_references(name: str, directory: Path = DATA) -> list[ReferenceSolution]:
    """The stored solutions of "test4" or "test5". A stale or missing one raises `AonnError`."""
    require_choice("problem with stored references", name, STORED)
    reader = _Reader(name)
    return [reader.solution(e) for e in entries(directory) if e.name == name and not e.timing]


def solve_times(name: str, directory: Path = DATA) -> dict[str, Any]:
    """The record of one solve on the default mesh, with the parameter under "mu".

    "seconds" covers meshing and optimising from a cold start on one thread, but not starting
    FEniCS or compiling forms. "machine" has the keys "cpu", "cores", "system" and "contended".
    """
    require_choice("problem with a stored solve time", name, PAPER_TESTS)
    (entry,) = (e for e in entries(directory) if e.name == name and e.timing)
    return {**_Reader(name).read(entry)[0]["record"], "mu": entry.mu}


def outdated(directory: Path = DATA) -> list[Entry]:
    """The entries that are missing, damaged or stale."""
    readers, found = {name: _Reader(name) for name in PAPER_TESTS}, []
    for entry in entries(directory):
        try:
            readers[entry.name].read(entry)
        except AonnError:
            found.append(entry)
    return found


def store(entry: Entry, solution: ReferenceSolution) -> None:
    """Write one entry. The file appears whole or not at all, so regeneration can be resumed."""
    manifest = {
        "kind": "timing" if entry.timing else "reference",
        "mu": entry.mu,
        "problem": solution.problem.to_dict(),
        "forms": forms_hash(entry.name),
        "record": solution.record,
    }
    # Single precision halves the files, and its rounding is far below the error estimate.
    arrays = {
        name: array.astype(np.min_scalar_type(array.max()) if name == "cells" else np.float32)
        for name, array in solution.arrays.items()
    }
    storage.write_archive(entry.path, manifest, {} if entry.timing else arrays, compress=True)


class _Reader:
    """Reads one test's entries, and refuses those made for another statement or other forms."""

    def __init__(self, name: str) -> None:
        self.problem, self.forms = get_problem(name), forms_hash(name)
        self._verdicts = {json.dumps(self.problem.to_dict()): True}

    def read(self, entry: Entry) -> tuple[storage.Manifest, storage.Arrays]:
        remedy = "run `aonn reference --regenerate`"
        if not entry.path.exists():
            raise AonnError(f"the stored reference {entry.path} is missing; {remedy}")
        manifest, arrays = storage.read_archive(entry.path)
        with storage.reading(entry.path):
            checks = {
                "statement": self._same_statement(manifest["problem"]),
                "finite element forms": manifest["forms"] == self.forms,
                "parameter": tuple(manifest["mu"]) == entry.mu,
            }
        if changed := [what for what, same in checks.items() if not same]:
            raise AonnError(
                f"the stored reference {entry.path} is stale: the {' and the '.join(changed)} of "
                f"{entry.name} changed since it was computed; {remedy}"
            )
        return manifest, arrays

    def solution(self, entry: Entry) -> ReferenceSolution:
        manifest, arrays = self.read(entry)
        with storage.reading(entry.path):
            return ReferenceSolution(self.problem, entry.mu, arrays, manifest["record"])

    def _same_statement(self, stored: dict[str, Any]) -> bool:
        key = json.dumps(stored)
        if key not in self._verdicts:
            old, new = Problem.from_dict(stored).signature(), self.problem.signature()
            self._verdicts[key] = same_signature(old, new)
        return self._verdicts[key]
