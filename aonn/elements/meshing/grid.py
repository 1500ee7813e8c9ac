"""Tensor grids cut into simplices, for scenes in which every surface is normal to an axis."""

import itertools
import math
from collections.abc import Hashable, Sequence

import numpy as np

from aonn.elements.meshing.incidence import nearest
from aonn.elements.meshing.library import MeshingError
from aonn.elements.meshing.scenes.scene import Scene
from aonn.elements.meshing.simplices import face_table, facets_of, on_boundary

_SAME = 1e-9  # Of a side of the bounding box. Planes that are closer are one.
_NEAR = 1e-6  # Of the domain's size. A facet is nearer to its face.
_MOST_STRETCH = 8  # Of a cell as the planes move. Its right angles make any squeeze harmless.
_CELLS_ACROSS = {1: 4, 2: 3, 3: 2}  # The shortest side, by dimension.
_GROWTH = {1: 2.5, 2: 2.5, 3: 4}  # From one cell to the next, away from an end or a cut.
_LONGEST = 0.25  # Of a side, unless the cells across are longer.


def is_rectilinear(scene: Scene) -> bool:
    return all(surface.across() is not None for surface in scene.surfaces)


def _planes(scene: Scene, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The rising positions of the ends and the planes along an axis, and each surface's index."""
    low, high = scene.setting.lower[axis], scene.setting.upper[axis]
    found = [surface.across() for surface in scene.surfaces]
    every = np.array([low, high, *(own[1] for own in found if own and own[0] == axis)])
    every = every.clip(low, high)
    ordered = np.sort(every)
    is_new = np.diff(ordered, prepend=-np.inf) > max(_SAME * (high - low), scene.setting.rounding)
    return ordered[is_new], np.searchsorted(ordered[is_new], every[2:], side="right") - 1


def arrangement(scene: Scene) -> Hashable:
    """The order of the planes. A grid serves for as long as that stays the same."""
    return tuple(tuple(_planes(scene, k)[1].tolist()) for k in range(scene.setting.dimension))


def thinnest(scene: Scene) -> float:
    """The least distance between two planes, over the size of the domain."""
    gaps = (np.diff(_planes(scene, k)[0]).min() for k in range(scene.setting.dimension))
    return min(gaps) / scene.setting.size


def count_boxes(scene: Scene) -> int:
    """Into how many the planes cut the bounding box."""
    return math.prod(len(_planes(scene, k)[0]) - 1 for k in range(scene.setting.dimension))


def _graded(length: float, first: float, longest: float, growth: float) -> np.ndarray:
    """Shares of a `length`, from 0 and short of 1, for cells that grow from both ends."""
    for count in itertools.count(1):
        steps = np.minimum(np.arange(count), np.arange(count)[::-1])
        widths = np.minimum(first * growth**steps, longest)
        if widths.sum() >= length * (1 - _SAME):
            break
    return (widths.cumsum() - widths) / widths.sum()


def _kuhn(shape: Sequence[int]) -> np.ndarray:
    """(boxes, d!, d + 1): the simplices of each box, for vertices in an array of this `shape`."""
    numbers = np.arange(math.prod(shape)).reshape(shape)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    return numbers[(slice(-1),) * len(shape)].reshape(-1, 1, 1) + paths


class Grid:
    """Each grid line keeps its share of the way between two planes, as they move.

    Args:
        scene: Where it is made.
        lines: For each axis, the shares of the bounding box at which to add lines.
    """

    order = 1

    def __init__(self, scene: Scene, lines: Sequence[Sequence[float]] = ()) -> None:
        extra = [*lines, *[()] * (scene.setting.dimension - len(lines))]
        self._lines = [_lines(scene, axis, own) for axis, own in enumerate(extra)]
        self._arrangement = arrangement(scene)
        vertices = self._vertices(scene)
        boxes = _kuhn([len(own) for own in self._lines])
        boxes = boxes[scene.domain.contains(vertices[boxes[:, 0, [0, -1]]].mean(1))]
        if not len(boxes):
            raise MeshingError("the domain is empty")
        self._used, numbers = np.unique(boxes, return_inverse=True)
        self.cells = numbers.reshape(-1, boxes.shape[2])
        facets = facets_of(self.cells)[on_boundary(self.cells)]
        centres = vertices[self._used][facets].mean(1, keepdims=True)
        surfaces = nearest(
            scene.domain.surfaces, centres, _NEAR * scene.setting.size, scene.setting.rounding
        )
        self.groups = np.zeros((len(self.cells), 0), dtype=bool)
        self._widths = self._shares(scene, vertices[self._used][self.cells])
        self.faces = face_table(self.cells, facets, scene.faces[surfaces])

    def _vertices(self, scene: Scene) -> np.ndarray:
        planes = (_planes(scene, axis)[0] for axis in range(len(self._lines)))
        pairs = zip(self._lines, planes, strict=True)
        positions = [np.interp(lines, np.arange(len(own)), own) for lines, own in pairs]
        return np.stack(np.meshgrid(*positions, indexing="ij"), -1).reshape(-1, len(positions))

    @staticmethod
    def _shares(scene: Scene, nodes: np.ndarray) -> np.ndarray:
        """(n, d): the widths of the cells, over the shortest side of the bounding box."""
        return (nodes[:, -1] - nodes[:, 0]) / scene.setting.sides.min()

    def nodes(self, scene: Scene) -> np.ndarray | None:
        """(n, d + 1, d) in another scene, or None if it does not serve there."""
        if not is_rectilinear(scene) or arrangement(scene) != self._arrangement:
            return None
        nodes = self._vertices(scene)[self._used][self.cells]
        fine = np.maximum(self._widths, 1 / _CELLS_ACROSS[scene.setting.dimension])
        return nodes if (self._shares(scene, nodes) <= _MOST_STRETCH * fine).all() else None


def _lines(scene: Scene, axis: int, extra: Sequence[float]) -> np.ndarray:
    """Rising numbers, of which k + s stands for the share s of the way from plane k to the next."""
    setting, planes = scene.setting, _planes(scene, axis)[0]
    first = setting.sides.min() / _CELLS_ACROSS[setting.dimension]
    growth = _GROWTH[setting.dimension]
    longest = max(first, _LONGEST * setting.sides[axis])
    own = [k + _graded(length, first, longest, growth) for k, length in enumerate(np.diff(planes))]
    lines, numbers = np.concatenate([*own, [len(own)]]), np.arange(len(planes))
    shares = (planes - planes[0]) / (planes[-1] - planes[0])
    for share in np.clip(extra, 0, 1):
        if np.abs(np.interp(lines, numbers, shares) - share).min() > _SAME:
            lines = np.append(lines, np.interp(share, shares, numbers))
    return np.sort(lines)
