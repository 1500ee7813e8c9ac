"""The spline solver as a solver of its own, on the lift."""

import subprocess
import sys

SCRIPT = """
import sys
import numpy as np, sympy, torch, aonn
from aonn.solution.approximation import Lift
from aonn.solution.integrals import objectives
from aonn.splines.check import check
from aonn.splines.estimator import Estimator
from aonn.splines.galerkin.system import System
from aonn.splines.polish import Polisher
from aonn.splines.refinement import start_on

line, alpha = aonn.Interval(0, 1), aonn.Parameter("alpha", 0.01, 0.1)
y, u, mode = aonn.State("y", line), aonn.Control("u", line), sympy.sin(sympy.pi * line.x[0])
problem = aonn.Problem(line, [-aonn.laplace(y) - u], (y - mode) ** 2 / 2 + alpha * u**2 / 2)
system, start = System(problem), start_on(Lift(problem, torch.empty(0, dtype=torch.float64)))
polished = Polisher(system, start).to(1e-5, 1e12, np.empty((0, 1)))
found = check(Estimator(system, polished.result, start), 4, polished.suspects, 1e-5, 0)
assert found.estimate.relative < 1e-5

weight = 0.037 * np.pi**4
points = torch.tensor([[0.5], [0.037]], dtype=torch.float64)
control = polished.result.fields(points, ["u"], None)["u"].item()
assert abs(control * (1 + weight) / np.pi**2 - 1) < 1e-5
assert abs(objectives(polished.result, np.array([[0.037]]))[0] - weight / (1 + weight) / 4) < 1e-5
assert not [name for name in sys.modules if name.startswith("aonn.neural")]
"""


def test_it_solves_and_checks_a_problem_without_importing_the_networks():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
