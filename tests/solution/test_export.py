"""A control leaves aonn as a program of torch's."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
import torch

import aonn

DATA = Path(__file__).parents[1] / "data"
RUN = """
import sys, torch
program, arguments, expected = torch.export.load(sys.argv[1]), *torch.load(sys.argv[2])
torch.testing.assert_close(program.module()(*arguments), expected)
assert "aonn" not in sys.modules
"""


def arguments(solution, count, each):
    """Points, and the parameters and any time: once for all points, or for `each`."""
    problem, random = solution.problem, np.random.default_rng(count)
    rows = (count,) * each
    shares = random.random((*rows, len(problem.parameters)))
    mu = np.array([[p.low, p.high - p.low] for p in problem.parameters]).reshape(-1, 2)
    given = [random.random((count, problem.domain.space.dimension)), mu[:, 0] + shares * mu[:, 1]]
    given += [random.random(rows)] * problem.domain.timed
    return tuple(torch.as_tensor(own, dtype=torch.float64) for own in given)


def exported(solution, module, each):
    example, free = arguments(solution, 5, each), {0: torch.export.Dim("n")}
    shapes = free, *(free if each else None for _ in example[1:])
    return torch.export.export(module, example, dynamic_shapes=shapes)


@pytest.mark.parametrize(
    ("name", "each"),
    [
        ("format1/polished", False),
        ("format2/refined", False),
        ("format2/grid", True),
        ("format2/scattered", True),
        ("format2/boundary", False),
        ("format2/schedule", True),
    ],
)
def test_any_number_of_points_gets_the_modules_values(name, each):
    solution, file = aonn.load(path := DATA / name), io.BytesIO()
    module = solution.control_module()
    torch.export.save(exported(solution, module, each), file)
    program = torch.export.load(file).module()
    for count in 1, 37:
        given = arguments(solution, count, each)
        expected = aonn.load(path).control_module()(*given)
        torch.testing.assert_close(program(*given), expected)
        assert np.array_equal(module(*given).numpy(), expected.numpy())


@pytest.mark.parametrize("control", ["recovered", "network"])
def test_a_saved_program_runs_without_aonn(control, tiny, tmp_path):
    line, level = aonn.Interval(0, 1), aonn.Parameter("level", 1, 2)
    y, u = aonn.State("y", line), aonn.Control("u", line)
    bound = aonn.Measured(line, np.linspace(0, 1, 9), np.linspace(2, 5, 9) ** 2)
    cost = (y - level * sympy.sin(3 * line.x[0])) ** 2 + u**2 / 1000
    problem = aonn.Problem(line, [-aonn.laplace(y) - u], cost, aonn.Box(0, bound))
    solution = aonn.solve(problem, **tiny | {"polish_points": 20_000})
    module, files = solution.control_module(control), [tmp_path / "u.pt2", tmp_path / "case.pt"]
    torch.export.save(exported(solution, module, each=False), files[0])
    given = arguments(solution, 11, each=False)
    torch.save((given, module(*given)), files[1])
    done = subprocess.run([sys.executable, "-c", RUN, *files], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
