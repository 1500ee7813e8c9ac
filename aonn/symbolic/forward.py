"""The spatial derivatives of expressions, carried forward through their graph.

A jet maps the index of a channel to its values, and leaves out the channels that are zero.
Jumps contribute nothing, so a derivative is the one on either side of a kink.
"""

import functools
from collections.abc import Mapping, Sequence

import sympy
import torch
from torch import Tensor

from aonn.symbolic.expressions import COORDINATES
from aonn.symbolic.graph import OPERATIONS, Program
from aonn.symbolic.jets import Channels
from aonn.symbolic.spline import Spline

Jet = dict[int, Tensor]
_Second = list[tuple[int, list[tuple[int, int]]]]

_STEPS = {"sign", "heaviside", "lt", "le", "gt", "ge", "and", "or", "not", "ite"}


@functools.cache
def _partials(kind: str, constants: tuple[float | None, ...]) -> Program:
    """The gradient, then the Hessian, of a smooth operation by its arguments named "0", "1"."""
    symbols = [sympy.Symbol(str(k), real=True) for k in range(len(constants))]
    pairs = zip(symbols, constants, strict=True)
    function = OPERATIONS[kind][0](*(s if c is None else sympy.Float(c) for s, c in pairs))
    gradient = [function.diff(s) for s in symbols]
    return Program([*gradient, *(entry.diff(s) for entry in gradient for s in symbols)])


def _gather(total: Jet, channel: int, first: Tensor, second: Tensor | None = None) -> None:
    """total[channel] += first * second, changing no tensor in place."""
    if channel not in total:
        total[channel] = first if second is None else first * second
    elif second is None:
        total[channel] = total[channel] + first
    else:
        total[channel] = torch.addcmul(total[channel], first, second)


def _linear(terms: Sequence[tuple[Jet, Tensor | None]]) -> Jet:
    total: Jet = {}
    for jet, factor in terms:
        for channel, entry in jet.items():
            _gather(total, channel, entry, factor)
    return total


def _crossed(a: Jet, b: Jet, second: _Second) -> Jet:
    """The products of first derivatives that enter each second-order channel."""
    total: Jet = {}
    for channel, pairs in second:
        for i, j in pairs:
            if i in a and j in b:
                _gather(total, channel, a[i], b[j])
    return total


def _folded(kind: str, values: list[Tensor], jets: list[Jet], second: _Second) -> Jet:
    """A product, a maximum or a minimum, two arguments at a time."""
    value, jet = values[0], jets[0]
    for k, (other, other_jet) in enumerate(zip(values[1:], jets[1:], strict=True)):
        if k:
            value = OPERATIONS[kind][1](value, values[k])
        if kind == "mul":
            crossings = _crossed(jet, other_jet, second), _crossed(other_jet, jet, second)
            jet = _linear([(jet, other), (other_jet, value), *((c, None) for c in crossings)])
        else:
            share = ((value - other if kind == "max" else other - value).sign() + 1) / 2
            jet = _linear([(jet, share), (other_jet, 1 - share)])
    return jet


def _smooth(partials: Program, values: list[Tensor], jets: list[Jet], second: _Second) -> Jet:
    like = max(values, key=Tensor.dim)
    table = partials({str(k): value for k, value in enumerate(values)}, like)
    bends = [_crossed(a, b, second) for a in jets for b in jets]
    return _linear(list(zip([*jets, *bends], table, strict=True)))


def _measured(spline: Spline, values: list[Tensor], jets: list[Jet], second: _Second) -> Jet:
    """The chain rule through a spline. Only the derivatives that enter a channel are evaluated."""
    terms = [(jet, spline.derivative(i)) for i, jet in enumerate(jets)]
    terms += [
        (_crossed(a, b, second), spline.derivative(i).derivative(j))
        for i, a in enumerate(jets)
        for j, b in enumerate(jets)
    ]
    return _linear([(jet, derivative.at(*values)) for jet, derivative in terms if jet])


def program_jets(program: Program, values: Mapping[str, Tensor], channels: Channels) -> Tensor:
    """(expressions, channels, n): each of the program's expressions with its derivatives."""
    like, count = next(iter(values.values())), len(channels.names())
    second, done, one = channels.second_order(count), program.run(values, like), like.new_ones(())
    seeds = {x.name: {k: one} for k, x in enumerate(COORDINATES, 1)}
    jets: list[Jet] = []
    for kind, *rest in program.nodes:
        if kind in ("symbol", "number", "rational", "true"):
            jets.append(seeds.get(rest[0], {}) if kind == "symbol" else {})
            continue
        arguments, given = [done[k] for k in rest], [jets[k] for k in rest]
        if kind in _STEPS or not any(given):
            jet = {}
        elif kind == "piece":
            jet = given[0]
        elif kind == "piecewise":
            conditions, zero = [condition for _, condition in arguments], one * 0
            jet = {}
            for channel in set().union(*given):
                entries = [own.get(channel, zero) for own in given]
                jet[channel] = OPERATIONS[kind][1](*zip(entries, conditions, strict=True))
        elif kind == "add":
            jet = _linear([(g, None) for g in given])
        elif kind == "spline":
            jet = _measured(program.spline(rest[0]), arguments[1:], given[1:], second)
        elif kind == "abs":
            jet = _linear([(given[0], arguments[0].sign())])
        elif kind in ("mul", "max", "min"):
            jet = _folded(kind, arguments, given, second)
        else:
            partials = _partials(kind, tuple(map(program.numbers.get, rest)))
            jet = _smooth(partials, arguments, given, second)
        jets.append(jet)
    result = like.new_zeros((len(program.outputs), count, len(like)))
    for row, index in zip(result, program.outputs, strict=True):
        for channel, entry in ({0: done[index]} | jets[index]).items():
            row[channel] = entry
    return result
