"""The largest input that aonn takes.

Each limit is well above real use. It turns a slip, such as a few zeros too many, into a prompt
refusal instead of a run that never answers. docs/limits.md lists them for users.
"""

from types import MappingProxyType
from typing import Any

from aonn.errors import AonnError, brief

# SymPy recurses through an expression, with several Python frames for each level.
EXPRESSION_DEPTH = 80
# Operations, symbols and numbers, counted wherever they occur, as SymPy visits them.
EXPRESSION_SIZE = 50_000
# Terms of an expression that must be multiplied out to see whether its parts cancel.
EXPANDED_TERMS = 20_000
# Each surface on which the data jumps adds an output to the networks, and each piece a branch.
JUMPS = 64
# To the networks and the splines, each edge of a polygon and each hole is a factor of every field,
# and a piece of each boundary row. A domain with more is left to the finite elements.
SYMBOLIC_VERTICES = 64
SYMBOLIC_HOLES = 64
# With more faces those formulas take seconds to derive, so that waits until a solver needs them.
PROMPT_FACES = 12
# Vertices of a polygon, or points of an outline. The mesher gives each at least one cell.
VERTICES = 20_000
# Shapes in one domain, and how deeply their unions, intersections and holes are nested.
SHAPES = 2_000
NESTING = 32
# A domain's file is read whole, and stored with every solution.
MESH_BYTES = 500 * 2**20
STEP_BYTES = 50 * 2**20
# For a file that another library reads, and as much again for each MiB. It may never return.
READING_SECONDS = 60
# Cells of a mesh file. Elements of order 2 on so many tetrahedra already need tens of gigabytes.
CELLS = 2_000_000
# Named groups of a file. Each region is a mask over all cells.
GROUPS = 1_000
# Entries of one vector or list in a statement, and components of one field.
ENTRIES = 256
# They are stored with the statement, at 11 bytes each.
MEASURED_VALUES = 2_000_000

_STEPS = 10**6
_POINTS = 10**9
_WIDTH = 4096
COUNTS = MappingProxyType(
    {
        "iterations": _STEPS,
        "seconds": 10**8,  # three years
        "epochs": 100 * _STEPS,
        "boundary_epochs": 100 * _STEPS,
        "control_epochs": 100 * _STEPS,
        "post_epochs": 100 * _STEPS,
        "epoch_growth": _STEPS,
        "sweeps": 10**4,
        "candidates": 10**4,
        "points": _POINTS,
        "first_batch": _POINTS,
        "last_batch": _POINTS,
        "polish_points": _POINTS,
        "width": _WIDTH,
        "free_width": _WIDTH,
        "control_width": _WIDTH,
        "blocks": 256,
        "checks": 10**4,
        "effort": 10**4,
        "seed": 2**63 - 1,  # what torch's generators take
    }
)


def plain_scalar(value: Any) -> Any:
    """A NumPy scalar, or an array or tensor without axes, as Python's own int, float or bool.

    Anything else comes back as it is.
    """
    return value.item() if getattr(value, "ndim", None) == 0 else value


def whole_number(name: str, value: Any, least: int = 0, most: int = COUNTS["seed"]) -> int:
    """Raises `AonnError` if `value` is none, or is out of this range."""
    value = plain_scalar(value)
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise AonnError(
            f"{name} must be a whole number from {least} to {most:,}, not {brief(value)}"
        )
    return value


def within_limit(name: str, value: Any) -> Any:
    """The `plain_scalar` of the setting or seed `name`. Its kind and sign are not judged.

    Raises:
        AonnError: if it is a number above its limit in `COUNTS`.
    """
    value = plain_scalar(value)
    if name in COUNTS and isinstance(value, (int, float)) and value > COUNTS[name]:
        raise AonnError(f"{name} is above its limit; give at most {COUNTS[name]:,}")
    return value
