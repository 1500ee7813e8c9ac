"""What a statement's conditions and costs on the boundary add to the weak form.

Integrating -div(flux) by parts leaves -flux . n. Where the conditions G = 0 hold, that is
M G - flux . n for any matrix M, and the M is taken that cancels the normal derivatives. Dirichlet
data that holds a control is imposed by a penalty so stiff that the state's trace is the data's L2
projection. The control then stays a value at each quadrature point, with a pointwise projection.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from aonn.errors import AonnError
from aonn.geometry.parts import Part
from aonn.problem.optimality.system import price_of
from aonn.problem.problem import Problem
from aonn.problem.sampling.patches import Patches, Patchwork
from aonn.problem.sampling.scattered import ScatteredTrial
from aonn.problem.sampling.surfaces import Patch
from aonn.problem.sampling.trials import Trial
from aonn.problem.statement.divergence import Row
from aonn.problem.statement.symbols import labels_of, symbols_of
from aonn.reference.forms.control import tracking_of
from aonn.reference.forms.outline import Values, mesher_faces
from aonn.reference.forms.survey import Survey
from aonn.symbolic import jets
from aonn.symbolic.calculus import dot
from aonn.symbolic.expressions import NORMAL
from aonn.symbolic.graph import Graph, encode
from aonn.symbolic.inequalities import indicator

# The penalty lets a state miss its data by its normal derivative times this share of the domain.
SLIP = 1e-10


def boundary_form(
    problem: Problem,
    rows: Sequence[Row],
    values: Values,
    floating: Sequence[str],
    windows: Mapping[str, Part],
    survey: Survey | None,
    *,
    general: bool = False,
) -> dict[str, Any] | None:
    """JSON data for `reference_solvers.meshes.boundary`, or None if no part of it is named.

    `floating` has the labels of the pressures that are fixed only up to a constant. `windows` has
    the parts of the controls that change with time. The patches are those of any `survey`. For
    a `general` form a group holds no costs. For that, and for numbers and constraints, it says in
    which parts it lies.
    """
    pointwise = any(state.pointwise for state in problem.states)
    if not problem.boundary_parts() and not problem.dirichlet and not pointwise:
        return None
    patchwork = survey or Patchwork(problem)
    faces = {} if survey else mesher_faces(problem.domain, values)
    patches: list[dict[str, Any]] = []
    groups: list[dict[str, Any]] = []
    for patch in patchwork.patches:
        terms = _PatchTerms(patchwork, patch, rows, surveyed=survey is not None)
        for label in floating:
            terms.require_closed(label)
        group = {"loads": terms.loads()} | ({} if general else terms.costs(windows))
        if general or problem.numbers or problem.constraints:
            group["parts"] = terms.parts()
        if group not in groups:
            groups.append(group)
        place = {"faces": survey.faces[patch]} if survey else {"face": [*faces].index(patch.face)}
        patches.append(
            {
                **place,
                "indicator": encode([indicator(patch.condition).xreplace(values)]),
                "data": {label: encode([v.xreplace(values)]) for label, v in terms.data.items()},
                "steered": list(terms.steered),
                "group": groups.index(group),
            }
        )
    return {"faces": list(faces.values()), "patches": patches, "groups": groups, "slip": SLIP}


class _PatchTerms:
    """A component of a state has `data` on the patch, is `steered` by a control, or is free.

    A `surveyed` face has no formula for its normal, so data that holds that counts as steered.
    """

    def __init__(
        self, patchwork: Patches, patch: Patch, rows: Sequence[Row], *, surveyed: bool
    ) -> None:
        problem = self._problem = patchwork.problem
        self._where = patchwork.place(patch)
        self._trial = (ScatteredTrial if surveyed else Trial)(patchwork, patch)
        self._parts = patch.parts
        self._labels, self._face = labels_of(problem.states), patch.face
        self._normal = NORMAL[: problem.domain.dimension]
        self._rows = dict(zip(self._labels, rows, strict=True))
        candidates = problem.controls_on(boundary=True)
        self._controls = [c for c in candidates if problem.supports[c.name] in patch.parts]
        absent = labels_of([c for c in candidates if c not in self._controls])
        conditions = patchwork.terms(problem.conditions, patch)
        self._conditions = [jets.at_zero(condition, absent) for condition in conditions]
        cost = sympy.Add(*patchwork.terms(problem.costs, patch))
        self._cost = jets.at_zero(cost, absent)

        self.data: dict[str, sympy.Expr] = {}
        self.steered: dict[str, sympy.Expr] = {}
        self._free: list[str] = []
        for state in (state for state in problem.states if state.takes_condition):
            given = patchwork.dirichlet(state, patch)
            if not given:
                self._free += state.labels
                continue
            for label, stated in zip(state.labels, given[0], strict=True):
                value = jets.at_zero(stated, absent)
                value = value if surveyed else patch.face.with_normal(value)
                is_steered = value.has(*NORMAL, *symbols_of(problem.controls))
                (self.steered if is_steered else self.data)[label] = value

    def costs(self, windows: Mapping[str, Part]) -> dict[str, Any]:
        """The tracking cost, and the controls' prices."""
        prices = {}
        for control in self._controls:
            alpha, beta = price_of(self._cost, control.symbols)
            prices[control.name] = {"alpha": encode(alpha), "sparsity": encode(beta)}
            if control.name in windows:
                present = indicator(windows[control.name].on_face(self._face))
                prices[control.name]["present"] = encode([present])
        return {"tracking": encode([tracking_of(self._cost, self._controls)]), "prices": prices}

    def parts(self) -> list[int]:
        """The indices of the boundary parts in which the patch lies."""
        return [k for k, part in enumerate(self._problem.boundary_parts()) if part in self._parts]

    def loads(self) -> Graph:
        """The factor on each test function."""
        loads = self._natural_loads() | {label: self._penalty(label) for label in self.steered}
        return encode(loads.get(label, sympy.S.Zero) for label in self._labels)

    def require_closed(self, pressure: str) -> None:
        """With a floating pressure, the net flow through the boundary is no control's to choose."""
        constraint = self._rows[pressure][1]
        for u in symbols_of([*self._controls, *self._problem.scalars]):
            slopes = [value.diff(u) for value in self.steered.values()]
            normal = [self._normal_slope(constraint, label) for label in self.steered]
            terms = [a * b for a in slopes for b in normal]
            if terms and not self._trial.vanishes([dot(slopes, normal)], terms):
                raise AonnError(
                    f"the finite element solver cannot let {u} drive a flow through "
                    f"{self._where} in a closed domain, where the net flow must be zero; give the "
                    "domain an outflow, or the control a direction along the boundary"
                )

    def _outflow(self, label: str) -> sympy.Expr:
        return dot(self._rows[label][0], self._normal)

    def _normal_slope(self, expression: sympy.Expr, label: str) -> sympy.Expr:
        """The derivative with respect to a component's normal derivative."""
        gradient = [jets.jet_symbol(label, axis) for axis in "123"[: len(self._normal)]]
        return dot([expression.diff(entry) for entry in gradient], self._normal)

    def _natural_loads(self) -> dict[str, sympy.Expr]:
        if not self._free:
            return {}
        outflows = [self._outflow(label) for label in self._free]
        of_outflows, of_conditions = (
            sympy.Matrix([[self._normal_slope(row, label) for label in self._free] for row in own])
            for own in (outflows, self._conditions)
        )
        determinant = of_conditions.det(method="berkowitz")
        multiples = self._trial.simplified(of_outflows * of_conditions.adjugate() / determinant)
        loads = multiples * sympy.Matrix(self._conditions) - sympy.Matrix(outflows)
        return dict(zip(self._free, loads, strict=True))

    def _penalty(self, label: str) -> sympy.Expr:
        """It has the units of the equation's diffusion, which is taken where each unknown is 1."""
        diffusion = self._normal_slope(self._outflow(label), label)
        problem = self._problem
        labels = [*self._labels, *labels_of(problem.controls), *map(str, problem.number_symbols)]
        unknowns = jets.jets_in(diffusion, labels)
        diffusion = diffusion.xreplace({s: sympy.S(int(s.name in labels)) for s in unknowns})
        if not self._trial.holds(abs(diffusion), "> 0"):
            raise AonnError(
                f"the finite element solver cannot steer {label} on {self._where}, "
                "since its equation has no diffusion of its own there"
            )
        misfit = jets.jet_symbol(label) - self.steered[label]
        return diffusion * misfit / (SLIP * self._problem.domain.outer.size)
