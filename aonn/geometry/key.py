"""The identity of a shape."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any


class Key(tuple[Hashable, ...]):
    """What tells a shape from others. It keeps its hash, as it may hold thousands of numbers."""

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the hash, which is another in another process."""
        return Key, (tuple(self),)
