"""A coarse mesh's facets and cells, sorted by the parts of the statement in which they lie."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy
import torch

from aonn.elements.forms.integrand import Integrand
from aonn.elements.forms.lagrangian import Lagrangian, Patch
from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import INSIDE, CoarseMesh
from aonn.errors import AonnError, StatementError, at_values
from aonn.geometry.parts import Part
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import from_unit
from aonn.problem.sampling.points import joined
from aonn.problem.statement.statement import named
from aonn.problem.statement.symbols import Field
from aonn.symbolic.expressions import group_symbol
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator

_ON_LINE = 1e-3  # Of a level's size in a cell. Curved cells only approach its zeros.


class Boundary(NamedTuple):
    """`patches`, and (n, d + 1) the `numbers` of those that hold the facets, or `INSIDE`.

    For each line and each part of the boundary, `facets` (n, d + 1) says which lie on it. For each
    smooth or constant control of the interior, `regions` (n,) says which cells do.
    """

    patches: list[Patch]
    numbers: np.ndarray
    facets: dict[Part, np.ndarray]
    regions: dict[str, np.ndarray]

    def giving(self, control: Field) -> dict[int, Integrand]:
        """By the number of their patch, the integrands from which a control follows."""
        integrands = enumerate(patch.giving(control) for patch in self.patches)
        return {index: own for index, own in integrands if own}


def boundary_of(lagrangian: Lagrangian, coarse: CoarseMesh) -> Boundary:
    """The mesh follows the parts, so each facet is judged at its centre."""
    problem, (cells, facets) = lagrangian.problem, np.nonzero(coarse.faces != INSIDE)
    faces, parts = coarse.faces[cells, facets], problem.boundary_parts()
    centres = _centres(problem, coarse, cells, facets)
    table = np.array([np.ones(len(cells), bool), *memberships(problem, parts, faces, centres)])
    patterns, first, which = np.unique(table, True, True, axis=1)

    def place(facet: int) -> str:
        names = [*problem.domain.x, *problem.parameters]
        return problem.domain.faces[faces[facet]].name + at_values(names, centres[:, facet])

    for part, row in zip(parts, table[1:], strict=True):
        if not row.any():
            mu = centres[coarse.dimension :, 0]
            raise StatementError([f"the part {part} is empty{at_values(problem.parameters, mu)}"])
    patches = []
    for pattern, facet in zip(patterns[1:].T, first, strict=True):
        members = frozenset(part for part, is_in in zip(parts, pattern, strict=True) if is_in)
        patches.append(lagrangian.patch(members, functools.partial(place, facet)))
    index = np.full(coarse.faces.shape, INSIDE)
    index[cells, facets] = which.ravel()
    on_parts = {line: _on_line(problem, coarse, line) for line in problem.lines()}
    for part, row in zip(parts, table[1:], strict=True):
        on_parts[part] = np.zeros(coarse.faces.shape, dtype=bool)
        on_parts[part][cells, facets] = row
    smooth = (
        control
        for control in problem.controls_on(boundary=False)
        if control.smooth or control.constant
    )
    middle = np.full((1, coarse.dimension + 1), 1 / (coarse.dimension + 1))
    regions = {
        c.name: _values(problem, coarse, indicator(problem.region_of(c)), middle)[:, 0] > 0
        for c in smooth
    }
    return Boundary(patches, index, on_parts, regions)


def _values(
    problem: Problem, coarse: CoarseMesh, expression: sympy.Expr, points: np.ndarray
) -> np.ndarray:
    """(n, q): at barycentric `points` (q, d + 1) of each cell, in the middle of the range."""
    x = simplex.basis(points, coarse.order) @ coarse.nodes(coarse.range.middle)
    mu = from_unit(problem, coarse.range.middle[None])[0]
    values = named(problem, joined(x.reshape(-1, coarse.dimension), mu.tolist()))
    for k, own in enumerate(coarse.groups.T):
        values[group_symbol(k).name] = torch.from_numpy(own.repeat(len(points)).astype(float))
    return Program([expression])(values).numpy().reshape(x.shape[:2])


def _on_line(problem: Problem, coarse: CoarseMesh, line: Part) -> np.ndarray:
    """(n, d + 1): its facets, each in the cell on whose side the line's level is negative."""
    corners, found = np.eye(coarse.dimension + 1), np.zeros(coarse.faces.shape, dtype=bool)
    middles = (1 - corners) / coarse.dimension
    for (level,), holds in line.pieces:
        at_corners, at_facets = (_values(problem, coarse, level, own) for own in (corners, middles))
        inside = _values(problem, coarse, level, middles.mean(0, keepdims=True))
        rounding = _ON_LINE * np.abs(np.hstack([at_corners, inside])).max(1, keepdims=True)
        applies = _values(problem, coarse, indicator(holds), middles) > 0
        is_crossed = (at_corners > rounding).any(1) & (at_corners < -rounding).any(1)
        if (is_crossed & applies.all(1)).any():
            remedy = "mesh the domain with that line in it, or use a thin region around it"
            raise AonnError(f"the mesh does not follow the line {line}; {remedy}")
        is_off = np.abs(at_corners) > rounding
        lies_on = (is_off.sum(1, keepdims=True) == is_off) & (np.abs(at_facets) <= rounding)
        found |= lies_on & applies & (inside < 0) & (coarse.faces == INSIDE)
    if not found.any():
        mu = from_unit(problem, coarse.range.middle[None])[0]
        raise StatementError([f"the line {line} is empty{at_values(problem.parameters, mu)}"])
    return found


def _centres(
    problem: Problem, coarse: CoarseMesh, cells: np.ndarray, facets: np.ndarray
) -> np.ndarray:
    """(d + D, k), at the middle of the mesh's range."""
    d, middle = coarse.dimension, coarse.range.middle
    basis = simplex.basis((1 - np.eye(d + 1)) / d, coarse.order)
    x = np.einsum("kb,kbi->ik", basis[facets], coarse.nodes(middle)[cells])
    return np.vstack([x, from_unit(problem, middle[None]).T.repeat(len(cells), 1)])


def memberships(
    problem: Problem, parts: list[Part], faces: np.ndarray, centres: np.ndarray
) -> Iterator[np.ndarray]:
    """For each part, whether each facet lies in it."""
    every = problem.domain.faces
    indices: dict[object, list[int]] = {}
    for index, face in enumerate(every):
        indices.setdefault(face.key, []).append(index)
    for part in parts:
        faces_with: dict[sympy.Basic, list[int]] = {}
        for key, holds in part.pieces:
            for index in indices.get(key, ()):
                faces_with.setdefault(every[index].restricted(holds), []).append(index)
        inside = np.zeros(len(faces), dtype=bool)
        for holds, own in faces_with.items():
            values = named(problem, torch.from_numpy(centres))
            inside |= np.isin(faces, own) & (Program([indicator(holds)])(values)[0].numpy() > 0)
        yield inside
