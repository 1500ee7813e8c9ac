"""Test 2: Test 1 with the upper bound of the control as a parameter."""

import aonn
from aonn.suite import Exact, test1

UPPER = aonn.Parameter("mu", 3, 20)


def exact() -> Exact:
    return test1.exact(UPPER)


def problem() -> aonn.Problem:
    return test1.problem(UPPER, name="test2")
