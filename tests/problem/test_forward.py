"""Derivatives carried through a graph, against SymPy's."""

import numpy as np
import pytest
import sympy
import torch
from sympy import Heaviside, Max, Min, Piecewise, atan2, sign

from aonn.symbolic.expressions import SPACE
from aonn.symbolic.forward import program_jets
from aonn.symbolic.graph import Program
from aonn.symbolic.jets import Channels

x, y, _ = SPACE
mu = sympy.Symbol("mu", real=True)
UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log erf"
EXPRESSIONS = [
    *(getattr(sympy, name)(x * y + mu / 10) for name in UNARY.split()),
    sympy.acosh(2 + x * y),
    *(sympy.pi, mu, x, x * y**2 * mu / (1 + x), x**y, 2**x, (x + y) ** mu, sympy.sqrt(x + y)),
    *(atan2(x**2, y - mu), atan2(x * y, 2), abs(x - y) ** 3, sign(x - y) * x**2),
    *(Max(x**2, y, mu), Min(x * y, 0.2), Heaviside(x - y) * y**3),
    Piecewise((x**3, (x < y) & (y < mu)), (mu, x < 0.4), (sympy.sin(x * y), True)),
]


@pytest.mark.parametrize("second", [("L",), ("11", "12", "22")])
def test_every_operation(second):
    points = np.random.default_rng(0).uniform(0.1, 0.9, (3, 12))
    values = dict(zip(("x1", "x2", "mu"), torch.from_numpy(points), strict=True))
    channels = Channels(2, second)
    for expression, found in zip(
        EXPRESSIONS, program_jets(Program(EXPRESSIONS), values, channels), strict=True
    ):
        wanted = [
            expression.diff(x, 2) + expression.diff(y, 2)
            if axes == "L"
            else sympy.diff(expression, *(SPACE[int(k) - 1] for k in axes), (x, 0))
            for axes in channels.names()
        ]
        smooth = [e.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) for e in wanted]
        torch.testing.assert_close(found, Program(smooth)(values), msg=str(expression))


def test_a_branch_that_is_not_taken_may_be_undefined():
    program = Program([Piecewise((sympy.sqrt(x), x > 0), (x**2, True))])
    jets = program_jets(program, {"x1": torch.tensor([-1.0])}, Channels(1))
    assert jets.flatten().tolist() == [1, -2, 2]
