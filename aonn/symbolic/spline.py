"""Tensor-product splines, and the SymPy function that stands for one in an expression."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor

from aonn.symbolic.bsplines import Axis, products

_STORED_TYPE = "<f8"
# Hexadecimal digits of the digest by which a spline prints.
_PRINTED_DIGITS = 8


class Spline(sympy.AtomicExpr):
    """The sum of coefficients[i, j, ...] B_i(x1) B_j(x2) ..., with B-splines on each axis's knots.

    An axis with m coefficients has m + degree + 1 knots. Beyond `reach` the spline keeps the value
    at its edge. To SymPy it is an atom, so symbolic work costs the same for any amount of data.
    """

    __slots__ = ("_derivatives", "axes", "coefficients", "digest", "knots")
    is_number = False
    is_commutative = True

    knots: tuple[np.ndarray, ...]
    axes: list[Axis]
    coefficients: np.ndarray
    digest: str
    _derivatives: dict[int, Spline]

    def __new__(cls, knots: Sequence[np.ndarray], coefficients: np.ndarray) -> Spline:
        spline = super().__new__(cls)
        spline.knots = tuple(np.array(axis, dtype=np.float64) for axis in knots)
        spline.coefficients = np.array(coefficients, dtype=np.float64, order="C")
        spline.axes = list(map(Axis, spline.knots, spline.degrees))
        content = hashlib.sha256(repr(coefficients.shape).encode())
        for array in (*spline.knots, spline.coefficients):
            content.update(array.tobytes())
        spline.digest, spline._derivatives = content.hexdigest(), {}
        return spline

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.knots, self.coefficients

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def _sympystr(self, printer: Any) -> str:
        return f"data_{self.digest[:_PRINTED_DIGITS]}"

    _sympyrepr = _sympystr

    @property
    def degrees(self) -> list[int]:
        return [len(t) - m - 1 for t, m in zip(self.knots, self.coefficients.shape, strict=True)]

    @property
    def reach(self) -> list[tuple[float, float]]:
        """The interval of each axis on which the spline is defined."""
        return [(t[k], t[-k - 1]) for t, k in zip(self.knots, self.degrees, strict=True)]

    @property
    def has_flat_border(self) -> bool:
        """Whether it has one value all along the edge of its `reach`, and so beyond."""
        ends = (self.coefficients.take([0, -1], axis) for axis in range(self.coefficients.ndim))
        return all((end == self.coefficients.flat[0]).all() for end in ends)

    def derivative(self, axis: int) -> Spline:
        """The partial derivative, a spline of one degree less along `axis`."""
        if axis not in self._derivatives:
            knots, degree = list(self.knots), self.degrees[axis]
            coefficients = np.zeros_like(self.coefficients)
            if degree:
                inner = knots[axis] = knots[axis][1:-1]
                steps = np.diff(np.moveaxis(self.coefficients, axis, -1))
                slopes = degree * steps / (inner[degree:] - inner[:-degree])
                coefficients = np.moveaxis(slopes, -1, axis)
            self._derivatives[axis] = Spline(knots, coefficients)
        return self._derivatives[axis]

    def at(self, *coordinates: Tensor) -> Tensor:
        """The values, in the shape to which the coordinates broadcast. Autograd follows them."""
        coordinates = torch.broadcast_tensors(*coordinates)
        like = coordinates[0]
        pairs = zip(coordinates, self.reach, strict=True)
        clamped = [x.reshape(-1).clamp(float(low), float(high)) for x, (low, high) in pairs]
        coefficients = torch.from_numpy(self.coefficients).to(like).flatten()
        total = like.new_zeros(())
        for index, value in products(self.axes, clamped, (0,) * len(self.axes)):
            total = torch.addcmul(total, coefficients[index], value)
        return total.reshape(like.shape)

    def to_dict(self) -> dict[str, Any]:
        """JSON data that keeps every bit."""
        return {
            "knots": [_to_text(axis) for axis in self.knots],
            "shape": list(self.coefficients.shape),
            "coefficients": _to_text(self.coefficients),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Spline:
        coefficients = _from_text(stored["coefficients"]).reshape(stored["shape"])
        spline = cls([_from_text(axis) for axis in stored["knots"]], coefficients)
        if not all(0 <= k < m for k, m in zip(spline.degrees, coefficients.shape, strict=True)):
            raise ValueError("the knots of a spline do not fit its coefficients")
        return spline


def _to_text(array: np.ndarray) -> str:
    return base64.b64encode(array.astype(_STORED_TYPE).tobytes()).decode()


def _from_text(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), _STORED_TYPE)


class SplineValue(sympy.Function):
    """`SplineValue(spline, x1, x2, ...)`: a spline at a point, as a real, smooth expression."""

    is_real = True

    @classmethod
    def eval(cls, spline: Spline, *point: sympy.Expr) -> sympy.Expr | None:
        if not spline.coefficients.any():
            return sympy.S.Zero
        if all(x.is_number for x in point):
            numbers = torch.tensor([float(x) for x in point], dtype=torch.float64, device="cpu")
            return sympy.Float(float(spline.at(*numbers)))
        return None

    def fdiff(self, argindex: int = 2) -> sympy.Expr:
        """SymPy counts the arguments from 1, and the spline is the first."""
        spline, *point = self.args
        return SplineValue(spline.derivative(argindex - 2), *point)
