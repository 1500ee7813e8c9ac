"""Draw the figures of docs/benchmarks.md, from exact solutions and the stored references.

The references of Tests 7 to 9 are too sparse to draw, so elements solve those. It needs no FEniCS.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import aonn
from aonn.reference.stored import stored_references
from aonn.suite import get_problem
from aonn.suite.benchmarks import exact_solution, get_benchmark

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"
SAMPLES = 241  # Along each axis of a panel.
BANDS = 12  # Of colour. Flat bands keep the files small.
ARROWS = 13  # Along each axis of a vector field.
PANEL_WIDTH, DPI = 3.3, 80  # Inches, and pixels to an inch.

Box = tuple[tuple[float, float], tuple[float, float]]  # The range of each of two axes.
Mu = tuple[float, ...]

UNIT_SQUARE: Box = (0, 1), (0, 1)
BOXES: dict[str, Box] = {"test4": ((0, 2), (0, 1)), "test5": ((-1, 1), (-1, 1))}
TITLES = {"y": "state", "u": "control", "adjoint_y": "adjoint"}
# The parameters of each row of a test's figure, by the row's label.
ROWS: dict[str, dict[str, Mu]] = {
    "test1": {"": ()},
    "test2": {"μ = 6": (6,), "μ = 16": (16,)},
    "test3": {"μ = 0.2": (0.2,), "μ = 3": (3,)},
    "test4": {"μ = (0.13, 1.55)": (0.13, 1.55), "μ = (0.3, 2.5)": (0.3, 2.5)},
    "test5": {"μ = 0.004": (0.004,), "μ = 0.064": (0.064,)},
    "test6": {"every μ = -1": (-1,) * 10, "every μ = 1": (1,) * 10},
}
HARD = {"test7": 1e-3, "test8": 1e-3, "test9": 2e-2}  # With the accuracy that is drawn.
SHOWN = 3  # Of their scoring parameters.


def grid(box: Box) -> list[np.ndarray]:
    return list(np.meshgrid(*(np.linspace(low, high, SAMPLES) for low, high in box)))


def exact_field(name: str, field: str, coordinates: Sequence[np.ndarray], mu: Mu) -> np.ndarray:
    """(components, *shape), for coordinates of one shape. In time, the last of them is t."""
    problem = get_problem(name)
    symbols = [*problem.domain.x, *problem.parameters]
    formulas = sympy.lambdify(symbols, exact_solution(name)[field], "numpy")
    shape = coordinates[0].shape
    return np.array([np.broadcast_to(values, shape) for values in formulas(*coordinates, *mu)])


def true_fields(name: str, coordinates: Sequence[np.ndarray], mu: Mu) -> dict[str, np.ndarray]:
    """A test's fields by name, each (components, *shape) and NaN outside the domain."""
    if exact_solution(name):
        return {field: exact_field(name, field, coordinates, mu) for field in TITLES}
    reference = next(stored for stored in stored_references(name) if stored.mu == mu)
    points = np.column_stack([axis.ravel() for axis in coordinates])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aonn.AonnWarning)  # It counts the points outside.
        fields = reference.evaluate(points)
    return {field: fields[field].reshape(1, *coordinates[0].shape) for field in TITLES}


def draw_scalar(axes: Axes, coordinates: Sequence[np.ndarray], values: np.ndarray) -> None:
    """A field with both signs is white where it is zero."""
    low, high = np.nanmin(values), np.nanmax(values)
    largest = max(-low, high)
    if min(-low, high) > largest / BANDS:
        bands = axes.contourf(
            *coordinates, values, np.linspace(-largest, largest, BANDS + 2), cmap="RdBu_r"
        )
    else:
        bands = axes.contourf(*coordinates, values, np.linspace(low, high, BANDS + 1))
    axes.figure.colorbar(bands, cax=axes.inset_axes((1.04, 0, 0.04, 1)), ticks=MaxNLocator(5))
    axes.set_aspect("equal")
    axes.set_xticks([coordinates[0].min(), coordinates[0].max()])
    axes.set_yticks([coordinates[1].min(), coordinates[1].max()])


