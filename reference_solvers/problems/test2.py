"""Test 2: Test 1 with the control's upper bound as the parameter."""

from reference_solvers.forms.model import Model
from reference_solvers.forms.quadrature import Quadrature
from reference_solvers.problems import test1

MESH_SIZE = test1.MESH_SIZE
mesh = test1.mesh


def model(mu: list[float], points: Quadrature) -> Model:
    return test1.model([], points, upper=mu[0])
