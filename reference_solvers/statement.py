"""Any stated problem, as a model and a layout of cells."""

from collections.abc import Sequence
from typing import Any

from reference_solvers.backend import adjoint
from reference_solvers.graph import to_ufl
from reference_solvers.grid import Grid
from reference_solvers.layout import Layout
from reference_solvers.meshing import Ball, Box, Shape
from reference_solvers.model import Model, Unknown
from reference_solvers.quadrature import Quadrature
from reference_solvers.unstructured import Unstructured


class Statement:
    """A state equation and a cost, as `aonn.reference.weak_form` writes them.

    Equation k reads -div(flux_k) + source_k = 0, and is tested with component k of the states.
    In the graphs, `y[0]:2` is the derivative of y[0] along x2.
    """

    def __init__(self, stated: dict[str, Any]) -> None:
        self.stated = stated

    def layout(self) -> Layout:
        """How cells are spread before anything is known of the solution."""
        geometry = self.stated["geometry"]
        holes, regions = ([_shape(item) for item in geometry[key]] for key in ("holes", "regions"))
        kind = Grid if geometry["boxes_only"] else Unstructured
        return kind.first(_shape(geometry["outer"]), holes, regions, geometry["length"])

    def model(self, mu: list[float], points: Quadrature) -> Model:
        stated, dimension = self.stated, len(points.x)
        known = {f"x{axis + 1}": points.x[axis] for axis in range(dimension)}
        known.update(zip(stated["parameters"], map(adjoint.Constant, mu), strict=True))
        fields = [*stated["states"], stated["control"]]

        def symbols(functions: Sequence[Any]) -> dict[str, Any]:
            labels = [label for field in fields for label in field["labels"]]
            values = dict(zip(labels, _components(functions), strict=True))
            slopes = {
                f"{label}:{axis + 1}": value.dx(axis)
                for label, value in values.items()
                for axis in range(dimension)
            }
            return {**known, **values, **slopes}

        def residual(*arguments: Any) -> Any:
            values, tests = symbols(arguments[: len(fields)]), _components(arguments[len(fields) :])
            slopes = [test.dx(axis) for test in tests for axis in range(dimension)]
            factors = to_ufl(stated["fluxes"], values) + to_ufl(stated["sources"], values)
            return sum(a * b for a, b in zip(factors, slopes + tests, strict=True))

        def unknown(state: dict[str, Any]) -> Unknown:
            boundary = state["boundary"] and to_ufl(state["boundary"], known)
            return Unknown(state["name"], boundary, _value_shape(state), state["floating"])

        coefficients: dict[str, Any] = {
            name: to_ufl(graph, known) for name, graph in stated["coefficients"].items()
        }
        return Model(
            unknowns=tuple(map(unknown, stated["states"])),
            residual=residual,
            tracking=lambda *functions: to_ufl(stated["tracking"], symbols(functions))[0],
            control_shape=_value_shape(stated["control"]),
            **coefficients,
        )


def _shape(stored: dict[str, Any]) -> Shape:
    if "radius" in stored:
        return Ball(tuple(stored["centre"]), stored["radius"])
    return Box(tuple(stored["lower"]), tuple(stored["upper"]))


def _value_shape(field: dict[str, Any]) -> tuple[int, ...]:
    count = len(field["labels"])
    return () if count == 1 else (count,)


def _components(functions: Sequence[Any]) -> list[Any]:
    return [
        entry
        for function in functions
        for entry in (function if function.ufl_shape else [function])
    ]
