"""Working through many points a chunk at a time."""

from collections.abc import Iterator

CHUNK = 2000  # Points whose values in one layer of a network fit a CPU's cache.


def spans(start: int, stop: int, size: int = CHUNK) -> Iterator[slice]:
    """Cover start..stop by nearly equal slices of at most `size`."""
    pieces = -((start - stop) // size)
    for k in range(pieces):
        yield slice(
            start + (stop - start) * k // pieces, start + (stop - start) * (k + 1) // pieces
        )
