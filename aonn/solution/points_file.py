"""The points, and optionally the parameters, that a file asks a solution for."""

from pathlib import Path

import numpy as np

from aonn.tables.blocks import Block, read_blocks
from aonn.tables.columns import Columns


def read_points(path: Path, coordinates: list[str], parameters: list[str]) -> Block:
    """A column for each coordinate, and for those parameters that the file has, by name."""
    blocks = list(read_blocks(path, Columns(coordinates, optional=parameters)))
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
