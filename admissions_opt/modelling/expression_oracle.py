"""Demand written as Pyomo expressions."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from ..errors import InputError, name_some
from ..labels import Array, is_labelled, school_index, values_at
from ..oracles.algebra import Algebra, Term, Terms
from ..oracles.base import Oracle
from .algebra import is_number


class ExpressionOracle(Oracle):
    """`demand` takes the cutoffs as a dict by school, and returns shares: a dict by school, or a list.

    It is called with numbers and with Pyomo variables, so it uses `pyo.exp`, `pyo.log` and the like, and
    no `if`. `potential`, written in the same way, returns a convex function whose gradient is minus demand.
    """

    def __init__(
        self,
        demand: Callable[[Mapping[Any, Term]], Any],
        schools: Iterable[Any] | int,
        potential: Callable[[Mapping[Any, Term]], Term] | None = None,
    ) -> None:
        self.schools = school_index(schools)
        self._demand, self._potential = demand, potential
        terms = self._terms(self._variables(np.full(len(self.schools), 0.5)))
        self.piecewise_linear = all(is_number(term) or term.polynomial_degree() in (0, 1) for term in terms)

    def can(self, method: str) -> bool:
        return self._potential is not None if method == "potential" else super().can(method)

    def evaluate(self, cutoffs: Array) -> Array:
        try:
            return np.array([pyo.value(term) for term in self._terms(cutoffs.tolist())], dtype=float)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            return np.full(len(cutoffs), np.nan)

    def differentiate(self, cutoffs: Array) -> Array:
        variables = self._variables(cutoffs)
        try:
            rows = [
                [0.0] * len(variables)
                if is_number(term)
                else differentiate(term, wrt_list=variables, mode=Modes.reverse_numeric)
                for term in self._terms(variables)
            ]
        except (ArithmeticError, ValueError):
            # An infinite slope, such as a square root's at 0, is a steep one to differences.
            return super().differentiate(cutoffs)
        return np.array(rows, dtype=float)

    def formulate(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        return self._terms(cutoffs)

    def potential(self, algebra: Algebra, cutoffs: Terms) -> Term:
        if self._potential is None:
            raise self._lacks("potential function")
        return self._potential(dict(zip(self.schools, cutoffs, strict=True)))

    def _variables(self, cutoffs: Array) -> list[Any]:
        variables = pyo.Var(range(len(cutoffs)), initialize=dict(enumerate(cutoffs.tolist())))
        variables.construct()
        return list(variables.values())

    def _terms(self, cutoffs: Terms) -> list[Term]:
        given = self._demand(dict(zip(self.schools, cutoffs, strict=True)))
        if is_labelled(given):
            by_place = values_at(given, self.schools, np.arange(len(self.schools)), "The demand function")
            if missing := [school for place, school in enumerate(self.schools) if place not in by_place]:
                raise InputError(f"The demand function gives nothing for {name_some(missing)}. Cover every school.")
            return [by_place[place] for place in range(len(self.schools))]
        if not isinstance(given, list | tuple | np.ndarray) or len(given) != len(self.schools):
            raise InputError(f"The demand function must return a dict by school, or a list of {len(self.schools)}.")
        return list(given)
