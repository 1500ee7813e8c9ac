"""A statement is local: each term holds its fields at the current point and time only.

Jet symbols have no arguments, so `y.subs(x1, 0.5)` would silently turn into `y`.
"""

from collections.abc import Iterator, Mapping

import sympy
from sympy.core.function import AppliedUndef

from aonn.geometry.domains import Domain, Span
from aonn.geometry.parts import END, Part
from aonn.symbolic.expressions import COORDINATES, TIME
from aonn.symbolic.inequalities import as_plane

_IN_SPACE = (
    "for a sensor write aonn.at(point, y), and for values on the boundary use "
    "aonn.on(part, ...); couplings between places, such as periodic ones, are not supported"
)
_IN_TIME = (
    "put a final value in aonn.on(span.end, ...), and an initial one in State(..., initial=...); "
    "delays and conditions that are periodic in time are not supported"
)

Table = Mapping[sympy.Expr, sympy.Expr]


def displaced_fields(
    expression: sympy.Expr, part: Part | None, domain: Domain | Span
) -> Iterator[str]:
    """A fault for each field that a term on `part` (None: the whole domain) takes elsewhere."""
    for name, arguments in _uses(expression, {}):
        if all(value == coordinate for coordinate, value in arguments.items()):
            continue
        fixed = _fixed_coordinates(part, domain)
        moved = {
            coordinate: value
            for coordinate, value in arguments.items()
            if not _equal(value.subs(fixed), fixed.get(coordinate, coordinate))
        }
        if moved:
            where = ", ".join(f"{coordinate} = {value}" for coordinate, value in moved.items())
            yield (
                f"{name} is taken at {where}, but a term may hold a field only at its own point "
                f"and time; {_IN_TIME if set(moved) == {TIME} else _IN_SPACE}"
            )


def _equal(first: sympy.Expr, second: sympy.Expr) -> bool:
    return bool((first - second).is_zero)


def _uses(expression: sympy.Basic, pending: Table) -> Iterator[tuple[str, Table]]:
    """The name of each field in `expression`, with what stands for each of its coordinates.

    SymPy leaves the substitutions in a derivative `pending`, as a `Subs` around it.
    """
    if not expression.has(AppliedUndef):
        return
    if isinstance(expression, sympy.Subs):
        values = (value.xreplace(pending) for value in expression.point)
        inner = {**pending, **dict(zip(expression.variables, values, strict=True))}
        yield from _uses(expression.expr, inner)
    elif hasattr(expression.func, "declaration"):
        values = (value.xreplace(pending) for value in expression.args)
        yield expression.name, dict(zip(expression.func.coordinates, values, strict=False))
    else:
        for argument in expression.args:
            yield from _uses(argument, pending)


def _fixed_coordinates(part: Part | None, domain: Domain | Span) -> Table:
    """Those that have one value all over a part: t at the end, or one on the side of a box."""
    if part is None:
        return {}
    if part.kind == END and isinstance(domain, Span):
        return {TIME: domain.times[1]}
    faces = domain.space.faces
    planes = {face.key: as_plane(face.level) for face in faces}
    own = {planes.get(key) for key, _ in part.pieces}
    plane = own.pop() if len(own) == 1 else None
    return {} if plane is None else {COORDINATES[plane[0]]: plane[1]}
