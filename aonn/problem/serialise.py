"""A statement as JSON data, and its numerical signature."""

import math
import zlib
from collections.abc import Hashable, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy
import torch

from aonn.geometry.domains import Domain
from aonn.geometry.parts import AXIS, END, LINE, ONCE, REGION, START, Level, Part
from aonn.problem.sampling.points import box_points, named
from aonn.problem.statement.admissible import AdmissibleSet, Ball, Box
from aonn.problem.statement.statement import AT, Constraint, Hints, Number, Source, Statement, Term
from aonn.problem.statement.symbols import Dirichlet, Field, labels_of, symbols_of
from aonn.problem.stored_domain import Reader, domain_from_dict, domain_signature, domain_to_dict
from aonn.symbolic import jets
from aonn.symbolic.expressions import Expressions, Parameter
from aonn.symbolic.graph import Graph, Program, decode, encode
from aonn.symbolic.inequalities import indicator

# The keys under which the cost's integrands off the boundary are stored.
_COST_KEYS = MappingProxyType(
    {REGION: "cost", START: "start_cost", END: "final_cost", AXIS: "time_cost", ONCE: "once_cost"}
)
_SHAPE_PROBES = 4  # Points at which the shapes of a domain without levels are compared.


def _face_numbers(domain: Domain) -> dict[Hashable, int]:
    return {face.key: k for k, face in reversed(list(enumerate(domain.faces)))}


def _part_to_dict(part: Part, domain: Domain) -> dict[str, Any]:
    numbers = _face_numbers(domain)
    pieces = [(key, holds) for key, holds in part.pieces if holds is not sympy.false]
    stored = {"label": part.label, "conditions": encode(holds for _, holds in pieces)}
    if part.kind == LINE:
        return stored | {"levels": encode(key.expression for key, _ in pieces)}
    return stored | {"faces": [numbers[key] if part.on_boundary else key for key, _ in pieces]}


def _part_from_dict(stored: dict[str, Any], domain: Domain, read: Reader) -> Part:
    if "levels" in stored:
        keys = list(map(Level, read(stored["levels"])))
    else:
        keys = [domain.faces[k].key if isinstance(k, int) else k for k in stored["faces"]]
    pieces = tuple(zip(keys, read(stored["conditions"]), strict=True))
    return Part(domain.dimension, pieces, str(stored["label"]))


def _set_to_dict(admissible: AdmissibleSet) -> dict[str, Any]:
    if isinstance(admissible, Box):
        return {"kind": "box", "lower": encode(admissible.lower), "upper": encode(admissible.upper)}
    return {"kind": "ball", "radius": encode(admissible.expressions())}


def _set_from_dict(stored: dict[str, Any], read: Reader) -> AdmissibleSet:
    if stored["kind"] == "box":
        return Box(read(stored["lower"]), read(stored["upper"]))
    return Ball(read(stored["radius"])[0])


def field_to_dict(field: Field) -> dict[str, Any]:
    optional = {
        "factor": field.factor is not None and encode([field.factor]),
        "initial": field.initial and encode(field.initial),
        "final": field.final and encode(field.final),
        "onsets": field.onsets != (1, 1) and encode(field.onsets),
        "pointwise": field.pointwise,
        "uniform": field.uniform,
        "guess": field.guess and encode(field.guess),
        "number": field.number,
        "smooth": field.smooth,
        "constant": field.constant,
    }
    return {
        "name": field.name,
        "components": field.components,
        "boundary": None if field.boundary is None else encode(field.boundary),
        "extended": field.extended,
        **{name: value for name, value in optional.items() if value},
    }


def field_from_dict(stored: dict[str, Any], parameters: tuple[Parameter, ...]) -> Field:
    def read(name: str) -> Expressions | None:
        return decode(stored[name], parameters) if stored.get(name) else None

    factor = read("factor")
    return Field(
        name=str(stored["name"]),
        components=int(stored["components"]),
        boundary=read("boundary"),
        extended=stored["extended"],
        factor=factor[0] if factor else None,
        initial=read("initial"),
        final=read("final"),
        onsets=read("onsets") or Field.onsets,
        pointwise=bool(stored.get("pointwise")),
        uniform=bool(stored.get("uniform")),
        guess=read("guess"),
        number=bool(stored.get("number")),
        smooth=bool(stored.get("smooth")),
        constant=bool(stored.get("constant")),
    )


