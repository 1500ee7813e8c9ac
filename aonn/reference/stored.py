"""The reference solutions and solve times that ship with the package."""

import hashlib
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
from aonn.reference.sampled import MAPPED, SampledReference
from aonn.reference.solutions.steady import ReferenceSolution, describe
from aonn.suite import get_problem
from aonn.suite.scoring_parameters import SAMPLED, STORED, drawn

DATA = Path(__file__).resolve().parent / "data"
TIMED_AT = {"test1": (), "test2": (10.0,), "test3": (10.0,), "test4": (0.3, 2.5), "test5": (0.016,)}
# The kinds of entry: a whole solution, its values at some points, and a timed solve's record.
SOLUTION, SAMPLE, TIMING = "reference", "sample", "timing"


@dataclass(frozen=True)
class Entry:
    """One file of the store."""

    name: str
    mu: tuple[float, ...]
    path: Path
    kind: str


def _solutions(name: str, directory: Path) -> list[Entry]:
    paths = {mu: directory / name / f"mu_{describe(mu, '_')}.npz" for mu in STORED[name]}
    return [Entry(name, mu, path, SOLUTION) for mu, path in paths.items()]


def _samples(problem: Problem, directory: Path) -> list[Entry]:
    name, parameters = problem.name, drawn(SAMPLED[problem.name], problem)
    return [
        Entry(name, mu, directory / name / f"{k:02d}.npz", SAMPLE)
        for k, mu in enumerate(parameters)
    ]


def _timing(name: str, directory: Path) -> Entry:
    return Entry(name, TIMED_AT[name], directory / "times" / f"{name}.npz", TIMING)


def entries(directory: Path = DATA) -> list[Entry]:
    return [
        *(entry for name in STORED for entry in _solutions(name, directory)),
        *(_timing(name, directory) for name in TIMED_AT),
        *(entry for name in SAMPLED for entry in _samples(get_problem(name), directory)),
    ]


def checksum(name: str, directory: Path = DATA) -> str:
    """Of all files of one test's references."""
    files = sorted((directory / name).glob("*.npz"), key=lambda path: path.name)
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def stored_references(name: str, directory: Path = DATA) -> list[ReferenceSolution]:
    """The stored solutions of "test4" or "test5". A stale or missing one raises `AonnError`."""
    require_choice("problem with stored references", name, STORED)
    reader = _Reader(get_problem(name))
    return [reader.solution(entry) for entry in _solutions(name, directory)]


def stored_samples(problem: Problem, directory: Path = DATA) -> list[SampledReference]:
    """The same for the `problem` of "test7", "test8" or "test9"."""
    reader = _Reader(problem)
    found = ((entry.mu, *reader.read(entry)) for entry in _samples(problem, directory))
    return [SampledReference(problem, mu, arrays, own["record"]) for mu, own, arrays in found]


def solve_times(name: str, directory: Path = DATA) -> dict[str, Any]:
    """The record of one solve on the default mesh, with the parameter under "mu".

    "seconds" covers meshing and optimising from a cold start on one thread, but not starting
    FEniCS or compiling forms. "machine" has the keys "cpu", "cores", "system" and "contended".
    """
    require_choice("problem with a stored solve time", name, PAPER_TESTS)
    entry = _timing(name, directory)
    return {**_Reader(get_problem(name)).read(entry)[0]["record"], "mu": entry.mu}


def outdated(directory: Path = DATA) -> list[Entry]:
    """The entries that are missing, damaged or stale."""
    readers, found = {name: _Reader(get_problem(name)) for name in (*PAPER_TESTS, *SAMPLED)}, []
    for entry in entries(directory):
        try:
            readers[entry.name].read(entry)
        except AonnError:
            found.append(entry)
    return found


def store(entry: Entry, solution: ReferenceSolution | SampledReference) -> None:
    """Write one entry. The file appears whole or not at all, so regeneration can be resumed."""
    manifest = {
        "kind": entry.kind,
        "mu": entry.mu,
        "problem": solution.problem.to_dict(),
        "forms": _forms(entry.name),
        "record": solution.record,
    }
    # Single precision halves the files, and its rounding is far below the error estimate.
    arrays = {
        name: array.astype(np.min_scalar_type(array.max()) if name == "cells" else np.float32)
        for name, array in solution.arrays.items()
    }
    storage.write_archive(
        entry.path, manifest, {} if entry.kind == TIMING else arrays, compress=True
    )


def _forms(name: str) -> str | None:
    """None for a test whose forms are built from its statement."""
    return forms_hash(name) if name in (*PAPER_TESTS, *MAPPED) else None


class _Reader:
    """Reads one test's entries, and refuses those made for another statement or other forms."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.forms = problem, _forms(problem.name)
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
