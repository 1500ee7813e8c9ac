"""The time in the forms, and the measured data that follows it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from reference_solvers.backend import adjoint, dolfin, ufl
from reference_solvers.forms.quadrature import PerGroup, Quadrature
from reference_solvers.forms.spaces import assign
from reference_solvers.forms.splines import spline_function, spline_values


class Clock:
    """`time` stands for t. It and the functions of measured data are the `moving` coefficients."""

    def __init__(self, start: float) -> None:
        self.time, self._now = adjoint.Constant(start), start
        self.moving = [self.time]
        self._samplers: list[Callable[[float], np.ndarray]] = []

    def set(self, time: float) -> None:
        if time != self._now:
            self._now = time
            dolfin.Constant.assign(self.time, time)
            for function, sampler in zip(self.moving[1:], self._samplers, strict=True):
                assign(function, sampler(time))

    def moves(self, value: Any) -> bool:
        """Whether a form, or anything that `Rule.sample` takes, depends on time."""
        if isinstance(value, PerGroup):
            value = list(value.formulas.values())
        if isinstance(value, list):
            return any(map(self.moves, value))
        return not isinstance(value, (int, float)) and holds(value, self.moving)

    def spline(self, stored: Mapping[str, Any], arguments: Sequence[Any], mesh: Any) -> Any:
        """As `spline_function`."""
        function = spline_function(stored, arguments, mesh)
        if self.moves(list(arguments)):
            points = Quadrature(mesh)

            @functools.cache
            def sampler(_time: float) -> np.ndarray:
                values = spline_values(stored, points.sample(list(arguments)))
                return points.coefficients(values[:, None], ())

            self.moving.append(function)
            self._samplers.append(sampler)
        return function


def holds(expression: Any, coefficients: Sequence[Any]) -> bool:
    """Whether a UFL expression or form has any of these coefficients."""
    return not set(ufl.algorithms.extract_coefficients(expression)).isdisjoint(coefficients)
