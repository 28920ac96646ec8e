"""The parts of a market that an analyst has replaced with Pyomo expressions."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.visitor import identify_variables

from ..markets.market import Market
from ..oracles.algebra import Term, Terms
from .algebra import is_number


@dataclass
class Levers:
    """Capacities and γ by a school's position; rule levels by name, each a term or a dict of terms."""

    capacity: dict[int, Term] = field(default_factory=dict)
    gamma: dict[int, Term] = field(default_factory=dict)
    levels: dict[str, Any] = field(default_factory=dict)

    def terms(self) -> list[Term]:
        levels = [term for level in self.levels.values() for term in _parts(level)]
        return [*self.capacity.values(), *self.gamma.values(), *levels]

    def variables(self) -> ComponentSet:
        return ComponentSet(variable for term in self.terms() for variable in free_variables(term))

    def moving(self) -> "Levers":
        """Only those that a solver can move."""
        return Levers(
            {c: term for c, term in self.capacity.items() if free_variables(term)},
            {c: term for c, term in self.gamma.items() if free_variables(term)},
            {name: level for name, level in self.levels.items() if any(map(free_variables, _parts(level)))},
        )

    def applied_to(self, market: Market) -> Market:
        """The plain market at the levers' present values."""
        if not self.terms():
            return market
        capacity = _substituted(market.capacity.tolist(), {c: _amount(term) for c, term in self.capacity.items()})
        gamma = None
        if self.gamma and market.oracle.gamma is not None:
            gamma = _substituted(market.oracle.gamma.tolist(), {c: pyo.value(t) for c, t in self.gamma.items()})
        rules = [
            rule.at_level(_evaluated(self.levels[name])) if name in self.levels else rule
            for rule, name in zip(market.rules, market.rule_names, strict=True)
        ]
        return market.replace(capacity=capacity, gamma=gamma, rules=rules)

    def capacity_shares(self, market: Market) -> Terms:
        moved = {c: term / market.students for c, term in self.capacity.items()}
        return _substituted(market.shares.tolist(), moved)

    def gamma_terms(self, market: Market) -> Terms | None:
        if not self.gamma or market.oracle.gamma is None:
            return None
        return _substituted(market.oracle.gamma.tolist(), self.gamma)

    def give_starting_values(self, market: Market) -> list[Any]:
        """Set variables that have no value, so as to reproduce `market` where that is easy. Return them."""
        unset = [variable for variable in self.variables() if variable.value is None]
        for variable in unset:
            set_within_bounds(variable, 0.0)
        pending = ComponentSet(unset)
        for terms, today in (self.capacity, market.capacity), (self.gamma, market.oracle.gamma):
            for school, term in terms.items():
                variables = free_variables(term)
                if len(variables) == 1 and variables[0] in pending and term.polynomial_degree() == 1:
                    pending.remove(variables[0])
                    _match(term, variables[0], np.asarray(today)[school])
        return unset

    @contextlib.contextmanager
    def with_starting_values(self, market: Market) -> Iterator[None]:
        unset = self.give_starting_values(market)
        try:
            yield
        finally:
            for variable in unset:
                variable.value = None


def free_variables(term: Term) -> list[Any]:
    return [] if is_number(term) else list(identify_variables(term, include_fixed=False))


def set_within_bounds(variable: Any, value: float) -> None:
    low, high = variable.bounds
    value = float(np.clip(value, -np.inf if low is None else low, np.inf if high is None else high))
    variable.set_value(value, skip_validation=True)


def _match(term: Term, variable: Any, target: float) -> None:
    start, before = variable.value, pyo.value(term)
    variable.set_value(start + 1, skip_validation=True)
    slope = pyo.value(term) - before
    set_within_bounds(variable, start + (target - before) / slope if slope and np.isfinite(target) else start)


def _amount(term: Term) -> float:
    """A solver's −1e-12 means 0."""
    value = float(pyo.value(term))
    return 0.0 if -1e-7 < value < 0 else value


def _evaluated(level: Any) -> Any:
    return {school: _amount(term) for school, term in level.items()} if isinstance(level, dict) else _amount(level)


def _parts(level: Any) -> list[Term]:
    return list(level.values()) if isinstance(level, dict) else [level]


def _substituted(values: list[Term], changes: dict[int, Term]) -> list[Term]:
    return [changes.get(place, value) for place, value in enumerate(values)]
