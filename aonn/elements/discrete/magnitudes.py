"""How large each field must be to matter in the equations."""

import numpy as np


class Magnitudes:
    """`columns` (size, fields) has the sums of Newton's matrix's magnitudes over each field's rows.

    `spans` has each field's entries.
    """

    def __init__(self, spans: list[slice], columns: np.ndarray) -> None:
        self._spans, self._columns = spans, columns
        self._totals = np.array([columns[own].sum(0) for own in spans])

    def mattering(self, vectors: np.ndarray) -> np.ndarray:
        """(m, fields): the size at which each would match the largest term of some equation.

        A term is taken entry by entry, as a penalty's huge factors meet only tiny entries.
        """
        terms = [np.abs(vectors[:, own]) @ self._columns[own] for own in self._spans]
        largest = np.max(terms, axis=0)[:, None]
        occurs = self._totals > 0
        return np.where(occurs, largest / np.where(occurs, self._totals, 1), np.inf).min(2)
