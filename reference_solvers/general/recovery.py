"""The controls of a minimum as functions, which keep their kinks between the quadrature points."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from reference_solvers.failure import SolverFailure
from reference_solvers.forms.quadrature import FacetRule
from reference_solvers.general.linearised import Point
from reference_solvers.general.programme import Programme
from reference_solvers.general.sites import Site
from reference_solvers.general.terms import Term
from reference_solvers.general.variables import Control, RecoveredControl

_TABLES = "free", "threshold", "least", "most"


@dataclass(frozen=True)
class Formula:
    """The control is `free`, shrunk by `threshold`, held between `least` and `most`, and projected.

    Each is (points, components), and smooth. The last two are NaN where no constraint gives them.
    """

    control: Control
    free: np.ndarray
    threshold: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def at(self, site: Site) -> np.ndarray:
        """(points, components), at a site of the control's part on this mesh or another."""
        tables, stated = [getattr(self, name) for name in _TABLES], self.control.stated
        if (rule := self.control.points.rule) and site is not self.control.points:
            extension = rule.extension(site.x)
            tables = [extension @ table for table in tables]
        free, threshold, least, most = tables
        values = np.sign(free) * np.maximum(np.abs(free) - threshold.clip(0), 0)
        lower, upper, radius = (site.values(stated[name]) for name in ("lower", "upper", "radius"))
        values = np.clip(np.fmin(np.fmax(values, least), most), lower, upper)
        return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True) / radius, 1)

    def arrays(self) -> dict[str, Any]:
        """Those of a `Support` in aonn, or the value of a scalar."""
        name, rule = self.control.stated["name"], self.control.points.rule
        if rule is None:
            return {f"scalar.{name}": self.at(self.control.points)[0]}
        tables = {key: getattr(self, key) for key in _TABLES}
        own = {key: rule.project(a) for key, a in tables.items() if not np.isnan(a).all()}
        own["simplices"] = rule.simplices
        own |= {"spheres": rule.spheres} if isinstance(rule, FacetRule) else {"cells": rule.cells}
        return {f"control.{name}.{key}": values for key, values in own.items()}


def formulas(programme: Programme, point: Point) -> list[Formula]:
    """Without a recovered control's own limits, the Lagrangian is a parabola in each of its values,
    plus a multiple of the magnitude. `free` is the vertex of that parabola.
    """
    variables, multipliers = programme.variables, point.multipliers.copy()
    for limit in programme.limits:
        if limit.stated["admissible"] or limit.stated["bounds"]:
            multipliers[limit.rows] = 0.0
    jacobian, hessian = programme.terms.derivatives(point.vector, multipliers)
    gradient, found = jacobian.T @ multipliers, []
    for control in variables.controls:
        values = control.values(point.vector)
        formula = Formula(control, values, 0 * values, np.nan * values, np.nan * values)
        if isinstance(control, RecoveredControl):
            curvature = hessian @ np.isin(np.arange(variables.size), control.columns)
            formula = _recovered(programme, formula, gradient, curvature)
            _enter_constraints(programme, formula, point.vector)
        found.append(formula)
    return found


def _recovered(
    programme: Programme, formula: Formula, gradient: np.ndarray, curvature: np.ndarray
) -> Formula:
    control = formula.control
    alpha, beta = _density(control, curvature[control.columns]), 0 * formula.free
    for own in programme.variables.magnitudes:
        if own.stated["of"] in (labels := control.stated["labels"]):
            beta[:, [labels.index(own.stated["of"])]] = _density(control, gradient[own.columns])
    alpha = np.where(alpha > 0, alpha, np.inf)
    free = formula.free - _density(control, gradient[control.columns]) / alpha
    return replace(formula, free=free, threshold=beta / alpha)


def _density(control: Control, moments: np.ndarray) -> np.ndarray:
    """(points, k): the L2 representatives of functionals (nodes, k) of one component."""
    weights = control.points.weights
    if control.nodes is control.points:
        return moments / weights[:, None]
    values = control.sampling(0, control.points, control.columns.max() + 1, None)
    values = values[:, control.columns[:, 0]]
    mass = (values.T @ sparse.diags(weights) @ values).tocsc()
    return values @ splu(mass).solve(moments)


def _enter_constraints(programme: Programme, formula: Formula, vector: np.ndarray) -> None:
    """A constraint that holds the control is linear in one component, and so a bound on that."""
    control, labels = formula.control, formula.control.stated["labels"]
    rule, values = control.points.rule, control.values(vector)
    for stated in (own for own in programme.stated["constraints"] if own["bounds"] in labels):
        site, k = programme.sites.of(stated["place"]), labels.index(stated["bounds"])
        if (site.facets is None) != (control.points.facets is None):
            raise SolverFailure(f"it takes {stated['name']} only where {labels[k]} lives")
        term = Term(stated["graph"], control.points, programme.variables)
        (excess,) = term.at(vector)
        slope = excess.first[list(term.inputs).index(labels[k])] + np.zeros(term.count)
        holds = np.repeat(np.isin(rule.entities, site.rule.entities), len(rule.barycentric))
        bound = values[:, k] - excess.value / np.where(holds & (slope != 0), slope, np.nan)
        formula.least[:, k] = np.fmax(formula.least[:, k], np.where(slope < 0, bound, np.nan))
        formula.most[:, k] = np.fmin(formula.most[:, k], np.where(slope > 0, bound, np.nan))
