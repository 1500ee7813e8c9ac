"""Symbolic residuals, compiled for a least-squares fit of some networks."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from aonn.neural.networks.ansatz import FieldNetwork
from aonn.symbolic.graph import Program
from aonn.symbolic.jets import jet_symbol, slope


@dataclass(frozen=True)
class Direction:
    """A combination of one network's jets along which some rows change.

    `entries` holds (component, channel, index of the partial derivative or None for 1), and
    `rows` the index of each row's factor on this direction, likewise.
    """

    network: int
    entries: tuple[tuple[int, int, int | None], ...]
    rows: dict[int, int | None]


class Residuals:
    """Rows in jet symbols, with their partial derivatives by the jets of `networks`.

    Rows that see a network through one and the same jet share a direction, and so they share
    one Jacobian. That halves the work of a loss with many pointwise penalties.

    With two `sides`, points come in pairs, and a residual is the sum of the rows at both.
    """

    def __init__(
        self, rows: Sequence[sympy.Expr], networks: Sequence[FieldNetwork], sides: int = 1
    ) -> None:
        self.networks, self.sides = tuple(networks), sides
        self.rows = len(rows)
        self.names = {symbol.name for row in rows for symbol in row.free_symbols}
        partials: list[sympy.Expr] = []

        def partial(row: sympy.Expr, name: str) -> int:
            partials.append(slope(row, name))
            return len(partials) - 1

        self.directions: list[Direction] = []
        for index, network in enumerate(networks):
            shared: dict[str, dict[int, int | None]] = {}
            for r, row in enumerate(rows):
                used = [name for name in network.symbols if jet_symbol(name) in row.free_symbols]
                if len(used) == 1 and sides == 1:
                    shared.setdefault(used[0], {})[r] = partial(row, used[0])
                elif used:
                    entries = tuple((*network.symbols[name], partial(row, name)) for name in used)
                    self.directions.append(Direction(index, entries, {r: None}))
            for name, factors in shared.items():
                if len(factors) == 1:
                    ((r, only),) = factors.items()
                    direction = Direction(index, ((*network.symbols[name], only),), {r: None})
                else:
                    direction = Direction(index, ((*network.symbols[name], None),), factors)
                self.directions.append(direction)
        self.values = Program(rows)
        self.partials = Program(partials)

    @property
    def sizes(self) -> list[int]:
        return [network.net.size for network in self.networks]

    def coupled(self) -> list[tuple[int, int]]:
        """The pairs of directions (a, b), a >= b, that meet in some row."""
        return [
            (a, b)
            for a, first in enumerate(self.directions)
            for b, second in enumerate(self.directions[: a + 1])
            if first.rows.keys() & second.rows.keys()
        ]

    def gram_operations(self) -> int:
        """The floating-point operations that one triangle of J^T J needs, per point."""
        sizes = [self.sizes[direction.network] for direction in self.directions]
        return sum(sizes[a] * sizes[b] * (1 if a == b else 2) for a, b in self.coupled())

    def pass_operations(self) -> int:
        """The floating-point operations of one forward pass, per point."""
        return sum(2 * n.net.size * len(n.channels.names(n.order)) for n in self.networks)
