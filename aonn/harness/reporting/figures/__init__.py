"""The paper's figures, and the error against time, as PNG and PDF."""

import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from aonn import storage
from aonn.harness.reporting.figures import histories, manufactured, plate, sparse
from aonn.harness.reporting.figures.scene import NothingToDrawError, Scene

FORMATS = ("png", "pdf")
DPI = 100

Entry = tuple[str, Callable[[Scene], Figure], str]

_HISTORY: Entry = (
    "history",
    histories.losses_and_errors,
    "AONN's losses and errors by iteration. A drop at the last iteration is the polish.",
)
_TIME: Entry = (
    "time",
    histories.error_against_time,
    "Error against training time: the worst of up to five parameters, on a sample of the points. "
    "The last point includes the polish, if there is one.",
)
_OF_THE_PAPER: dict[str, tuple[Entry, ...]] = {
    "test1": (
        _HISTORY,
        ("solution", manufactured.solution_and_error, "The solution and its absolute error."),
    ),
    "test2": (
        (
            "controls",
            manufactured.controls_over_bounds,
            "Exact, AONN and PINN controls and their absolute errors, at eight upper bounds.",
        ),
    ),
    "test3": (
        (
            "fields",
            manufactured.flow_components,
            "Components of the state and the control, and their absolute errors, at mu = 10.",
        ),
        (
            "errors",
            manufactured.errors_over_viscosity,
            "The error of each component against mu. Dashed lines are the control networks.",
        ),
    ),
    "test4": (
        ("domain", plate.domain_and_points, "The domain, and cuts through the training points."),
        (
            "controls",
            plate.controls_over_parameters,
            "AONN's recovered control over a grid of parameters. The hole is grey.",
        ),
        (
            "comparison",
            plate.comparison,
            "Controls at mu = (0.3, 2.5), and their absolute differences from dolfin-adjoint's.",
        ),
        (
            "sweep",
            plate.parameter_sweep,
            "J, the tracking term and the control's norm from AONN over a 100 x 100 grid of "
            "parameters. The red dots are the 16 dolfin-adjoint solutions.",
        ),
    ),
    "test5": (
        ("controls", sparse.nine_controls, "AONN's recovered control at nine L1 weights."),
        ("peaks", sparse.peaks, "The peaks, located from AONN's solution, and their values."),
    ),
}


def draw(scene: Scene, out: Path) -> list[dict[str, str]]:
    """Write one test's figures. Each is listed with its "file", or with why it is "missing"."""
    subject, listed = scene.truth.subject, []
    for name, make, caption in (*_OF_THE_PAPER.get(subject.name, (_HISTORY,)), _TIME):
        entry, stem = {"test": subject.name, "caption": caption}, f"figures/{subject.slug}-{name}"
        with warnings.catch_warnings():
            # A user's file may have a name that the font cannot spell.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            try:
                _save(make(scene), out / stem)
                listed.append({**entry, "file": f"{stem}.png"})
            except NothingToDrawError as reason:
                listed.append({**entry, "missing": str(reason)})
    return listed


def _save(figure: Figure, stem: Path) -> None:
    for suffix in FORMATS:
        with storage.atomic_write(stem.with_suffix(f".{suffix}")) as stream:
            figure.savefig(stream, format=suffix, dpi=DPI)
        figure.set_layout_engine(None)  # The first format's layout serves the next.
