"""Interval arithmetic on an expression graph: what values it can take on each of many boxes."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from aonn.symbolic.graph import OPERATIONS, Program
from aonn.symbolic.spline import Spline

Range = tuple[Tensor, Tensor]  # For a condition: whether it surely holds, and whether it may.

_MONOTONE = (
    "sign",
    "asin",
    "acos",
    "atan",
    "sinh",
    "tanh",
    "asinh",
    "acosh",
    "atanh",
    "exp",
    "erf",
)
_ARITHMETIC = ("add", "mul", "sin", "cos", "exp")  # On single values they need no rule.
_RISING = ("add", "max", "min", "and", "or")


def enclose(program: Program, lower: Mapping[str, Tensor], upper: Mapping[str, Tensor]) -> Range:
    """Bounds (expressions, n) from below and above, for symbols between `lower` and `upper`.

    An operation with no rule here counts with its value at the middle.
    """
    middle = {name: (lower[name] + upper[name]) / 2 for name in lower}
    like = next(iter(middle.values()))
    central, done = program.run(middle, like), []
    for (kind, *rest), value in zip(program.nodes, central, strict=True):
        if kind == "symbol":
            low, high = lower[rest[0]], upper[rest[0]]
            done.append((value, value) if torch.equal(low, high) else (low, high))
        elif kind in _ARITHMETIC and all(_is_one_value(done[k]) for k in rest):
            done.append((value, value))
        elif kind == "pow" and rest[1] in program.numbers:
            done.append(_power(done[rest[0]], program.numbers[rest[1]]))
        elif kind == "spline":
            done.append(_measured(program.spline(rest[0]), [done[k] for k in rest[1:]], value))
        elif kind in _RULES:
            done.append(_RULES[kind](*(done[k] for k in rest)))
        else:
            done.append((value, value))
    low, high = (
        torch.stack([done[k][side].expand_as(like) for k in program.outputs]) for side in (0, 1)
    )
    return low, high


def _measured(spline: Spline, point: list[Range], middle: Tensor) -> Range:
    """A spline lies between the coefficients that reach a box.

    Those bounds do not shrink with the box, so within two cells its value at the `middle` counts.
    """
    ends = torch.broadcast_tensors(middle, *(end for own in point for end in own))[1:]
    cells = [axis.cells(ends[2 * k + j]) for k, axis in enumerate(spline.axes) for j in (0, 1)]
    boxes = torch.stack(cells).view(len(point), 2, -1).permute(2, 0, 1).cpu().numpy()
    low, high = middle.flatten().clone(), middle.flatten().clone()
    for k in np.flatnonzero((np.diff(boxes) > 1).any((1, 2))):
        pairs = zip(spline.axes, boxes[k], strict=True)
        reaching = spline.coefficients[tuple(axis.reaching(*own) for axis, own in pairs)]
        low[k], high[k] = reaching.min(), reaching.max()
    return low.view_as(middle), high.view_as(middle)


def _is_one_value(a: Range) -> bool:
    return a[0] is a[1]


def _hull(*values: Tensor) -> Range:
    return functools.reduce(torch.fmin, values), functools.reduce(torch.fmax, values)


def _product(a: Range, b: Range) -> Range:
    first, second = (own[:1] if _is_one_value(own) else own for own in (a, b))
    return _hull(*(p * q for p in first for q in second))


def _magnitude(a: Range) -> Range:
    return torch.maximum(a[0], -a[1]).clamp(min=0), torch.maximum(-a[0], a[1])


def _power(a: Range, exponent: float) -> Range:
    if exponent % 2 != 1:
        a = _magnitude(a)
    low, high = _hull(a[0] ** exponent, a[1] ** exponent)
    pole = (a[0] < 0) & (a[1] > 0) & (exponent < 0)
    return torch.where(pole, -math.inf, low), torch.where(pole, math.inf, high)


def _cosine(a: Range) -> Range:
    def passes(angle: float) -> Tensor:
        return ((a[0] - angle) / math.tau).ceil() <= ((a[1] - angle) / math.tau).floor()

    low, high = _hull(a[0].cos(), a[1].cos())
    return torch.where(passes(math.pi), -1.0, low), torch.where(passes(0), 1.0, high)


def _piecewise(*pieces: tuple[Range, Range]) -> Range:
    low, high = pieces[-1][0]
    for (own_low, own_high), (surely, maybe) in reversed(pieces[:-1]):
        low = torch.where(surely, own_low, torch.where(maybe, torch.fmin(low, own_low), low))
        high = torch.where(surely, own_high, torch.where(maybe, torch.fmax(high, own_high), high))
    return low, high


def _at_ends(kind: str, *arguments: Range) -> Range:
    low, high = (OPERATIONS[kind][1](*ends) for ends in zip(*arguments, strict=True))
    return (low, high) if kind in _RISING else _hull(low, high)


def _below(a: Range, b: Range) -> Range:
    return a[1] < b[0], a[0] <= b[1]


_RULES: dict[str, Callable[..., Any]] = {
    **{kind: functools.partial(_at_ends, kind) for kind in (*_MONOTONE, *_RISING, "heaviside")},
    "mul": lambda *factors: functools.reduce(_product, factors),
    "abs": _magnitude,
    "log": lambda a: (a[0].clamp(min=0).log(), a[1].log()),
    "cosh": lambda a: _at_ends("cosh", _magnitude(a)),
    "cos": _cosine,
    "sin": lambda a: _cosine((a[0] - math.pi / 2, a[1] - math.pi / 2)),
    **dict.fromkeys(("lt", "le"), _below),
    **dict.fromkeys(("gt", "ge"), lambda a, b: _below(b, a)),
    "not": lambda a: (~a[1], ~a[0]),
    "ite": lambda test, a, b: (
        (test[0] & a[0]) | (~test[1] & b[0]),
        (test[1] & a[1]) | (~test[0] & b[1]),
    ),
    "piece": lambda value, condition: (value, condition),
    "piecewise": _piecewise,
}
