"""Which column of a table holds which coordinate or parameter, going by its label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from aonn.errors import AonnError

# A unit in brackets, as in "x [m]" or "T(K)", or after a slash, as in "x / mm".
BRACKETED_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))")
_UNIT = re.compile(rf"(?:{BRACKETED_UNIT.pattern}|\s*/\s*\S+)$")
_SEPARATORS = re.compile(r"[\s_:-]+")
# Other names of the three coordinates, in lower case and without separators. ParaView's is first.
_ALIASES = (
    ("points0", "points1", "points2"),
    ("x", "y", "z"),
    ("xcoordinate", "ycoordinate", "zcoordinate"),
    ("xcoord", "ycoord", "zcoord"),
)


def _plain(label: str) -> str:
    """Without the unit, the separators and the letter case."""
    return _SEPARATORS.sub("", _UNIT.sub("", label)).casefold()


@dataclass(frozen=True)
class Match:
    """`places` has the index of each column found, by name, in the order in which they were asked.

    `beyond` has the label of each further coordinate, by its index: ParaView always writes three.
    """

    places: dict[str, int]
    beyond: dict[int, str]


@dataclass(frozen=True)
class Columns:
    """The columns to read: the `coordinates`, the `required` ones, and any of the `optional`.

    The `noticed` ones are read only where a label names them.
    """

    coordinates: Sequence[str]
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    noticed: Sequence[str] = ()

    @property
    def needed(self) -> list[str]:
        return [*self.coordinates, *self.required]

    def __str__(self) -> str:
        optional = f" and optionally {', '.join(self.optional)}" if self.optional else ""
        return ", ".join(self.needed) + optional

    def by_position(self, count: int) -> list[str] | None:
        """The names of `count` columns without labels: all the optional ones are there, or none."""
        choices = self.needed, [*self.needed, *self.optional]
        return next((names for names in choices if len(names) == count), None)

    def by_label(self, labels: Sequence[str]) -> Match:
        """Whichever of the columns are among `labels`.

        An exact name goes first, then one that differs in case or unit, then a coordinate's alias.

        Raises:
            AonnError: if two labels fit one name equally well.
        """
        names = [*self.needed, *self.optional, *self.noticed]
        places: dict[str, int] = {}
        free = dict(enumerate(labels))

        def take(name: str, fitting: list[int]) -> None:
            if len(fitting) > 1:
                raise AonnError(f"the column {name} appears twice; remove or rename one")
            if fitting:
                places[name] = fitting[0]
                del free[fitting[0]]

        def like(name: str) -> list[int]:
            return [k for k, label in free.items() if _plain(label) == _plain(name)]

        for name in (*self.required, *self.optional, *self.noticed):
            take(name, [k for k, label in free.items() if label == name])
        for name in self.coordinates:
            take(name, [k for k, label in free.items() if label.casefold() == name])
        for name in names:
            if name not in places:
                take(name, like(name))
        beyond: dict[int, str] = {}
        dimension = len(self.coordinates)
        for aliases in _ALIASES if dimension else ():
            if places.keys().isdisjoint(self.coordinates) and all(map(like, aliases[:dimension])):
                for name, alias in zip(self.coordinates, aliases, strict=False):
                    take(name, like(alias))
                # Beside a lone x, y is more often a value than a coordinate.
                further = [alias for alias in aliases[dimension:] if alias != "y"]
                beyond = {k: free[k] for alias in further for k in like(alias)}
        return Match({name: places[name] for name in names if name in places}, beyond)

    def varying(self, label: str) -> str:
        """The fault of points that are spread along a coordinate that the domain lacks."""
        return (
            f"{label} varies, but the domain has only {', '.join(self.coordinates)}; "
            "give the columns that you mean those names"
        )
