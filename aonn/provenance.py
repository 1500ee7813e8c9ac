"""What a run records about the code that made it."""

import hashlib
import importlib
import platform
import subprocess
from collections.abc import Collection
from pathlib import Path

VERSION = "0.1.0"
# By name, as `aonn --version` imports this module and must not wait for them.
_LIBRARIES = ("torch", "numpy", "scipy", "sympy")
PACKAGE = Path(__file__).resolve().parent
# What cannot change a trained run. A preset counts through the settings that it gives, and a
# benchmark through its statement.
_BESIDE_TRAINING = ("cli", "harness", "reference", "solution", "suite", "presets.py")


def versions() -> dict[str, str]:
    libraries = {name: str(importlib.import_module(name).__version__) for name in _LIBRARIES}
    return {"aonn": VERSION, "python": platform.python_version(), **libraries}


def commit() -> str | None:
    """The checkout's commit, marked if the package differs from it. None outside a checkout."""
    if not (PACKAGE.parent / ".git").exists():
        return None

    def git(*words: str) -> str:
        return subprocess.check_output(
            ["git", *words], cwd=PACKAGE, text=True, stderr=subprocess.DEVNULL
        )

    try:
        return git("rev-parse", "HEAD").strip() + (
            "+changes" if git("status", "--porcelain", ".") else ""
        )
    except (OSError, subprocess.CalledProcessError):
        return None


def source_hash(folder: Path, without: Collection[str] = ()) -> str:
    """A digest of all Python and C files below `folder`, `without` some folders and files in it.

    Only what is left out is named, so a file that is added or moved cannot escape the digest.
    """
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        *folders, name = path.relative_to(folder).parts
        if path.suffix in (".py", ".c") and not any(k in without for k in (*folders[:1], name)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def code_hash() -> str:
    """A digest of the source that training runs."""
    return source_hash(PACKAGE, _BESIDE_TRAINING)
