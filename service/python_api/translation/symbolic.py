"""SymPy's expressions, as numbers and functions. SymPy is imported only if the caller has done so."""

import inspect
import math
import sys
from collections.abc import Callable
from typing import Any

from integray.api_schemas.errors import InvalidJob

_LARGEST_DENOMINATOR = 10**9


def is_symbolic(value: Any) -> bool:
    """Return whether this is an expression or a matrix of SymPy's."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Basic | sympy.MatrixBase)


def is_symbolic_range(value: Any) -> bool:
    """Return whether this is a range as SymPy writes it: (symbol, low, high)."""
    return isinstance(value, tuple | list) and len(value) == 3 and is_symbolic(value[0]) and value[0].is_Symbol


def symbol_names(expression: Any) -> list[str]:
    """Return the names of an expression's free symbols, in alphabetical order."""
    return sorted({str(symbol) for symbol in expression.free_symbols})


def as_number_or_function(expression: Any, pointer: str) -> float | Callable[..., Any]:
    """Return the value of an expression without symbols, and otherwise a function of them."""
    if not getattr(expression, "is_number", False):
        return as_function(expression, pointer)
    try:
        return float(expression)
    except TypeError:
        raise InvalidJob.at(pointer, f"{expression} is not a real number. Give one.") from None


def as_function(expression: Any, pointer: str) -> Callable[..., Any]:
    """Return a NumPy function whose arguments have the names of the expression's symbols."""
    import sympy

    if isinstance(expression, sympy.Lambda):
        symbols, expression = list(expression.variables), expression.expr
    else:
        symbols = sorted(expression.free_symbols, key=str)
    if isinstance(expression, sympy.Integral):
        limits = ", ".join(map(str, expression.limits))
        raise InvalidJob.at(pointer, f"Give the integral's parts: integrate({expression.function}, {limits})")
    names = [str(symbol) for symbol in symbols]
    for name in names:
        if not name.isidentifier() or names.count(name) > 1:
            raise InvalidJob.at(pointer, f"Rename the symbol '{name}'. Each needs a name of its own, as Python's do.")
    if isinstance(expression, sympy.MatrixBase):
        expression = list(expression)
    elif pointer == "/event":
        expression = _score(expression.replace(lambda part: part.is_Relational, _in_whole_numbers))
    lambdified = sympy.lambdify(symbols, expression, ["scipy", "numpy"], dummify=True)

    def function(*values: Any, **named: Any) -> Any:
        return lambdified(*values, *(named[name] for name in names[len(values) :]))

    arguments = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    function.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    function.__name__ = f"{expression!s:.200}"
    return function


def _score(condition: Any) -> Any:
    """Return what is positive where an inequality holds, which leads a search to a rare event."""
    import sympy

    if isinstance(condition, sympy.StrictGreaterThan | sympy.StrictLessThan):
        return condition.gts - condition.lts
    if isinstance(condition, sympy.GreaterThan | sympy.LessThan):
        margin = condition.gts - condition.lts
        on_boundary = sympy.Eq(margin, 0, evaluate=False)
        return sympy.Piecewise((sys.float_info.min, on_boundary), (margin, True), evaluate=False)
    if isinstance(condition, sympy.And | sympy.Or):
        scores = [_score(part) for part in condition.args]
        if not any(score.is_Boolean or score.is_Relational for score in scores):
            join = sympy.Min if isinstance(condition, sympy.And) else sympy.Max
            return join(*scores, evaluate=False)
    return condition


def _in_whole_numbers(relation: Any) -> Any:
    """Clear the denominators of the coefficients. SymPy turns k/10 - 0.3 into 0.1*k - 0.3, which is not 0 at 3."""
    import sympy

    terms = (relation.lhs - relation.rhs).as_coefficients_dict()
    if not all(coefficient.is_finite for coefficient in terms.values()):
        return relation
    exact = {term: sympy.Rational(str(coefficient)) for term, coefficient in terms.items()}
    denominator = math.lcm(*(coefficient.q for coefficient in exact.values()))
    if denominator > _LARGEST_DENOMINATOR or max(map(abs, exact.values())) * denominator > 2**53:
        return relation
    whole = sympy.Add(*(coefficient * denominator * term for term, coefficient in exact.items()))
    return relation.func(whole, 0, evaluate=False)
