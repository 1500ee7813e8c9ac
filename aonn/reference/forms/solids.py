"""Any domain in numbers, as `reference_solvers.meshes.solids`, `cad` and `given` take it."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, cast

import numpy as np
import sympy

from aonn.errors import AonnError
from aonn.geometry.domains import Domain
from aonn.geometry.extrusion import Extrusion
from aonn.geometry.files.mesh import MeshDomain
from aonn.geometry.files.step import StepDomain
from aonn.reference.forms.outline import Shape, Values, mesher_shape, numbers
from aonn.symbolic.expressions import group_index
from aonn.symbolic.graph import Graph, encode

# By dimension. Each cell is split into four or eight, which gives the largest mesh of any domain.
MAX_FILE_CELLS = {2: 250_000, 3: 80_000}
MAX_FILE_CELLS_IN_TIME = {2: 25_000, 3: 5000}  # The fields of all steps are held in memory.


def solid_of(domain: Domain, values: Values) -> Shape:
    """A `Region` stands for its box, from which its `trims` cut the rest."""
    if domain.kind in ("union", "intersection", "difference"):
        return {domain.kind: [solid_of(member, values) for member in domain.members]}
    if domain.kind == "extrusion":
        heights = numbers([domain.lower[-1], domain.upper[-1]], values)
        return {"extrusion": solid_of(domain.members[0], values), "heights": heights}
    if domain.kind == "outline":
        points = numbers(domain.outer.definition()["points"], values)
        return {"through": np.reshape(points, (-1, 2)).tolist()}
    if domain.kind == "region":
        return {"lower": numbers(domain.lower, values), "upper": numbers(domain.upper, values)}
    if domain.kind == "mesh":
        return _cells(cast(MeshDomain, domain))
    if domain.kind == "step":
        return _step(cast(StepDomain, domain))
    return mesher_shape(domain.outer, values)


def faces_of(domain: Domain, values: Values) -> list[Shape | None]:
    """For each of `domain.faces`. It is None for a `Region`'s, and for those of a file."""
    described = dict(_faces(domain, values))
    return [described.get(face.key) for face in domain.plain_faces]


def _faces(domain: Domain, values: Values) -> Iterator[tuple[Hashable, Shape | None]]:
    if domain.kind in ("union", "intersection", "difference"):
        for member in domain.members:
            yield from _faces(member, values)
    elif domain.kind not in ("region", "mesh", "step"):
        keys = [face.key for face in domain.plain_faces]
        yield from zip(keys, _own_faces(domain, values), strict=True)


def _own_faces(shape: Domain, values: Values) -> list[Shape | None]:
    solid = solid_of(shape, values)
    if "extrusion" in solid:
        base, heights = faces_of(shape.members[0], values), solid["heights"]
        caps = [{"cap": solid["extrusion"], "height": height} for height in heights]
        return [*(face and {"wall": face, "heights": heights} for face in base), *caps]
    if "vertices" in solid:
        starts = solid["vertices"]
        return [{"ends": ends} for ends in zip(starts, [*starts[1:], starts[0]], strict=True)]
    if "lower" in solid:
        corners = solid["lower"], solid["upper"]
        sides = [(axis, end[axis]) for axis in range(shape.dimension) for end in corners]
        return [{"ends": [[*c[:k], at, *c[k + 1 :]] for c in corners]} for k, at in sides]
    return [solid]


def trims(domain: Domain, values: Values) -> list[tuple[Graph, int]]:
    """The level of each `Region` in the domain, and the index of its face."""
    keys = [face.key for face in domain.plain_faces]
    return [(encode([level.xreplace(values)]), keys.index(key)) for level, key in _levels(domain)]


def _levels(domain: Domain) -> list[tuple[sympy.Expr, Hashable]]:
    if domain.kind == "region":
        return [(domain.levels()[0], domain.plain_faces[0].key)]
    found = [pair for member in domain.members for pair in _levels(member)]
    if found and domain.kind == "union":
        raise AonnError(
            "the finite element solver cannot mesh a union with a Region given by a length "
            "factor; give that shape as an aonn.Outline"
        )
    if domain.kind == "extrusion":
        base = [face.key for face in cast(Extrusion, domain).shape.plain_faces]
        return [(level, domain.plain_faces[base.index(key)].key) for level, key in found]
    return found


def group_values(domain: Domain, names: list[str]) -> dict[str, list[int]]:
    """For each of these groups' symbols, its value by the label that the mesher gives a cell."""
    if not names:
        return {}
    if domain.kind == "step":
        table = cast(StepDomain, domain).solid_groups
    else:
        table = _regions(cast(MeshDomain, domain))[0]
    return {name: table[group_index(name)].astype(int).tolist() for name in names}


def _regions(mesh: MeshDomain) -> tuple[np.ndarray, np.ndarray]:
    """The sets of groups (groups, sets) in which cells lie, and the set (cells,) of each."""
    padded = np.vstack([mesh.cell_groups, np.ones(len(mesh.cells), dtype=bool)])
    table, labels = np.unique(padded, axis=1, return_inverse=True)
    return table[:-1], labels.ravel()


def require_few_cells(mesh: Domain, limits: Mapping[int, int]) -> None:
    """For a domain from a mesh file, with the `limits` by dimension."""
    if (count := len(cast(MeshDomain, mesh).cells)) > (most := limits[mesh.dimension]):
        raise AonnError(
            f"the finite element solver refines a file's mesh, and so takes at most {most:,} "
            f"cells, not {count:,}; verify the problem on a coarser mesh"
        )


def _cells(mesh: MeshDomain) -> dict[str, Any]:
    require_few_cells(mesh, MAX_FILE_CELLS)
    return {
        "points": mesh.points.tolist(),
        "cells": mesh.cells.tolist(),
        "regions": _regions(mesh)[1].tolist(),
        "facets": mesh.facets.tolist(),
        "faces": mesh.facet_faces.tolist(),
    }


def _step(part: StepDomain) -> dict[str, Any]:
    triangles = {
        "corners": part.points[part.triangles].tolist(),
        "faces": part.triangle_faces.tolist(),
        "solids": part.triangle_solids.tolist(),
    }
    return {"step": part.text.tobytes().decode("latin-1"), "triangles": triangles}
