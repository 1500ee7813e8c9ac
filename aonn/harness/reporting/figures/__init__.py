"""The paper's figures, and the error against time, as PNG and PDF."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from aonn import storage
from aonn.harness.reporting.figures import histories, manufactured, overview, plate, sparse
from aonn.harness.reporting.figures.canvas import Styles
from aonn.harness.reporting.figures.scene import NothingToDrawError, Scene
from aonn.harness.running.plan import digest, file_name, slug
from aonn.harness.scoring.shared import Result
from aonn.harness.scoring.summary import Row
from aonn.suite import NAMES

FORMATS = ("png", "pdf")
DPI = 100
OVERVIEW = "all"  # In place of a test's name, for the figure of the whole sweep.

Figures = list[dict[str, str]]
Entry = tuple[str, Callable[[Scene], Figure], str]

_HISTORY: Entry = (
    "history",
    histories.losses_and_errors,
    "AONN's losses and errors by iteration. A drop at the last iteration is the polish.",
)
_OVERVIEW = "Each method's error on each test, as the median over the seeds. Left is better."
_TIME = (
    "Error against time, for the first seed. A line shows the way there, measured on a sample of "
    "the points. For a neural method that is the control from its adjoint."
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
            "J, the tracking term and the control's norm from AONN, unpolished, over a 100 x 100 "
            "grid of parameters. The red dots are the 16 dolfin-adjoint solutions.",
        ),
    ),
    "test5": (
        ("controls", sparse.nine_controls, "AONN's recovered control at nine L1 weights."),
        ("peaks", sparse.peaks, "The peaks of AONN's unpolished control, and their values."),
    ),
}


def draw(scene: Scene, out: Path) -> Figures:
    """Write one test's figures. Each is listed with its "file", or with why it is "missing"."""
    benchmark = scene.truth.benchmark
    return [
        _drawn(partial(make, scene), benchmark.name, caption, out, f"{slug(benchmark)}-{name}")
        for name, make, caption in _OF_THE_PAPER.get(benchmark.name, (_HISTORY,))
    ]


def draw_comparisons(results: Sequence[Result], rows: Sequence[Row], out: Path) -> Figures:
    """The figures of all methods, which need no more than their `results`."""
    styles = Styles(result.title for result in results)
    make = partial(overview.errors_by_test, rows, styles)
    drawn = [_drawn(make, OVERVIEW, _OVERVIEW, out, "overview")]
    for test in dict.fromkeys(result.subject.test for result in results):
        own = [result for result in results if result.subject.test == test]
        stem = test if test in NAMES else f"{file_name(Path(test).stem)}_{digest(test)[:6]}"
        make = partial(overview.error_against_time, own, styles)
        drawn.append(_drawn(make, test, _TIME, out, f"{stem}-time"))
    return drawn


def is_comparison(figure: dict[str, str]) -> bool:
    return figure["test"] == OVERVIEW or figure["caption"].startswith("Error against")


def _drawn(
    make: Callable[[], Figure], test: str, caption: str, out: Path, name: str
) -> dict[str, str]:
    entry, stem = {"test": test, "caption": caption}, f"figures/{name}"
    with warnings.catch_warnings():
        # A user's file may have a name that the font cannot spell.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        try:
            _save(make(), out / stem)
        except NothingToDrawError as reason:
            return {**entry, "missing": str(reason)}
    return {**entry, "file": f"{stem}.png"}


def _save(figure: Figure, stem: Path) -> None:
    for suffix in FORMATS:
        with storage.atomic_write(stem.with_suffix(f".{suffix}")) as stream:
            figure.savefig(stream, format=suffix, dpi=DPI)
        figure.set_layout_engine(None)  # The first format's layout serves the next.
