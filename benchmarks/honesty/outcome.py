"""What became of one seed, and its JSON file."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.honesty.judge import Comparison


@dataclass(frozen=True)
class Outcome:
    """`verdict` is "right", "wrong" or "unjudged" if the run converged.

    Otherwise it is "stalled", "diverged", "refused", "crashed" or "timed out". `case` is the
    problem's description, `seconds` the time of `aonn.solve`, or of the whole trial if that did not
    end, and `estimate` aonn's own figure for the error.
    """

    seed: int
    method: str | None
    case: str
    verdict: str
    seconds: float
    estimate: float | None = None
    comparison: Comparison | None = None
    message: str = ""

    def save(self, path: Path) -> None:
        """A file that exists is whole, so an interrupted run can resume."""
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")
        partial.replace(path)

    @classmethod
    def load(cls, path: Path) -> "Outcome":
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["comparison"] is not None:
            stored["comparison"] = Comparison(**stored["comparison"])
        return cls(**stored)