def to_dict(problem: Statement) -> dict[str, Any]:
    """What a statement without parts does not need is left out."""

    def on_part(part: Part, expressions: Sequence[sympy.Expr]) -> dict[str, Any]:
        return {"part": _part_to_dict(part, problem.domain), "expressions": encode(expressions)}

    def number(own: Number) -> dict[str, Any]:
        kind = {"kind": own.kind, **({"instant": True} if own.instant else {})}
        if own.kind == AT:
            return kind | {"expressions": encode([own.integrand, *own.point])}
        return kind | on_part(own.part, [own.integrand])

    others = {kind: problem.cost_on(kind) for kind in (START, END, AXIS, ONCE)}
    jumping = any(entry != 0 for flux in problem.fluxes for entry in flux)
    optional = {
        "other_controls": [field_to_dict(control) for control in problem.controls[1:]],
        "fluxes": [encode(flux) for flux in problem.fluxes if jumping],
        "conditions": [on_part(part, [row]) for part, row in problem.conditions],
        "boundary_costs": [
            on_part(part, [cost]) for part, cost in problem.costs if part.on_boundary
        ],
        **{_COST_KEYS[kind]: cost != 0 and encode([cost]) for kind, cost in others.items()},
        "line_costs": [on_part(part, [cost]) for part, cost in problem.costs if part.kind == LINE],
        "numbers": list(map(number, problem.numbers)),
        "sources": [list(map(encode, source)) for source in problem.sources],
        "constraints": [
            {"number": own.number, **on_part(own.part, [own.expression])}
            for own in problem.constraints
        ],
        "dirichlet": {k: [on_part(*data) for data in own] for k, own in problem.dirichlet.items()},
        "supports": {k: _part_to_dict(p, problem.domain) for k, p in problem.supports.items()},
        "sets": {name: _set_to_dict(own) for name, own in problem.sets.items()},
        "unprepared": not problem.accepted,
    }
    return {
        "name": problem.name,
        "parameters": [
            {"name": p.name, "low": p.low, "high": p.high, "log": p.log} for p in problem.parameters
        ],
        "domain": domain_to_dict(problem.domain),
        "states": [field_to_dict(state) for state in problem.states],
        "control": field_to_dict(problem.control),
        "equations": encode(problem.equations),
        "cost": encode([problem.cost]),
        "admissible": _set_to_dict(problem.admissible),
        "hints": {
            "features": encode(problem.hints.features),
            "weight": encode([problem.hints.weight]),
            "scale": encode([problem.hints.scale]),
        },
        **{name: value for name, value in optional.items() if value},
    }


def from_dict(stored: dict[str, Any]) -> dict[str, Any]:
    """The attributes of the stored problem."""
    parameters = tuple(
        Parameter(str(p["name"]), p["low"], p["high"], p["log"]) for p in stored["parameters"]
    )

    def read(graph: Graph) -> Expressions:
        return decode(graph, parameters)

    def on_part(own: dict[str, Any]) -> tuple[Part, Expressions]:
        return _part_from_dict(own["part"], domain, read), read(own["expressions"])

    def terms(name: str) -> tuple[Term, ...]:
        return tuple(Term(part, row) for part, (row,) in map(on_part, stored.get(name, ())))

    def number(own: dict[str, Any]) -> Number:
        integrand, *point = read(own["expressions"])
        place = tuple(point) if own["kind"] == AT else on_part(own)[0]
        return Number(str(own["kind"]), place, integrand, bool(own.get("instant")))

    def constraint(own: dict[str, Any]) -> Constraint:
        part, (expression,) = on_part(own)
        return Constraint(part, expression, int(own["number"]))

    domain, hints = domain_from_dict(stored["domain"], read), stored["hints"]
    equations = read(stored["equations"])
    controls = (stored["control"], *stored.get("other_controls", ()))
    inside = (
        Term(Part.whole(kind, domain.dimension), *read(stored[key]))
        for kind, key in _COST_KEYS.items()
        if key in stored or kind == REGION
    )
    no_fluxes = ((sympy.S.Zero,) * domain.space.dimension,) * len(equations)
    return {
        "name": str(stored["name"]),
        "accepted": not stored.get("unprepared"),
        "parameters": parameters,
        "domain": domain,
        "states": tuple(field_from_dict(state, parameters) for state in stored["states"]),
        "controls": tuple(field_from_dict(control, parameters) for control in controls),
        "equations": equations,
        "fluxes": tuple(map(read, stored.get("fluxes", ()))) or no_fluxes,
        "conditions": terms("conditions"),
        "costs": (*inside, *terms("boundary_costs"), *terms("line_costs")),
        "numbers": tuple(map(number, stored.get("numbers", ()))),
        "sources": tuple(Source(*map(read, own)) for own in stored.get("sources", ())),
        "constraints": tuple(map(constraint, stored.get("constraints", ()))),
        "dirichlet": {
            name: tuple(Dirichlet(*on_part(data)) for data in own)
            for name, own in stored.get("dirichlet", {}).items()
        },
        "supports": {
            name: _part_from_dict(part, domain, read)
            for name, part in stored.get("supports", {}).items()
        },
        "admissible": _set_from_dict(stored["admissible"], read),
        "sets": {name: _set_from_dict(own, read) for name, own in stored.get("sets", {}).items()},
        "hints": Hints(
            read(hints["features"]),
            read(hints["weight"])[0],
            read(hints["scale"])[0] if "scale" in hints else sympy.S.One,
        ),
    }


