"""What to tell someone who puts Python or NumPy code where a statement needs an expression."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from aonn.errors import StatementError, brief
from aonn.limits import plain_scalar

USE_SYMPY = "use SymPy's functions, such as sympy.sin, in place of NumPy's, math's or torch's"
USE_EXPRESSION = "write an expression in domain.x, such as sympy.sin(domain.x[0])"
USE_PIECEWISE = "write sympy.Piecewise((a, condition), (b, True)), sympy.Max or sympy.Min"
USE_MEASURED = "for values at points, write aonn.Measured(domain, points, values)"

# NumPy would ask these for a truth value, where a statement needs the condition itself.
_COMPARISONS = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
# What NumPy, math, torch, SymPy and Python itself say when they meet a symbol or a function.
_FOREIGN_ERRORS = (
    (
        r"loop of ufunc does not support|ufunc '\w+' not supported for the input types"
        r"|Cannot convert expression to float|must be Tensor, not"
        r"|object has no attribute '(arctan2|hypot)'",
        f"a numerical function was given a symbol; {USE_SYMPY}, and aonn.Measured to interpolate",
    ),
    (
        r"cannot determine truth value of Relational",
        f"if, max, min, numpy.where and a < y < b cannot decide on a symbol; {USE_PIECEWISE}, "
        "or give two inequalities",
    ),
    (
        r"unsupported operand type.*'(function|builtin_function_or_method|numpy.ufunc)'",
        f"a Python function cannot be part of an expression; {USE_EXPRESSION}",
    ),
    (r"Cannot cast array data from dtype\('O'\)", f"NumPy was given a symbol; {USE_MEASURED}"),
)


class NotSymbolicError(StatementError, TypeError):
    """Also the TypeError that Python raises in such a place, and that SymPy catches."""


def bound_remedy(value: object) -> str | None:
    """What to write instead, if `value` is or lists inequalities on a state or a control."""
    entries = value if isinstance(value, (list, tuple)) else [value]
    entries = [getattr(entry, "condition", entry) for entry in entries]  # Within aonn.on.
    inequalities = (e for e in entries if isinstance(e, Boolean) and not isinstance(e, sympy.Eq))
    functions = (f.func for e in inequalities for f in e.atoms(AppliedUndef))
    roles = {f.declaration.role for f in functions if hasattr(f, "declaration")}
    if "state" in roles:
        return "give it to Problem as constraints=[...]"
    return "bound a control with admissible=aonn.Box(lower, upper)" if roles else None


def not_an_expression(value: object, what: str) -> StatementError:
    """The refusal of `value` as `what`, with the remedy for its kind."""
    if remedy := bound_remedy(value):
        return StatementError([f"{what} cannot be a bound on an unknown; {remedy}"])
    found = brief(value)
    if isinstance(value, sympy.MatrixBase):
        remedy = "take one entry, or sum over them with aonn.dot"
    elif isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0:
        remedy = USE_MEASURED
    elif isinstance(value, (bool, Boolean)):
        found, remedy = "a condition", USE_PIECEWISE
    elif callable(value):
        found, remedy = "a function", USE_EXPRESSION
    else:
        remedy = USE_EXPRESSION
    fault = f"{what} must be a number or a scalar expression, not {found}; {remedy}"
    return StatementError([fault])


def explain(error: Exception) -> str | None:
    """The cause and the remedy, if another library raised `error` over a common mistake."""
    found = (advice for pattern, advice in _FOREIGN_ERRORS if re.search(pattern, str(error)))
    return next(found, None)


def _refusing_functions(name: str) -> Callable[[Any, Any], Any]:
    def operate(self: Any, other: Any) -> Any:
        if callable(other) and not isinstance(other, sympy.Basic):
            fault = f"{self.name} cannot be combined with a function; {USE_EXPRESSION}"
            raise NotSymbolicError([fault])
        return getattr(sympy.Expr, name)(self, other)

    return operate


class Explaining:
    """Makes a state, a control or a parameter answer numerical code with the remedy."""

    __slots__ = ()
    name: str

    __add__, __radd__ = _refusing_functions("__add__"), _refusing_functions("__radd__")
    __sub__, __rsub__ = _refusing_functions("__sub__"), _refusing_functions("__rsub__")
    __mul__, __rmul__ = _refusing_functions("__mul__"), _refusing_functions("__rmul__")

    def __float__(self) -> float:
        raise NotSymbolicError([f"{self.name} is a symbol, not a number; {USE_SYMPY}"])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc.__name__ in _COMPARISONS and not any(map(np.ndim, inputs)):
            return _COMPARISONS[ufunc.__name__](*map(plain_scalar, inputs))
        boxed = [np.array(v, dtype=object) if isinstance(v, Explaining) else v for v in inputs]
        try:
            return getattr(ufunc, method)(*boxed, **options)
        except (TypeError, AttributeError):
            fault = f"numpy.{ufunc.__name__} cannot take the symbol {self.name}; {USE_SYMPY}"
            raise NotSymbolicError([fault]) from None
