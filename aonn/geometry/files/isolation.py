"""Runs another library's reader in a process of its own.

On a damaged file such a reader may print, exit, crash or never return.
"""

import importlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from aonn import limits
from aonn.geometry.files.contents import Unreadable

_FAULT = "fault"  # The name of the one array in the answer for a file that cannot be read.


Reader = Callable[[Path], dict[str, np.ndarray]]


def read_apart(reader: Reader, source: Path | bytes) -> dict[str, np.ndarray]:
    """The arrays that `reader`, a function of one of our modules, gives for a file or its bytes."""
    size = len(source) if isinstance(source, bytes) else source.stat().st_size
    seconds = limits.READING_SECONDS * (1 + size / 2**20)
    folders = [str(Path(__file__).parents[__name__.count(".")]), *filter(None, sys.path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    with tempfile.TemporaryDirectory() as folder:
        path, answer = Path(folder) / "source", Path(folder) / "answer.npz"
        if isinstance(source, bytes):
            path.write_bytes(source)
        else:
            path = source
        arguments = reader.__module__, reader.__name__, str(path), str(answer)
        command = [sys.executable, "-P", "-m", __name__, *arguments]
        silent = subprocess.DEVNULL
        try:
            ended = subprocess.run(
                command,
                stdin=silent,
                stdout=silent,
                stderr=silent,
                env=environment,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            fault = (
                f"was not read within {seconds:.0f} s; it is cut short, damaged or too intricate"
            )
            raise Unreadable(fault) from None
        if ended.returncode:
            raise Unreadable(f"is damaged: its reader crashed, with the code {ended.returncode}")
        with np.load(answer, allow_pickle=False) as stored:
            arrays = dict(stored)
    if _FAULT in arrays:
        raise Unreadable(str(arrays[_FAULT]))
    return arrays


def _answer(reader: Reader, path: Path) -> dict[str, np.ndarray]:
    damaged = "is damaged, cut short, or in a form that cannot be read"
    try:
        return reader(path)
    except Unreadable as error:
        fault = str(error)
    except SystemExit:
        fault = damaged
    except Exception as error:
        fault = f"{damaged} ({type(error).__name__}: {str(error).strip()[:200]})"
    return {_FAULT: np.array(fault)}


if __name__ == "__main__":
    home, name, source, target = sys.argv[1:]
    found = _answer(getattr(importlib.import_module(home), name), Path(source))
    np.savez(target, **found)  # type: ignore[arg-type]