def same_signature(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two signatures differ by no more than another machine's rounding."""
    return len(first) == len(second) and bool(np.allclose(first, second, 1e-9, 0))


def _marked(problem: Statement) -> list[sympy.Expr]:
    """The terms on parts, the controls' supports, fluxes and initial data, as functions of x."""
    faces, numbers = problem.domain.faces, _face_numbers(problem.domain)

    def marked(part: Part, expression: sympy.Expr) -> sympy.Expr:
        if not problem.domain.symbolic:
            return _marked_plainly(part, expression, numbers)
        on_faces = (
            indicator(part.on_face(face)) * (face.with_normal(expression) + sympy.sqrt(k + 2))
            for k, face in enumerate(faces)
        )
        return sympy.Add(indicator(part.condition), *on_faces)

    supports = [Term(part, sympy.S.One) for part in problem.supports.values()]
    fluxes = [entry for flux in problem.fluxes for entry in flux if entry != 0]
    initial = [value for state in problem.states for value in state.initial or ()]
    in_time = [*map(problem.cost_on, (END, AXIS)), *initial] if problem.domain.timed else []
    return [*(marked(*term) for term in (*problem.boundary_terms(), *supports)), *fluxes, *in_time]


def _marked_plainly(part: Part, expression: sympy.Expr, numbers: dict[Hashable, int]) -> sympy.Expr:
    """For faces that have no formulas, and may be thousands. The normal stays a symbol."""
    marks = dict.fromkeys(part.conditions, 0.0)
    for key, holds in dict.fromkeys(part.pieces):
        marks[holds] += math.sqrt(numbers.get(key, -1) + 2)
    return sympy.Add(*(indicator(holds) * (expression + mark) for holds, mark in marks.items()))


def _beyond_fields(problem: Statement) -> list[sympy.Expr]:
    """The numbers, point sources, constraints, and the costs on lines or on no part."""

    def placed(part: Part, expression: sympy.Expr) -> sympy.Expr:
        levels = (key.expression for key, _ in part.pieces if part.kind == LINE)
        return expression + sympy.Add(*levels) + indicator(part.condition)

    def at(point: Expressions, expression: sympy.Expr) -> sympy.Expr:
        return expression + sympy.Add(*(math.sqrt(k + 2) * own for k, own in enumerate(point)))

    return [
        *(
            at(own.point, own.integrand)
            if own.kind == AT
            else placed(own.part, own.integrand) + len(own.kind) + own.instant / 2
            for own in problem.numbers
        ),
        *(at(own.point, strength) for own in problem.sources for strength in own.strengths),
        *(placed(own.part, own.expression) for own in problem.constraints),
        *(placed(part, cost) for part, cost in problem.costs if part.kind == LINE),
        *(cost for cost in map(problem.cost_on, (ONCE, START)) if cost != 0),
        *(u for control in problem.controls if control.constant for u in control.symbols),
    ]


def _guesses(problem: Statement) -> list[sympy.Expr]:
    """Each with an offset that tells its field."""
    fields = enumerate((*problem.states, *problem.controls))
    return [value + sympy.sqrt(k + 2) for k, field in fields for value in field.guess or ()]


def signature(problem: Statement) -> list[float]:
    """Weighted means of the defining expressions at fixed points and fixed field values."""
    count = 1024
    values = named(problem, box_points(problem, count))
    ramp = np.arange(1.0, count + 1)
    labels = labels_of([*problem.states, *problem.controls])
    stated = sympy.Tuple(
        *problem.equations, problem.cost, *_marked(problem), *_beyond_fields(problem)
    )
    for k, symbol in enumerate(jets.jets_in(stated, labels)):
        values[symbol.name] = torch.from_numpy(2 * np.sin(ramp * np.sqrt(k + 2)))
    # The lifts that we build from data on parts are not the user's mathematics.
    whole = [state for state in problem.states if state.name not in problem.dirichlet]
    boundary = [value for state in whole for value in state.boundary or ()]
    admissible = problem.joint_set(problem.controls)
    projected = admissible.project(symbols_of(problem.controls))
    rows = [*stated, *boundary, *projected, *admissible.expressions(), *_guesses(problem)]
    for label in labels_of(problem.controls):
        values.setdefault(label, torch.from_numpy(np.sin(ramp)))
    program = Program([*rows, *(problem.domain.levels() if problem.domain.symbolic else ())])
    # The numbers; and the normal and the groups, which only a domain without levels leaves open.
    for name in program.names - values.keys():
        values[name] = torch.from_numpy(np.sin(ramp * (1 + zlib.crc32(name.encode()) / 2**32)))
    table = program(values).numpy()
    # The box reaches beyond the domain, where valid data need have no value.
    table = np.nan_to_num(table, nan=0, posinf=0, neginf=0)
    means = np.sqrt(np.mean((table + 2 + np.cos(ramp)) ** 2, axis=1))
    ranges = [end for p in problem.parameters for end in (p.low, p.high)]
    if problem.domain.symbolic:
        return [*means.tolist(), *ranges]
    space, ends = problem.domain.space, (problem.domain.lower, problem.domain.upper)
    times = Program(time for end in ends for time in end[space.dimension :])
    span = times(values).mean(1).tolist()
    names = [symbol.name for symbol in (*problem.domain.x, *problem.parameters)]
    places = [{name: float(values[name][k]) for name in names} for k in range(_SHAPE_PROBES)]
    return [*means.tolist(), *ranges, *domain_signature(space, places), *span]
