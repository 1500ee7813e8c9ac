"""A statement as JSON data, and its numerical signature."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
import torch

from aonn.problem import jets
from aonn.problem.admissible import Ball, Box
from aonn.problem.domains import Block, Difference, Domain, Expressions, Region, Round
from aonn.problem.graph import Graph, Program, decode, encode
from aonn.problem.optimality import labels_of
from aonn.problem.sampling import box_points, named
from aonn.problem.symbols import Field, Parameter

if TYPE_CHECKING:
    from aonn.problem.statement import Problem


def _domain_to_dict(domain: Domain) -> dict[str, Any]:
    if isinstance(domain, Difference):
        holes = [_domain_to_dict(hole) for hole in domain.holes]
        return {"kind": "difference", "outer": _domain_to_dict(domain.outer), "holes": holes}
    if isinstance(domain, Round):
        return {"kind": "round", "centre": encode(domain.centre), "radius": encode([domain.radius])}
    corners = {"lower": encode(domain.lower), "upper": encode(domain.upper)}
    if isinstance(domain, Region):
        return {"kind": "region", "length_factor": encode([domain.factor]), **corners}
    return {"kind": "box", **corners}


def _domain_from_dict(stored: dict[str, Any], read: Callable[[Graph], Expressions]) -> Any:
    if stored["kind"] == "difference":
        holes = tuple(_domain_from_dict(hole, read) for hole in stored["holes"])
        return Difference(_domain_from_dict(stored["outer"], read), holes)
    if stored["kind"] == "round":
        return Round(read(stored["centre"]), read(stored["radius"])[0])
    box = Block(read(stored["lower"]), read(stored["upper"]))
    return Region(read(stored["length_factor"])[0], box) if stored["kind"] == "region" else box


def field_to_dict(field: Field) -> dict[str, Any]:
    return {
        "name": field.name,
        "components": field.components,
        "boundary": None if field.boundary is None else encode(field.boundary),
        "extended": field.extended,
    }


def field_from_dict(stored: dict[str, Any], parameters: tuple[Parameter, ...]) -> Field:
    boundary = None if stored["boundary"] is None else decode(stored["boundary"], parameters)
    return Field(str(stored["name"]), int(stored["components"]), boundary, stored["extended"])


def to_dict(problem: Problem) -> dict[str, Any]:
    admissible = problem.admissible
    if isinstance(admissible, Box):
        limits = {"lower": encode(admissible.lower), "upper": encode(admissible.upper)}
    else:
        limits = {"radius": encode(admissible.expressions())}
    return {
        "name": problem.name,
        "parameters": [
            {"name": p.name, "low": p.low, "high": p.high, "log": p.log} for p in problem.parameters
        ],
        "domain": _domain_to_dict(problem.domain),
        "states": [field_to_dict(state) for state in problem.states],
        "control": field_to_dict(problem.control),
        "equations": encode(problem.equations),
        "cost": encode([problem.cost]),
        "admissible": {"kind": "box" if isinstance(admissible, Box) else "ball", **limits},
        "hints": {
            "features": encode(problem.hints.features),
            "weight": encode([problem.hints.weight]),
            "scale": encode([problem.hints.scale]),
        },
    }


def from_dict(stored: dict[str, Any]) -> dict[str, Any]:
    """The attributes of the stored problem."""
    parameters = tuple(
        Parameter(str(p["name"]), p["low"], p["high"], p["log"]) for p in stored["parameters"]
    )

    def read(graph: Graph) -> Expressions:
        return decode(graph, parameters)

    limits, hints = stored["admissible"], stored["hints"]
    return {
        "name": str(stored["name"]),
        "parameters": parameters,
        "domain": _domain_from_dict(stored["domain"], read),
        "states": tuple(field_from_dict(state, parameters) for state in stored["states"]),
        "control": field_from_dict(stored["control"], parameters),
        "equations": read(stored["equations"]),
        "cost": read(stored["cost"])[0],
        "admissible": (
            Box(read(limits["lower"]), read(limits["upper"]))
            if limits["kind"] == "box"
            else Ball(read(limits["radius"])[0])
        ),
        "hints": (
            read(hints["features"]),
            read(hints["weight"])[0],
            read(hints["scale"])[0] if "scale" in hints else sympy.S.One,
        ),
    }


def same_signature(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two signatures differ by no more than another machine's rounding."""
    return len(first) == len(second) and bool(np.allclose(first, second, 1e-9, 0))


def signature(problem: Problem) -> list[float]:
    """Weighted means of the defining expressions at fixed points and fixed field values."""
    count = 1024
    values = named(problem, box_points(problem, count))
    ramp = np.arange(1.0, count + 1)
    labels = labels_of([*problem.states, problem.control])
    stated = sympy.Tuple(*problem.equations, problem.cost)
    for k, symbol in enumerate(jets.jets_in(stated, labels)):
        values[symbol.name] = torch.from_numpy(2 * np.sin(ramp * np.sqrt(k + 2)))
    boundary = [value for state in problem.states for value in state.boundary or ()]
    projected = problem.admissible.project(problem.control.symbols)
    rows = [*stated, *boundary, *projected, *problem.admissible.expressions()]
    for label in problem.control.labels:
        values.setdefault(label, torch.from_numpy(np.sin(ramp)))
    table = Program([*rows, *problem.domain.levels()])(values).numpy()
    table = np.nan_to_num(table, nan=0, posinf=0, neginf=0)
    means = np.sqrt(np.mean((table + 2 + np.cos(ramp)) ** 2, axis=1))
    return [*means.tolist(), *(end for p in problem.parameters for end in (p.low, p.high))]
