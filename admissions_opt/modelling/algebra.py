"""The Algebra that oracles write to, backed by a Pyomo block."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.mpec import ComplementarityList, complements

from ..labels import Array
from ..oracles.algebra import Term, Terms


def is_number(term: Term) -> bool:
    return type(term) in native_numeric_types or isinstance(term, np.number)


def bounds(term: Term) -> tuple[float, float]:
    if is_number(term):
        return float(term), float(term)
    try:
        low, high = compute_bounds_on_expr(term)
    except KeyError:  # a function that Pyomo has no interval rule for, such as tanh
        low = high = None
    return -np.inf if low is None else low, np.inf if high is None else high


class PyomoAlgebra:
    """Fills `block.auxiliary`, `block.equations`, `block.kinks` and `block.piece`.

    `piece` holds the inequalities within which a model that is not `exact` is true. `tie_break` orders
    schools whose cutoffs are equal.
    """

    def __init__(self, block: pyo.Block, exact: bool, tie_break: Array | None = None, fenced: bool = True) -> None:
        self.exact, self._block, self._tie_break, self._fenced = exact, block, tie_break, fenced
        self._fences: set[tuple[int, int]] = set()
        self._kept: list[Term] = []
        block.auxiliary = pyo.VarList()
        block.equations = pyo.ConstraintList()
        block.piece = pyo.ConstraintList()
        block.kinks = ComplementarityList()
        block.choices = []  # every branch taken, to tell one piece from another

    bounds = staticmethod(bounds)

    def define(self, term: Term, scale: float = 1.0) -> Term:
        if is_number(term) or term.is_variable_type():
            return term
        scaled = term if scale == 1 else term / scale
        low, high = bounds(scaled) if self.exact else (-np.inf, np.inf)
        variable = self.variable(low, high, pyo.value(scaled))
        self.require(variable == scaled)
        return variable if scale == 1 else scale * variable

    def variable(self, lower: float, upper: float, initial: float) -> Term:
        variable = self._block.auxiliary.add()
        if lower > -np.inf or upper < np.inf:
            variable.bounds = float(lower), float(upper)
        variable.set_value(float(initial), skip_validation=True)
        return variable

    def require(self, relation: Term) -> None:
        self._block.equations.add(relation)

    def minimum(self, first: Term, second: Term) -> Term:
        if not self.exact:
            self._block.choices.append(swapped := self.value(first) >= self.value(second))
            smaller, larger = (second, first) if swapped else (first, second)
            self._fence(smaller, larger)
            return smaller
        (first_low, first_high), (second_low, second_high) = bounds(first), bounds(second)
        if first_high <= second_low or second_high <= first_low:
            return first if first_high <= second_low else second
        start = min(self.value(first), self.value(second))
        smaller = self.variable(min(first_low, second_low), min(first_high, second_high), start)
        # Dividing by its range keeps each side's big-M at 1.
        ranges = (high - min(first_low, second_low) for high in (first_high, second_high))
        left, right = (size if 1 < size < np.inf else 1 for size in ranges)
        self._block.kinks.add(complements((first - smaller) / left >= 0, (second - smaller) / right >= 0))
        return smaller

    def order(self, terms: Terms) -> list[int]:
        values = np.array([self.value(term) for term in terms])
        order = np.lexsort([values] if self._tie_break is None else [self._tie_break, values]).tolist()
        self._block.choices.append(order)
        for lower, higher in pairwise(order):
            self._fence(terms[lower], terms[higher])
        return order

    def value(self, term: Term) -> float:
        return float(pyo.value(term))

    def sum(self, terms: Iterable[Term]) -> Term:
        return pyo.quicksum(terms)

    def call(self, function: str, term: Term) -> Term:
        return getattr(pyo, function)(term)

    def _fence(self, smaller: Term, larger: Term) -> None:
        key = id(smaller), id(larger)
        if self._fenced and key not in self._fences and smaller is not larger:
            # Holding the terms keeps their ids from being reused.
            self._fences.add(key)
            self._kept += [smaller, larger]
            if not (is_number(smaller) and is_number(larger)):
                self._block.piece.add(larger - smaller >= 0)
