"""A problem on a line whose optimum is known: the target is one mode, scaled by a parameter."""

import numpy as np

PRICE = 0.01
GAIN = np.pi**2 / (1 + PRICE * np.pi**4)  # The control over the target.
SOURCE = f"""
import aonn, sympy
level = aonn.Parameter("level", 1, 2)
line = aonn.Interval(0, 1)
y, u = aonn.State("y", line), aonn.Control("u", line)
cost = (y - level * sympy.sin(sympy.pi * line.x[0])) ** 2 / 2 + {PRICE} * u**2 / 2
problem = aonn.Problem(line, [-aonn.laplace(y) - u], cost, aonn.Box(-20, 11), name="line")
"""


def problem():
    names = {}
    exec(SOURCE, names)
    return names["problem"]


def control(x, mu):
    return GAIN * mu[..., 0] * np.sin(np.pi * x[:, 0])


def objective(mu):
    return mu[..., 0] ** 2 * PRICE * np.pi**2 * GAIN / 4


def excess(factor):
    """Of the optimal control times a `factor`."""
    return (factor - 1) ** 2 / (PRICE * np.pi**4)
