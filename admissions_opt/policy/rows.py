"""Measuring the analyst's constraints and objective at the present values."""

import math
from typing import Any

from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from ..modelling.levers import free_variables
from ..oracles.algebra import Term


def worth(term: Term) -> float:
    """The term's value, or infinity where it has none, as with log(0)."""
    try:
        return float(term() if callable(term) else term)
    except (ArithmeticError, ValueError, TypeError):
        return math.inf


def slopes(term: Term) -> list[tuple[Any, float]]:
    variables = free_variables(term)
    if not variables:
        return []
    try:
        values = differentiate(term, wrt_list=variables, mode=Modes.reverse_numeric)
    except Exception:  # at the edge of its domain, or a function that Pyomo cannot differentiate
        values = [1.0] * len(variables)
    return list(zip(variables, values, strict=True))


def is_linear(term: Term) -> bool:
    return not hasattr(term, "polynomial_degree") or term.polynomial_degree() in (0, 1)


def shortfall(row: Any) -> float:
    """How far the body is above its upper bound (positive) or below its lower (negative)."""
    body = worth(row.body)
    if math.isinf(body):
        return body
    if row.has_ub() and body > row.ub:
        return body - row.ub
    return min(body - row.lb, 0.0) if row.has_lb() else 0.0


def magnitude(row: Any) -> float:
    """The size of the numbers in a row."""
    terms = sum(abs(slope * variable.value) for variable, slope in slopes(row.body))
    return max(terms, abs(row.lb or 0.0), abs(row.ub or 0.0), 1e-2)
