"""States a case to aonn, as a user would."""

from typing import Any

import sympy

import aonn
from benchmarks.honesty.case import SIDES, Case, Functions


def _between(low: Any, z: Any, high: Any) -> sympy.Expr:
    return sympy.Piecewise((1, (z > low) & (z < high)), (0, True))


SYMPY = Functions(sympy.exp, sympy.tanh, sympy.sin, _between)


def problem_of(case: Case) -> aonn.Problem:
    interval = aonn.Interval(*case.interval)
    domain: Any = interval.during(0, case.duration) if case.duration else interval
    parameters = {name: aonn.Parameter(name, *ends) for name, ends in case.parameters.items()}
    point = {"x": domain.x[0], **parameters}
    if case.duration:
        point["t"] = domain.t
    data = {name: sympy.sympify(case.value(name, point, SYMPY)) for name in case.data}
    parts = {side: getattr(domain, side) for side in SIDES}

    dirichlet = {parts[side]: data[side] for side in SIDES if case.ends[side].kind == "dirichlet"}
    initial = {"initial": data["initial"]} if case.duration else {}
    y = aonn.State("y", domain, boundary=dirichlet, **initial)
    u = aonn.Control("u", parts.get(case.control, domain))

    balance = -aonn.div(data["diffusion"] * aonn.grad(y)) + data["reaction"] * y - data["source"]
    if case.nonlinearity:
        balance += case.nonlinearity * y * sympy.sqrt(1 + y**2)
    if case.duration:
        balance += aonn.dt(y)
    equations = [balance - u if case.control == "distributed" else balance]
    for side, end in case.ends.items():
        if end.kind != "dirichlet":
            flux = data["diffusion"] * aonn.dn(y) + end.transfer * y - data[side]
            equations.append(aonn.on(parts[side], flux - u if side == case.control else flux))

    effort = data["price"] * u**2 / 2
    cost = data["weight"] * (y - data["target"]) ** 2 / 2
    cost += effort if case.control == "distributed" else aonn.on(parts[case.control], effort)
    if "final_target" in data:
        cost += aonn.on(domain.end, data["final_weight"] * (y - data["final_target"]) ** 2 / 2)

    bounded = "lower" in data or "upper" in data
    return aonn.Problem(
        domain,
        equations,
        cost,
        aonn.Box(data.get("lower"), data.get("upper")) if bounded else None,
        parameters=list(parameters.values()),
        name=f"honesty{case.seed}",
    )
