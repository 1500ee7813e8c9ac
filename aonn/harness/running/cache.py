"""Measurements that are kept beside their run, until the code or the truth behind them changes."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aonn import provenance, storage


def measuring_code() -> str:
    """A digest of the source on which a measurement may depend."""
    return provenance.source_hash(provenance.PACKAGE, without=("cli",))


def write_text(path: Path, text: str) -> None:
    with storage.atomic_write(path) as stream:
        stream.write(text.encode("utf-8", "backslashreplace"))


def cached(path: Path, key: str, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What `measure` gives, from `path` if it was put there for this key and this run."""
    run = hashlib.sha256(path.with_name(storage.SOLUTION_FILE).read_bytes()).hexdigest()
    stamp = {"key": key, "code": measuring_code(), "run": run}
    try:
        kept = json.loads(path.read_bytes())
        if all(kept[name] == value for name, value in stamp.items()):
            return kept["value"]
    except (OSError, ValueError, LookupError, TypeError):
        pass  # Absent or damaged.
    value = measure()
    write_text(path, json.dumps({**stamp, "value": value}))
    return value
