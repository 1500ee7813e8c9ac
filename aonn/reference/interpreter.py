"""Finding the interpreter that has FEniCS, and running `reference_solvers` in it."""

import functools
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aonn.errors import AonnError

SOLVERS = Path(__file__).resolve().parents[2] / "reference_solvers"
OVERRIDE = "AONN_FENICS_PYTHON"
REQUEST_FORMAT = 1
HOW_TO_INSTALL = (
    "on Debian or Ubuntu run scripts/install-fenics.sh from aonn's repository; elsewhere create "
    f"the conda environment of its environment.yml; or set {OVERRIDE} to a Python that has "
    "dolfin, dolfin-adjoint and gmsh"
)


class FenicsMissing(AonnError):
    """No interpreter was found in which the solvers can start."""


@dataclass(frozen=True)
class FenicsStatus:
    """`advice` says what is wrong and how to mend it. It is empty when FEniCS is `found`."""

    found: bool
    python: str | None
    versions: dict[str, str]
    advice: str


@dataclass(frozen=True)
class Results:
    """What a list of jobs gave: a record and a set of arrays for each."""

    records: list[dict[str, Any]]
    arrays: list[dict[str, np.ndarray]]
    versions: dict[str, str]


def find_python() -> str:
    """The override, else this interpreter if it has FEniCS, else the install script's venv."""
    if chosen := os.environ.get(OVERRIDE):
        if (python := shutil.which(chosen)) is None:
            raise FenicsMissing(
                f"{OVERRIDE} is {chosen}, which is not an executable; {HOW_TO_INSTALL}"
            )
        # Not resolved: a venv's interpreter is a link, and its target knows nothing of the venv.
        return os.path.abspath(python)
    if all(importlib.util.find_spec(name) for name in ("dolfin", "fenics_adjoint")):
        return sys.executable
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    installed = data.absolute() / "aonn" / "fenics" / "bin" / "python"
    if not installed.exists():
        raise FenicsMissing(f"FEniCS was not found: {HOW_TO_INSTALL}")
    return str(installed)


def status() -> FenicsStatus:
    """Whether the solvers can start, found by starting them."""
    python = None
    try:
        python = find_python()
        return FenicsStatus(True, python, dict(_versions(python)), "")
    except AonnError as error:
        return FenicsStatus(False, python, {}, str(error))


@functools.cache
def _versions(python: str) -> dict[str, str]:
    return run([], python).versions


def run(jobs: Sequence[dict[str, Any]], python: str | None = None) -> Results:
    """Run jobs, as `reference_solvers.driver` describes them, in one subprocess."""
    python = python or find_python()
    with tempfile.TemporaryDirectory(prefix="aonn-fenics-") as directory:
        out = Path(directory)
        request = out / "request.json"
        request.write_text(json.dumps({"format": REQUEST_FORMAT, "jobs": jobs}), encoding="utf-8")
        try:
            process = subprocess.run(
                [python, str(SOLVERS / "__main__.py"), str(request), directory],
                cwd=directory,
                env=_environment(python),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise FenicsMissing(
                f"cannot start {python}: {error.strerror}; {HOW_TO_INSTALL}"
            ) from error
        if process.returncode or not (out / "result.json").exists():
            raise _failure(python, process, out / "failure.json")
        result = json.loads((out / "result.json").read_text(encoding="utf-8"))
        arrays = []
        for index in range(len(jobs)):
            with np.load(out / f"{index}.npz", allow_pickle=False) as stored:
                arrays.append(dict(stored))
        return Results(result["records"], arrays, result["versions"])


def _environment(python: str) -> dict[str, str]:
    """Another interpreter must not inherit this one's packages: their builds do not mix."""
    own = () if python == sys.executable else ("PYTHONPATH", "PYTHONHOME")
    return {"OMP_NUM_THREADS": "1", **{k: v for k, v in os.environ.items() if k not in own}}


def _failure(python: str, process: subprocess.CompletedProcess[str], failure: Path) -> AonnError:
    if failure.exists():
        cause = json.loads(failure.read_text(encoding="utf-8"))
        if "missing" in cause:
            return FenicsMissing(
                f"{python} cannot run FEniCS ({cause['missing']}): {HOW_TO_INSTALL}"
            )
        return AonnError(f"the finite element solve failed: {cause['message']}")
    code = process.returncode
    if code >= 0:
        ending = f"exited with status {code} and no result"
    else:
        ending = f"was ended by signal {-code} ({signal.strsignal(-code)})"
        if -code == signal.SIGKILL:
            ending += ", which usually means too little memory: try a larger mesh size"
    # dolfin frames its errors in lines of stars and dashes.
    lines = [line.rstrip() for line in process.stdout.splitlines() if line.strip("*- \t")]
    # The form compiler's log is about to be deleted with the directory.
    for log in failure.parent.glob("jitfailure-*/error.log"):
        logged = log.read_text(errors="replace").splitlines()
        lines += [line for line in logged if "error" in line][:3]
    output = "".join(f"\n  {line}" for line in lines[-15:])
    last = output and f"; its last output:{output}"
    return AonnError(f"the FEniCS process ({python}) {ending}{last}")
