"""The boundary's facets, sorted by the parts of the statement in which they lie."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy
import torch

from aonn.elements.forms.lagrangian import Lagrangian, Patch
from aonn.elements.mesh import simplex
from aonn.elements.mesh.coarse import INSIDE, CoarseMesh
from aonn.errors import StatementError, at_values
from aonn.geometry.parts import Part
from aonn.problem.problem import Problem
from aonn.problem.sampling.parameters import from_unit
from aonn.problem.statement.statement import named
from aonn.symbolic.graph import Program
from aonn.symbolic.inequalities import indicator


class Boundary(NamedTuple):
    """`patches`, and (n, d + 1) the `numbers` of those that hold the facets, or `INSIDE`."""

    patches: list[Patch]
    numbers: np.ndarray


def boundary_of(lagrangian: Lagrangian, coarse: CoarseMesh) -> Boundary:
    """The mesh follows the parts, so each facet is judged at its centre."""
    problem, (cells, facets) = lagrangian.problem, np.nonzero(coarse.faces != INSIDE)
    faces, parts = coarse.faces[cells, facets], problem.boundary_parts()
    centres = _centres(problem, coarse, cells, facets)
    table = np.array([np.ones(len(cells), bool), *_memberships(problem, parts, faces, centres)])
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
    return Boundary(patches, index)


def _centres(
    problem: Problem, coarse: CoarseMesh, cells: np.ndarray, facets: np.ndarray
) -> np.ndarray:
    """(d + D, k), at the middle of the mesh's range."""
    d, middle = coarse.dimension, coarse.range.middle
    basis = simplex.basis((1 - np.eye(d + 1)) / d, coarse.order)
    x = np.einsum("kb,kbi->ik", basis[facets], coarse.nodes(middle)[cells])
    return np.vstack([x, from_unit(problem, middle[None]).T.repeat(len(cells), 1)])


def _memberships(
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
