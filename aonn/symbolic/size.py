"""Measures of an expression that stay cheap however deep or repetitive it is."""

import math
from collections.abc import Iterator

import sympy

from aonn import limits
from aonn.errors import StatementError

IF_TABULATED = "if it holds tabulated values, give them to aonn.Measured"


def parts_of(expression: sympy.Basic) -> Iterator[sympy.Basic]:
    """Each object in `expression` once, after its arguments.

    It neither recurses nor hashes, as both overflow the stack on a deep expression.
    """
    seen: set[int] = set()
    stack = [(expression, False)]
    while stack:
        part, opened = stack.pop()
        if opened:
            yield part
        elif id(part) not in seen:
            seen.add(id(part))
            stack.append((part, True))
            stack.extend((argument, False) for argument in part.args)


def check_size(expression: sympy.Basic, what: str) -> None:
    """Raise a StatementError if `expression` is past a limit of depth, size or pieces."""
    depth: dict[int, int] = {}
    size: dict[int, int] = {}
    for part in parts_of(expression):
        depth[id(part)] = 1 + max((depth[id(a)] for a in part.args), default=0)
        size[id(part)] = 1 + sum(size[id(a)] for a in part.args)
        if depth[id(part)] > limits.EXPRESSION_DEPTH:
            fault = f"is nested more than {limits.EXPRESSION_DEPTH} deep; write it as a flat sum"
        elif size[id(part)] > limits.EXPRESSION_SIZE:
            fault = f"has more than {limits.EXPRESSION_SIZE:,} operations and operands; shorten it"
        elif isinstance(part, sympy.Piecewise) and len(part.args) > limits.JUMPS:
            fault = f"has a Piecewise of {len(part.args)} pieces; use at most {limits.JUMPS}"
        else:
            continue
        raise StatementError([f"{what} {fault}, or, {IF_TABULATED}"])


def can_expand(expression: sympy.Expr) -> bool:
    """Whether `sympy.expand` gives few enough terms, in every part, to finish soon."""
    terms: dict[int, int] = {}
    for part in parts_of(expression):
        counts = [terms[id(argument)] for argument in part.args]
        if part.is_Add:
            count = sum(counts)
        elif part.is_Mul:
            count = math.prod(counts)
        elif part.is_Pow and part.exp.is_Rational:
            power = min(abs(int(part.exp)), limits.EXPANDED_TERMS)
            count = math.comb(power + counts[0] - 1, power)
        else:
            count = 1
        if count > limits.EXPANDED_TERMS:
            return False
        terms[id(part)] = count
    return True
