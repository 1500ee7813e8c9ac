"""Solutions at fixed parameters, as far as their interpolation needs to know them."""

import math
from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

SMALL_SHARE = 0.1  # Errors are relative to at least this share of the largest control.
_FIELD_SHARE = 0.05  # A field's relative error counts this much against the control's.
_TINY = 1e-300


def relative(error: float, norm: float, largest: float) -> float:
    """An `error` over the control's `norm`, or over a share of the `largest` if that is more."""
    unit = max(norm, SMALL_SHARE * largest)
    return error / unit if unit else (math.inf if error else 0.0)


def ratio(part: Tensor, whole: Tensor) -> Tensor:
    """Zero where the `whole` is zero. A NaN, which marks a failure, stays one."""
    return torch.where(whole == 0, 0, part / whole)


def error_units(norms: Tensor) -> Tensor:
    """What the errors of fields with these `norms` (m,) are relative to, by the same rule."""
    return norms.maximum(SMALL_SHARE * norms.max() + _TINY)


@dataclass(frozen=True)
class Snapshots:
    """Each tensor has one row for each value of the parameters.

    coefficients: (terms, ...), of the solver's functions. The first terms are its unknowns.
    norm, change: L2 norms of the control, and of its change from the guess.
    moves, sizes: (unknowns,), root mean squares of each field's change, and of its variation.
    units: (unknowns,), in which the equations make all fields count alike.
    gains: (unknowns,), the control's L2 change for a unit change of each field.
    masses: (unknowns, ...), which turn squared coefficients into a field's mean square.
    """

    coefficients: Tensor
    solved: Tensor
    norm: Tensor
    change: Tensor
    moves: Tensor
    sizes: Tensor
    units: Tensor
    gains: Tensor
    masses: Tensor
    operations: Tensor

    def followed_by(self, *others: Self) -> Self:
        if not others:
            return self
        parts = self, *others
        return type(self)(*(torch.cat([getattr(p, f.name) for p in parts]) for f in fields(self)))

    def __getitem__(self, rows: list[int] | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    @property
    def relative_change(self) -> Tensor:
        return self.change / error_units(self.norm)

    def prices(self) -> tuple[Tensor, Tensor]:
        """(m, unknowns) twice: the relative error that a unit error of a field is, and causes."""
        balanced = (self.sizes / self.units).norm(dim=1)
        balanced = error_units(balanced.where(self.solved, 0))
        own = _FIELD_SHARE / (self.units * balanced[:, None])
        caused = self.gains / error_units(self.norm)[:, None]
        # A solve that failed has no units. It is listed as unsolved, and checked for itself.
        return own.where(self.solved[:, None], 0), caused.where(self.solved[:, None], 0)
