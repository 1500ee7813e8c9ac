"""Fields and their derivatives as independent symbols.

The symbol `y[0]:12` is the derivative of y[0] with respect to x1 and x2, and `y:L` is the
Laplacian of y. A jet is a field's value together with such derivatives.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy
from sympy.core.function import AppliedUndef

from aonn.symbolic.expressions import COORDINATES, SPACE, TIME
from aonn.symbolic.size import can_expand

AXES = "1234"  # The name of each coordinate in a jet symbol.


def jet_symbol(label: str, axes: str = "") -> sympy.Symbol:
    return sympy.Symbol(f"{label}:{''.join(sorted(axes))}" if axes else label, real=True)


def symbol_places(labels: Iterable[str], channels: Sequence[str]) -> dict[str, tuple[int, int]]:
    """The (component, channel) of each jet symbol, by its name."""
    return {
        jet_symbol(label, axes).name: (k, c)
        for k, label in enumerate(labels)
        for c, axes in enumerate(channels)
    }


def split(symbol: sympy.Symbol) -> tuple[str, str]:
    """The label and the axes of a jet symbol."""
    label, _, axes = symbol.name.partition(":")
    return label, axes


def jets_in(expression: sympy.Basic, labels: Iterable[str]) -> list[sympy.Symbol]:
    """The values and derivatives of the named components that occur in `expression`."""
    wanted = set(labels)
    return sorted((s for s in expression.free_symbols if split(s)[0] in wanted), key=str)


def at_zero(expression: sympy.Expr, labels: Iterable[str]) -> sympy.Expr:
    """`expression` with the named components set to zero everywhere."""
    return expression.xreplace(dict.fromkeys(jets_in(expression, labels), sympy.S.Zero))


def to_jets(expression: sympy.Expr) -> sympy.Expr:
    """Replace the states, the control and their derivatives by jet symbols."""
    if any(not hasattr(d.expr.func, "declaration") for d in expression.atoms(sympy.Derivative)):
        expression = expression.doit()
    table = {
        f: jet_symbol(f.name)
        for f in expression.atoms(AppliedUndef)
        if hasattr(f.func, "declaration")
    }
    for d in expression.atoms(sympy.Derivative):
        if d.expr in table and set(d.variables) <= {*SPACE, TIME}:
            table[d] = jet_symbol(d.expr.name, "".join(x.name[-1] for x in d.variables))
    return expression.xreplace(table)


def without_deltas(expression: sympy.Expr) -> sympy.Expr:
    """A derivative as it is on either side of a jump."""
    return expression.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)


def slope(row: sympy.Expr, name: str) -> sympy.Expr:
    """The derivative by one jet. The jump of sign(u) contributes nothing, as in autograd."""
    return without_deltas(_derivative(row, jet_symbol(name)))


def _derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """SymPy's own would visit every term of a long sum, which is slow with many unknowns."""
    if not (expression.is_Add or expression.is_Mul):
        return expression.diff(symbol)
    parts = expression.args
    slopes = {k: _derivative(own, symbol) for k, own in enumerate(parts) if own.has_xfree({symbol})}
    if expression.is_Add:
        return sympy.Add(*slopes.values())
    return sympy.Add(*(sympy.Mul(*parts[:k], own, *parts[k + 1 :]) for k, own in slopes.items()))


def total_derivative(expression: sympy.Expr, axis: str, labels: Iterable[str]) -> sympy.Expr:
    """The derivative along x<axis>, by the chain rule through the named components."""
    result = expression.diff(COORDINATES[int(axis) - 1])
    for symbol in jets_in(expression, labels):
        label, axes = split(symbol)
        result += expression.diff(symbol) * jet_symbol(label, axes + axis)
    return result


@dataclass(frozen=True)
class Channels:
    """The derivatives that are carried through a network: value, gradient, then `second`.

    `second` is ("L",) where the equations need only Laplacians, and otherwise lists the entries
    of the Hessian, such as ("11", "12", "22"). If `timed`, the last axis is time, which is no part
    of the Laplacian.
    """

    dimension: int
    second: tuple[str, ...] = ("L",)
    timed: bool = False

    @property
    def space(self) -> int:
        """The number of axes in space."""
        return self.dimension - self.timed

    def names(self, order: int = 2) -> tuple[str, ...]:
        """The axes of each channel up to derivatives of `order`."""
        first = tuple(AXES[: self.dimension]) if order > 0 else ()
        return ("", *first, *(self.second if order > 1 else ()))

    def orders(self) -> list[list[tuple[int, ...]]]:
        """For each channel, the derivatives whose sum it is, as their orders along every axis."""
        diagonal = [2 * axis for axis in AXES[: self.space]]
        return [
            [tuple(map(own.count, AXES[: self.dimension])) for own in derivatives]
            for derivatives in (diagonal if name == "L" else [name] for name in self.names())
        ]

    def second_order(self, count: int) -> list[tuple[int, list[tuple[int, int]]]]:
        """The second-order channels among the first `count`.

        Each comes as its index, and the pairs of gradient channels whose Hessian entries it sums.
        """
        axes = range(1, self.space + 1)
        return [
            (k, [(i, i) for i in axes] if name == "L" else [(int(name[0]), int(name[1]))])
            for k, name in zip(range(1 + self.dimension, count), self.second, strict=False)
        ]


def derivative_order(symbol: sympy.Symbol) -> int:
    axes = split(symbol)[1]
    return 2 if axes == "L" else len(axes)


def second_derivatives(expression: sympy.Basic, labels: Iterable[str]) -> list[sympy.Symbol]:
    return [symbol for symbol in jets_in(expression, labels) if derivative_order(symbol) == 2]


def choose_channels(
    rows: list[sympy.Expr], labels: list[str], dimension: int, *, timed: bool = False
) -> tuple[Channels, list[sympy.Expr]]:
    """The fewest channels that `rows` need, and the rows written in terms of them."""
    diagonal = [axis * 2 for axis in AXES[: dimension - timed]]
    used = {split(s)[1] for row in rows for s in jets_in(row, labels) if derivative_order(s) == 2}

    def isotropic(row: sympy.Expr, label: str) -> bool:
        first, *others = (row.diff(jet_symbol(label, axes)) for axes in diagonal)
        gaps = [other - first for other in others if other != first]
        return all(can_expand(gap) and sympy.expand(gap) == 0 for gap in gaps)

    if used - set(diagonal) or not all(isotropic(r, label) for r in rows for label in labels):
        return Channels(dimension, tuple(sorted(used)), timed), rows
    table = {jet_symbol(label, axes): sympy.S.Zero for label in labels for axes in diagonal}
    table |= {jet_symbol(label, "11"): jet_symbol(label, "L") for label in labels}
    return Channels(dimension, timed=timed), [row.xreplace(table) for row in rows]
