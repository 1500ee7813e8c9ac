"""Forms as functions of the time and of arrays, which are assembled no more often than they must.

A solve takes thousands of instants. A form that is affine, with matrices that do not change, then
costs a few products with those.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reference_solvers.backend import dolfin, ufl
from reference_solvers.forms.spaces import assign
from reference_solvers.optimisation.factors import assemble_matrix
from reference_solvers.transient.clock import Clock, holds

Values = Sequence[np.ndarray | None]  # one for each input, with None for zero


class Input(NamedTuple):
    """A function in the forms. `matrix` takes a control's values to its coefficients."""

    function: Any
    matrix: sparse.csr_matrix | None = None


class Term:
    """A form with no argument or with one, in the `inputs`.

    A vector is tested with the values of the input `output`, so it is a derivative by those.
    """

    def __init__(
        self, form: Any, inputs: Sequence[Input], clock: Clock, output: Input | None = None
    ) -> None:
        self._form, self._inputs, self._clock, self._output = form, inputs, clock, output
        self._expanded = ufl.algorithms.expand_derivatives(form)
        self._used = [k for k, own in enumerate(inputs) if holds(self._expanded, [own.function])]
        self._moves = clock.moves(self._expanded)
        self._at_zero: dict[float | None, Any] = {}
        self._slopes: dict[int, Any] = {}
        self._matrices: dict[int, sparse.csr_matrix] = {}

    def __call__(self, time: float, values: Values) -> Any:
        if not self.is_affine:
            return self._assemble(time, values)
        total = self.at_zero(time)
        for k in self._used:
            if values[k] is not None:
                total = total + self._matrices[k] @ values[k]
        return total

    def at_zero(self, time: float) -> Any:
        """Its value where all inputs are zero."""
        key = time if self._moves else None
        if key not in self._at_zero:
            self._at_zero[key] = self._assemble(time, [None] * len(self._inputs))
        return self._at_zero[key]

    @cached_property
    def is_affine(self) -> bool:
        """Whether it is a vector whose derivative by each input is always the same matrix."""
        if self._output is None or not all(map(self.has_fixed_slope, self._used)):
            return False
        for k in self._used:
            self.slope(k, 0.0, [])
        return True

    def has_fixed_slope(self, k: int) -> bool:
        functions = [own.function for own in self._inputs]
        # UFL gives a step the derivative zero.
        tests = ufl.algorithms.extract_type(self._expanded, ufl.classes.Condition)
        if any(holds(test, functions) for test in tests):
            return False
        slope = ufl.algorithms.expand_derivatives(dolfin.derivative(self._form, functions[k]))
        return not holds(slope, [*functions, *self._clock.moving])

    def slope(self, k: int, time: float, values: Values) -> sparse.csr_matrix:
        """The derivative by input k."""
        if k in self._matrices:
            return self._matrices[k]
        first, own = k not in self._slopes, self._inputs[k]
        if k not in self._used:
            return sparse.csr_matrix((len(self.at_zero(time)), own.function.function_space().dim()))
        if first:
            self._slopes[k] = dolfin.Form(dolfin.derivative(self._form, own.function))
        fixed = first and self.has_fixed_slope(k)
        if not fixed:
            self._set(time, values)
        matrix = self._tested(assemble_matrix(self._slopes[k]))
        matrix = sparse.csr_matrix(matrix if own.matrix is None else matrix @ own.matrix)
        if fixed:
            matrix.eliminate_zeros()
            self._matrices[k] = matrix
        return matrix

    def _assemble(self, time: float, values: Values) -> Any:
        if self._expanded.empty():  # such a form cannot be assembled
            size = self._output and self._output.function.function_space().dim()
            return 0.0 if size is None else self._tested(np.zeros(size))
        self._set(time, values)
        if self._output is None:
            return dolfin.assemble(self._compiled)
        return self._tested(dolfin.assemble(self._compiled, tensor=self._vector).get_local())

    def _tested(self, assembled: Any) -> Any:
        assert self._output is not None
        return assembled if self._output.matrix is None else self._output.matrix.T @ assembled

    def _set(self, time: float, values: Values) -> None:
        self._clock.set(time)
        for k in self._used:
            (function, matrix), own = self._inputs[k], values[k]
            if own is None:
                function.vector().zero()
            else:
                assign(function, own if matrix is None else matrix @ own)

    @cached_property
    def _compiled(self) -> Any:
        return dolfin.Form(self._form)

    @cached_property
    def _vector(self) -> Any:
        return dolfin.PETScVector()
