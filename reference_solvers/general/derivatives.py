"""First and second derivatives of an expression graph at many points, by the chain rule."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reference_solvers.forms.graph import fold
from reference_solvers.forms.pointwise import OPERATIONS


@dataclass(frozen=True)
class Expansion:
    """A `value`, with its derivatives by the index of an input, and by ordered pairs of those."""

    value: Any
    first: Mapping[int, Any] = field(default_factory=dict)
    second: Mapping[tuple[int, int], Any] = field(default_factory=dict)


def expansion(a: Any) -> Expansion:
    return a if isinstance(a, Expansion) else Expansion(a)


def _total(tables: Iterable[Mapping[Any, Any]]) -> dict[Any, Any]:
    total: dict[Any, Any] = {}
    for table in tables:
        for key, entry in table.items():
            total[key] = total[key] + entry if key in total else entry
    return total


def _times(factor: Any, table: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: factor * entry for key, entry in table.items()}


def _outer(a: Mapping[int, Any], b: Mapping[int, Any]) -> dict[tuple[int, int], Any]:
    return {(i, j): left * right for i, left in a.items() for j, right in b.items()}


def _add(*terms: Expansion) -> Expansion:
    first, second = _total(a.first for a in terms), _total(a.second for a in terms)
    return Expansion(sum(a.value for a in terms), first, second)


def _multiply(a: Expansion, b: Expansion) -> Expansion:
    first = _total([_times(b.value, a.first), _times(a.value, b.first)])
    crossed = _outer(a.first, b.first), _outer(b.first, a.first)
    second = _total([_times(b.value, a.second), _times(a.value, b.second), *crossed])
    return Expansion(a.value * b.value, first, second)


def _chain(a: Expansion, value: Any, slope: Any, curvature: Any) -> Expansion:
    second = _total([_times(slope, a.second), _outer(_times(curvature, a.first), a.first)])
    return Expansion(value, _times(slope, a.first), second)


def _power(base: Expansion, exponent: Expansion) -> Expansion:
    if exponent.first:
        return _function("exp")(_multiply(exponent, _function("log")(base)))
    a, n = base.value, exponent.value
    curvature = np.where(n == 1, 0.0, n * (n - 1) * np.power(a, n - 2))
    return _chain(base, np.power(a, n), n * np.power(a, n - 1), curvature)


def _select(condition: Any, a: Expansion, b: Expansion) -> Expansion:
    def chosen(left: Mapping[Any, Any], right: Mapping[Any, Any]) -> dict[Any, Any]:
        keys = {**left, **right}
        return {k: np.where(condition, left.get(k, 0.0), right.get(k, 0.0)) for k in keys}

    value = np.where(condition, a.value, b.value)
    return Expansion(value, chosen(a.first, b.first), chosen(a.second, b.second))


def _piecewise(*pieces: tuple[Any, Any]) -> Expansion:
    result = expansion(pieces[-1][0])
    for value, condition in reversed(pieces[:-1]):
        result = _select(condition, expansion(value), result)
    return result


def _angle(y: Expansion, x: Expansion) -> Expansion:
    """Up to a constant it is atan(y / x), and also atan(-x / y)."""
    minus = Expansion(-1.0)
    flat, steep = _multiply(y, _power(x, minus)), _multiply(_multiply(minus, x), _power(y, minus))
    angle = _function("atan")(_select(np.abs(x.value) > np.abs(y.value), flat, steep))
    return Expansion(np.arctan2(y.value, x.value), angle.first, angle.second)


# From the argument a and the value f to the first and the second derivative.
_SLOPES: Mapping[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "sin": lambda a, f: (np.cos(a), -f),
    "cos": lambda a, f: (-np.sin(a), -f),
    "tan": lambda a, f: (1 + f**2, 2 * f * (1 + f**2)),
    "sinh": lambda a, f: (np.cosh(a), f),
    "cosh": lambda a, f: (np.sinh(a), f),
    "tanh": lambda a, f: (1 - f**2, -2 * f * (1 - f**2)),
    "asin": lambda a, f: ((1 - a**2) ** -0.5, a * (1 - a**2) ** -1.5),
    "acos": lambda a, f: (-((1 - a**2) ** -0.5), -a * (1 - a**2) ** -1.5),
    "atan": lambda a, f: (1 / (1 + a**2), -2 * a / (1 + a**2) ** 2),
    "asinh": lambda a, f: ((a**2 + 1) ** -0.5, -a * (a**2 + 1) ** -1.5),
    "acosh": lambda a, f: ((a**2 - 1) ** -0.5, -a * (a**2 - 1) ** -1.5),
    "atanh": lambda a, f: (1 / (1 - a**2), 2 * a / (1 - a**2) ** 2),
    "exp": lambda a, f: (f, f),
    "log": lambda a, f: (1 / a, -1 / a**2),
    "erf": lambda a, f: (slope := 2 * np.exp(-(a**2)) / np.pi**0.5, -2 * a * slope),
    "abs": lambda a, f: (np.sign(a), 0.0),
}


def _function(name: str) -> Callable[[Expansion], Expansion]:
    def apply(a: Expansion) -> Expansion:
        value = OPERATIONS[name](a.value)
        return _chain(a, value, *_SLOPES[name](a.value, value))

    return apply


_RULES: Mapping[str, Callable[..., Expansion]] = {
    **{name: _function(name) for name in _SLOPES},
    "add": _add,
    "mul": fold(_multiply),
    "pow": _power,
    "atan2": _angle,
    "max": fold(lambda a, b: _select(a.value >= b.value, a, b)),
    "min": fold(lambda a, b: _select(a.value <= b.value, a, b)),
}


def _extended(name: str) -> Callable[..., Any]:
    """An operation that has no rule is constant between its jumps."""

    def apply(*arguments: Any) -> Any:
        if name in _RULES and any(isinstance(a, Expansion) for a in arguments):
            return _RULES[name](*map(expansion, arguments))
        return OPERATIONS[name](*(expansion(a).value for a in arguments))

    return apply


def _any_piecewise(*pieces: tuple[Any, Any]) -> Any:
    varies = any(isinstance(value, Expansion) for value, _ in pieces)
    return _piecewise(*pieces) if varies else OPERATIONS["piecewise"](*pieces)


# For `graph.evaluate`, with symbols that are arrays or expansions.
EXPANDING: Mapping[str, Callable[..., Any]] = {
    **{name: _extended(name) for name in OPERATIONS},
    "piece": OPERATIONS["piece"],
    "piecewise": _any_piecewise,
}
