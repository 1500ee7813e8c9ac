"""What a run records about the code that made it."""

import hashlib
import platform
import subprocess
from pathlib import Path

import numpy
import scipy
import sympy
import torch

VERSION = "0.1.0"
_PACKAGE = Path(__file__).resolve().parent
_TRAINING_CODE = ("problem", "networks", "optimizers", "methods", "polish", "training")


def versions() -> dict[str, str]:
    libraries = {m.__name__: str(m.__version__) for m in (torch, numpy, scipy, sympy)}
    return {"aonn": VERSION, "python": platform.python_version(), **libraries}


def commit() -> str | None:
    """The checkout's commit, marked if the package differs from it. None outside a checkout."""
    if not (_PACKAGE.parent / ".git").exists():
        return None

    def git(*words: str) -> str:
        return subprocess.check_output(
            ["git", *words], cwd=_PACKAGE, text=True, stderr=subprocess.DEVNULL
        )

    try:
        return git("rev-parse", "HEAD").strip() + (
            "+changes" if git("status", "--porcelain", ".") else ""
        )
    except (OSError, subprocess.CalledProcessError):
        return None


def code_hash() -> str:
    """A digest of the source that training runs."""
    digest = hashlib.sha256()
    for folder in _TRAINING_CODE:
        for path in sorted((_PACKAGE / folder).iterdir()):
            # A preset counts through the settings that it gives.
            if path.suffix in (".py", ".c") and path.name != "presets.py":
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
