import dataclasses

import numpy as np
import pytest
import sympy

import aonn
from aonn import limits
from aonn.neural.methods.settings import Settings


def test_numpy_scalars_become_pythons_own():
    for given, kind in [(np.int64(3), int), (np.float32(3), float), (np.bool_(True), bool)]:
        value = limits.within_limit("iterations", given)
        assert (value, type(value)) == (given, kind)
    assert limits.within_limit("epochs", None) is None


@pytest.mark.parametrize("name", ["iterations", "polish_points", "seed"])
def test_a_count_may_reach_its_limit_but_not_pass_it(name):
    most = limits.COUNTS[name]
    assert limits.within_limit(name, most) == most
    with pytest.raises(aonn.AonnError, match=f"{name} is above its limit; give at most {most:,}"):
        limits.within_limit(name, np.uint64(most + 1))


def test_each_limit_belongs_to_a_setting():
    assert set(limits.COUNTS) - {field.name for field in dataclasses.fields(Settings)} == {"seed"}


def test_a_statement_at_the_limit_of_depth_is_solved_and_stored(tiny, tmp_path):
    line = aonn.Interval(0, 1)
    y, u, target = aonn.State("y", line), aonn.Control("u", line), line.x[0]
    for _ in range(limits.EXPRESSION_DEPTH - 5):
        target = sympy.sin(target)
    problem = aonn.Problem(line, [-aonn.laplace(y) - u], (y - target) ** 2 + u**2)
    aonn.solve(problem, out=tmp_path, **tiny | {"iterations": 2, "tolerance": 1e6})
    assert aonn.load(tmp_path).evaluate([0.5]).control[0] > 0
