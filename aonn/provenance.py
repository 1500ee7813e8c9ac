"""What a run records about the code that made it."""

import hashlib
import importlib
import platform
import subprocess
from pathlib import Path

VERSION = "0.1.0"
# By name, as `aonn --version` imports this module and must not wait for them.
_LIBRARIES = ("torch", "numpy", "scipy", "sympy")
_PACKAGE = Path(__file__).resolve().parent
_TRAINING_CODE = ("problem", "networks", "optimizers", "methods", "galerkin", "polish", "training")


def versions() -> dict[str, str]:
    libraries = {name: str(importlib.import_module(name).__version__) for name in _LIBRARIES}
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
        for path in sorted((_PACKAGE / folder).glob("*")):
            # A preset counts through the settings that it gives.
            if path.suffix in (".py", ".c") and path.name != "presets.py":
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