def draw_field(axes: Axes, coordinates: Sequence[np.ndarray], field: np.ndarray) -> None:
    """A vector field is drawn as its length, with arrows."""
    if len(field) == 1:
        draw_scalar(axes, coordinates, field[0])
        return
    draw_scalar(axes, coordinates, np.linalg.norm(field, axis=0))
    stride = SAMPLES // (ARROWS - 1)
    axes.quiver(*(table[::stride, ::stride] for table in (*coordinates, *field)), color="white")


def panels(rows: int, columns: int, aspect: float) -> tuple[Figure, np.ndarray]:
    """`aspect` is a panel's height over its width, without its labels and colour bar."""
    height = 0.68 * PANEL_WIDTH * aspect + 0.55
    figure = Figure(figsize=(columns * PANEL_WIDTH, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.06})


def figure_of_test(name: str) -> Figure:
    """The state, the control and the adjoint, with a row for each parameter."""
    coordinates = grid(BOXES.get(name, UNIT_SQUARE))
    width, height = (np.ptp(axis) for axis in coordinates)
    figure, table = panels(len(ROWS[name]), len(TITLES), height / width)
    for row, (label, mu) in zip(table, ROWS[name].items(), strict=True):
        fields = true_fields(name, coordinates, mu)
        for axes, (field, title) in zip(row, TITLES.items(), strict=True):
            draw_field(axes, coordinates, fields[field])
            axes.set_title(f"{title}, {label}" if label else title, fontsize=10)
    return figure


def figure_of_hard_tests() -> Figure:
    """A row of controls for each test."""
    figure, table = panels(len(HARD), SHOWN, 1)
    square = grid(UNIT_SQUARE)
    plane = np.column_stack([axis.ravel() for axis in square])
    for row, (name, accuracy) in zip(table, HARD.items(), strict=True):
        mu = np.array(get_benchmark(name).parameters[:SHOWN])
        x = np.array([plane] * SHOWN)
        if name == "test9":
            x = np.dstack([x, np.broadcast_to(mu[:, 2:3], x.shape[:2])])
        data = aonn.benchmark(name).dataset(mu=mu, x=x, accuracy=accuracy)
        for axes, control in zip(row, data.control, strict=True):
            draw_scalar(axes, square, control.reshape(square[0].shape))
            axes.set_title(name, fontsize=10)
    return figure


def figure_of_suites() -> Figure:
    """The optimal controls of six problems of the suites that have a closed form."""
    figure, table = panels(2, 3, 1.1)
    cheap, units, robin, radiating, schedule, semilinear = table.ravel()
    square, line = grid(UNIT_SQUARE), np.linspace(0, 1, SAMPLES)
    zeros, ones = np.zeros(SAMPLES), np.ones(SAMPLES)

    def curve(axes: Axes, name: str, along: str, *coordinates: np.ndarray, label: str = "") -> None:
        axes.plot(line, exact_field(name, "u", coordinates, ())[0], label=label)
        axes.set_title(name, fontsize=10)
        axes.set_xlabel(along)

    draw_field(cheap, square, exact_field("cheap", "u", square, ()))
    cheap.set_title("cheap", fontsize=10)
    curve(units, "small-units", "x", line)
    curve(radiating, "radiating", "t", ones * np.pi / 4, line)
    curve(schedule, "schedule", "t", zeros, zeros, line)
    inner = line.clip(1e-6, 1 - 1e-6)  # A corner belongs to two sides, with different controls.
    sides = {"bottom": (inner, zeros), "top": (inner, ones)}
    sides |= {"left": (zeros, inner), "right": (ones, inner)}
    for side, coordinates in sides.items():
        curve(robin, "robin", "x1 or x2", *coordinates, label=side)
    robin.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(0.05, 0.33))
    halfway = [*square, np.full_like(square[0], 0.5)]
    draw_field(semilinear, square, exact_field("semilinear", "u", halfway, (4, 2)))
    semilinear.set_title("semilinear, b = 4, t = 0.5", fontsize=10)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=FIGURES, metavar="DIR")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    for test in ROWS:
        figure_of_test(test).savefig(out / f"{test}.png", dpi=DPI, bbox_inches="tight")
    figure_of_hard_tests().savefig(out / "tests7to9.png", dpi=DPI, bbox_inches="tight")
    figure_of_suites().savefig(out / "suites.png", dpi=DPI, bbox_inches="tight")
