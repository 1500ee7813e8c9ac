"""Expressions as flat graphs of known operations, to store as JSON and to evaluate in torch.

No code is generated or parsed, so a stored graph can do nothing but arithmetic.

Measured data travels in the graph's list "splines". The node ["spline", k, a, b, ...] is the value
at (a, b, ...) of the spline whose place in that list is the value of node k.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy
import torch
from sympy.functions.elementary.piecewise import ExprCondPair
from torch import Tensor

from aonn.symbolic.spline import Spline, SplineValue

Graph = dict[str, list[Any]]


def _fold(binary: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *arguments: functools.reduce(binary, arguments)


def _piecewise(*pieces: tuple[Tensor, Tensor]) -> Tensor:
    result = torch.full_like(pieces[0][0], torch.nan)
    for value, condition in reversed(pieces):
        result = torch.where(condition, value, result)
    return result


def _heaviside(value: Tensor, at_zero: Tensor) -> Tensor:
    return torch.where(value == 0, at_zero, (value > 0).to(value.dtype))


_FUNCTIONS = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp log erf"
OPERATIONS: dict[str, tuple[Any, Callable[..., Any]]] = {
    "add": (sympy.Add, _fold(operator.add)),
    "mul": (sympy.Mul, _fold(operator.mul)),
    "pow": (sympy.Pow, torch.pow),
    "sign": (sympy.sign, torch.sign),
    "abs": (sympy.Abs, torch.abs),
    "max": (sympy.Max, _fold(torch.maximum)),
    "min": (sympy.Min, _fold(torch.minimum)),
    "heaviside": (sympy.Heaviside, _heaviside),
    "piecewise": (sympy.Piecewise, _piecewise),
    "piece": (ExprCondPair, lambda value, condition: (value, condition)),
    "lt": (sympy.StrictLessThan, operator.lt),
    "le": (sympy.LessThan, operator.le),
    "gt": (sympy.StrictGreaterThan, operator.gt),
    "ge": (sympy.GreaterThan, operator.ge),
    "and": (sympy.And, _fold(operator.and_)),
    "or": (sympy.Or, _fold(operator.or_)),
    "not": (sympy.Not, operator.invert),
    "ite": (sympy.ITE, torch.where),
    **{name: (getattr(sympy, name), getattr(torch, name)) for name in _FUNCTIONS.split()},
}
_NAMES = {kind: name for name, (kind, _) in OPERATIONS.items()}


def _constant(expression: sympy.Basic) -> float | None:
    if not (isinstance(expression, sympy.Expr) and expression.is_number):
        return None
    try:
        return float(expression)
    except TypeError:
        return float("nan")


def unsupported(expression: sympy.Basic) -> set[str]:
    """The names of the operations in `expression` that a graph cannot hold."""
    if expression.is_Symbol or expression is sympy.true or _constant(expression) is not None:
        return set()
    if isinstance(expression, SplineValue):
        return set().union(*map(unsupported, expression.args[1:]))
    if expression.func not in _NAMES:
        return {expression.func.__name__}
    return set().union(*map(unsupported, expression.args))


def encode(expressions: Iterable[sympy.Basic]) -> Graph:
    """List each distinct sub-expression once, as [operation, indices of earlier nodes...]."""
    graph, splines = _flatten(expressions)
    return graph | {"splines": [spline.to_dict() for spline in splines]} if splines else graph


def _flatten(expressions: Iterable[sympy.Basic]) -> tuple[Graph, list[Spline]]:
    nodes: list[list[Any]] = []
    splines: dict[Spline, int] = {}
    seen: dict[sympy.Basic, int] = {}

    def visit(expression: sympy.Basic) -> int:
        if expression not in seen:
            if expression.is_Symbol:
                node = ["symbol", expression.name]
            elif expression is sympy.true:
                node = ["true"]
            elif isinstance(expression, SplineValue):
                spline, *point = expression.args
                place = sympy.Integer(splines.setdefault(spline, len(splines)))
                node = ["spline", *map(visit, (place, *point))]
            elif expression.is_Rational and max(abs(expression.p), expression.q) < 2**31:
                node = ["rational", expression.p, expression.q]
            elif (value := _constant(expression)) is not None:
                node = ["number", value if abs(value) < float("inf") else str(value)]
            else:
                node = [_NAMES[expression.func], *map(visit, expression.args)]
            seen[expression] = len(nodes)
            nodes.append(node)
        return seen[expression]

    outputs = [visit(sympy.sympify(e, strict=True)) for e in expressions]
    return {"outputs": outputs, "nodes": nodes}, list(splines)


def decode(graph: Graph, symbols: Iterable[sympy.Symbol] = ()) -> tuple[sympy.Expr, ...]:
    """Rebuild the expressions. Names that are not among `symbols` become real symbols."""
    known = {symbol.name: symbol for symbol in symbols}
    splines = [Spline.from_dict(stored) for stored in graph.get("splines", ())]
    built: list[Any] = []
    for kind, *rest in graph["nodes"]:
        if kind == "symbol":
            built.append(known.get(rest[0], sympy.Symbol(str(rest[0]), real=True)))
        elif kind == "true":
            built.append(sympy.true)
        elif kind == "rational":
            built.append(sympy.Rational(int(rest[0]), int(rest[1])))
        elif kind == "number":
            built.append(sympy.Float(float(rest[0])))
        elif kind == "spline":
            place, *point = (built[index] for index in rest)
            built.append(SplineValue(splines[int(place)], *point))
        else:
            built.append(OPERATIONS[kind][0](*(built[index] for index in rest)))
    return tuple(built[index] for index in graph["outputs"])


class Program:
    """Evaluates expressions pointwise, sharing what they have in common."""

    def __init__(self, expressions: Iterable[sympy.Basic]) -> None:
        graph, self._splines = _flatten(expressions)
        self.nodes, self.outputs = graph["nodes"], graph["outputs"]
        self.names = {node[1] for node in self.nodes if node[0] == "symbol"}
        self.numbers = {
            index: rest[0] / rest[1] if kind == "rational" else float(rest[0])
            for index, (kind, *rest) in enumerate(self.nodes)
            if kind in ("rational", "number")
        }
        self._constants: dict[tuple[torch.dtype, torch.device], dict[int, Tensor]] = {}

    def spline(self, index: int) -> Spline:
        """The spline of a "spline" node whose first argument is the node `index`."""
        return self._splines[int(self.numbers[index])]

    def __call__(self, values: Mapping[str, Tensor], like: Tensor | None = None) -> Tensor:
        """Stack the results as (expressions, n), from one (n,) tensor for each symbol's name.

        Constants take their shape from `like`, or else from the first of the `values`.
        """
        like = next(iter(values.values())) if like is None else like
        if not self.outputs:
            return like.new_empty((0, *like.shape))
        done = self.run(values, like)
        return torch.stack([done[index].expand_as(like) for index in self.outputs])

    def _constants_like(self, like: Tensor) -> dict[int, Tensor]:
        """The numbers as tensors. They are made once, as each takes a call to the device."""
        if torch.compiler.is_compiling():
            # A tracer's tensors hold no numbers, and must not outlive it.
            return {k: like.new_full((), v) for k, v in self.numbers.items()}
        key = like.dtype, like.device
        if key not in self._constants:
            # Tensors from inference mode could not take part in autograd later.
            with torch.inference_mode(False):
                self._constants[key] = {k: like.new_full((), v) for k, v in self.numbers.items()}
        return self._constants[key]

    def run(self, values: Mapping[str, Tensor], like: Tensor) -> list[Any]:
        """The value of every node."""
        done: list[Any] = []
        constants = self._constants_like(like)
        for index, (kind, *rest) in enumerate(self.nodes):
            if kind == "symbol":
                done.append(values[rest[0]])
            elif kind == "true":
                done.append(like.new_ones((), dtype=torch.bool))
            elif index in self.numbers:
                done.append(constants[index])
            elif kind == "spline":
                done.append(self.spline(rest[0]).at(*(done[k] for k in rest[1:])))
            elif kind == "pow" and rest[1] in self.numbers:
                # A plain exponent selects torch's fast paths for squares and roots.
                done.append(done[rest[0]] ** self.numbers[rest[1]])
            else:
                done.append(OPERATIONS[kind][1](*(done[k] for k in rest)))
        return done
