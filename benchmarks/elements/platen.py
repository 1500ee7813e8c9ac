"""The platen of the examples, solved a second time with NGSolve's own mesh, spaces and assembly.

The dolfin-adjoint reference has flat facets, and resolves the control in a bore only to 1e-2.
"""

from pathlib import Path

import ngsolve as ng
import numpy as np
from netgen.occ import OCCGeometry
from scipy.optimize import newton_krylov

_PART = Path(__file__).parents[2] / "examples" / "shapes" / "platen.step"
_CONDUCTIVITY, _LOSS, _ROOM, _TARGET, _PRICE, _MOST = 0.05, 2e-5, 20, 120, 1e4, 0.25
_CELL, _CELL_IN_THE_BORE = 8.0, 2.5  # Millimetres.
_ORDER = 4  # Of the elements, and of the cells' curves.
_EXTRA_DEGREE = 6  # Of the rule in the bore, where the control has kinks.


def platen_control(cooling: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points (n, 3) in the heated bore, their weights, and the optimal control there."""
    shape = OCCGeometry(str(_PART)).shape
    shape.faces["heater"].maxh = _CELL_IN_THE_BORE
    mesh = ng.Mesh(OCCGeometry(shape).GenerateMesh(maxh=_CELL))
    mesh.Curve(_ORDER)
    space = ng.H1(mesh, order=_ORDER)
    trial, test = space.TnT()
    transfer = mesh.BoundaryCF({"heater": 0, "coolant": cooling}, default=_LOSS)
    conduction = _CONDUCTIVITY * ng.grad(trial) * ng.grad(test) * ng.dx
    matrix = ng.BilinearForm(conduction + transfer * trial * test * ng.ds, symmetric=True)
    inverse = matrix.Assemble().mat.Inverse(inverse="sparsecholesky")

    # The adjoint is divided by the price, so that the control is its projection.
    state, adjoint = ng.GridFunction(space), ng.GridFunction(space)
    flux = ng.IfPos(adjoint, ng.IfPos(adjoint - _MOST, _MOST, adjoint), 0)
    bore = ng.ds("heater", bonus_intorder=_EXTRA_DEGREE)
    heat = ng.LinearForm(flux * test * bore + transfer * _ROOM * test * ng.ds)
    miss = ng.LinearForm((_TARGET - state) / _PRICE * test * ng.ds("top", bonus_intorder=_ORDER))

    def residual(values: np.ndarray) -> np.ndarray:
        adjoint.vec.FV().NumPy()[:] = values
        state.vec.data = inverse * heat.Assemble().vec
        adjoint.vec.data = inverse * miss.Assemble().vec
        return values - adjoint.vec.FV().NumPy()

    adjoint.Set(_MOST / 2)
    solved = newton_krylov(residual, adjoint.vec.FV().NumPy().copy(), f_tol=1e-8)
    adjoint.vec.FV().NumPy()[:] = solved
    rule = ng.IntegrationRule(ng.TRIG, _EXTRA_DEGREE)
    points = mesh.MapToAllElements(rule, mesh.Boundaries("heater"))
    areas = ng.sqrt(ng.Det(_metric()))(points)
    weights = areas.ravel() * np.resize(list(rule.weights), len(points))
    return ng.CF((ng.x, ng.y, ng.z))(points), weights, flux(points).ravel()


def _metric() -> ng.CoefficientFunction:
    jacobian = ng.specialcf.JacobianMatrix(3, 2)
    return jacobian.trans * jacobian
