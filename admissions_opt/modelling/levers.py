"""The parts of a market that an analyst has replaced with Pyomo expressions."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_variables

from ..labels import Array, Positions, positions
from ..markets.market import Market
from ..markets.parameters import Parameter
from ..markets.rules import Rule
from ..oracles.algebra import Term, Terms
from ..oracles.base import Oracle
from ..oracles.groups import Group, StudentGroups
from .algebra import bounds, is_number

# One term for every school, or a term for each of some schools, by position.
Setting: TypeAlias = Term | dict[int, Term]
# A solver's −1e-12 means 0.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Lever:
    """The terms that set one parameter of a market. With no `places`, one term sets it at every school."""

    parameter: Parameter
    places: Positions | None
    terms: list[Term]

    @property
    def kind(self) -> str:
        return self.parameter if isinstance(self.parameter, str) else self.parameter[0]

    def spread(self, values: Array, today: Array) -> Array:
        """A copy of `today`, with `values` at this lever's schools."""
        result = np.array(today, dtype=float)
        result[slice(None) if self.places is None else self.places] = values
        return result


@dataclass
class Levers:
    """Capacities and γ by a school's position; rule levels by name, each a term or a dict of terms by label.

    `others` are the students, bonuses and cutoff bounds. The block's equations hold those as plain numbers.
    """

    capacity: dict[int, Term] = field(default_factory=dict)
    gamma: dict[int, Term] = field(default_factory=dict)
    levels: dict[str, Term] = field(default_factory=dict)
    others: dict[Parameter, Setting] = field(default_factory=dict)

    def terms(self) -> list[Term]:
        rest = [term for setting in (*self.levels.values(), *self.others.values()) for term in _parts(setting)]
        return [*self.capacity.values(), *self.gamma.values(), *rest]

    def variables(self) -> ComponentSet:
        return ComponentSet(variable for term in self.terms() for variable in free_variables(term))

    def moving(self) -> "Levers":
        """Only those that a solver can move."""
        return Levers(
            {c: term for c, term in self.capacity.items() if free_variables(term)},
            {c: term for c, term in self.gamma.items() if free_variables(term)},
            {name: level for name, level in self.levels.items() if any(map(free_variables, _parts(level)))},
            {name: other for name, other in self.others.items() if any(map(free_variables, _parts(other)))},
        )

    def listed(self, market: Market) -> list[Lever]:
        """One Lever for each parameter that is set."""
        settings: dict[Parameter, Setting] = {"capacity": self.capacity, "gamma": self.gamma, **self.others}
        for name, level in self.levels.items():
            if isinstance(level, dict):
                level = dict(zip(positions(level, market.schools, name).tolist(), level.values(), strict=True))
            settings["level", name] = level
        return [
            Lever(parameter, np.array(list(setting)) if isinstance(setting, dict) else None, _parts(setting))
            for parameter, setting in settings.items()
            if _parts(setting)
        ]

    def applied_to(self, market: Market) -> Market:
        """The plain market at the levers' present values."""
        levers = self.listed(market)
        values = [np.array([pyo.value(term) for term in lever.terms], dtype=float) for lever in levers]
        return market_at(market, levers, values)

    def most_students(self, market: Market) -> float:
        return bounds(self.others.get("students", market.students))[1]

    def capacity_shares(self, market: Market) -> Terms:
        moved = {c: term / market.students for c, term in self.capacity.items()}
        return _substituted(market.shares.tolist(), moved)

    def gamma_terms(self, market: Market) -> Terms | None:
        if not self.gamma or market.oracle.gamma is None:
            return None
        return _substituted(market.oracle.gamma.tolist(), self.gamma)

    @contextlib.contextmanager
    def with_starting_values(self, market: Market) -> Iterator[None]:
        """Meanwhile, variables that have no value reproduce `market`, where that is easy."""
        terms = [
            (term, free_variables(term), today)
            for lever in self.listed(market)
            for term, today in zip(lever.terms, values_today(market, lever).tolist(), strict=True)
        ]
        unset = {id(variable): variable for _, used, _ in terms for variable in used if variable.value is None}
        pending = set(unset)
        try:
            for variable in unset.values():
                set_within_bounds(variable, 0.0)
            for term, used, today in terms:
                if len(used) == 1 and id(used[0]) in pending and term.polynomial_degree() == 1:
                    pending.remove(id(used[0]))
                    _match(term, used[0], today)
            yield
        finally:
            for variable in unset.values():
                variable.value = None


def market_at(market: Market, levers: Sequence[Lever], values: Sequence[Array]) -> Market:
    """The plain market in which each lever's terms have the given values."""
    if not levers:
        return market
    oracle, students = market.oracle, market.students
    capacity = market.capacity.to_numpy()
    rules = dict(zip(market.rule_names, market.rules, strict=True))
    for lever, given in zip(levers, values, strict=True):
        amounts = given if lever.kind == "gamma" else without_rounding(given)
        name = lever.parameter[1]
        if lever.kind == "capacity":
            capacity = lever.spread(amounts, capacity)
        elif lever.kind == "gamma":
            oracle = oracle.with_gamma(lever.spread(amounts, np.asarray(oracle.gamma)))
        elif lever.kind == "students":
            students = float(amounts[0])
        elif lever.kind == "bonus":
            oracle = _with_bonus(oracle, name, lever, amounts)
        else:
            rules[name] = _moved_rule(rules[name], lever, amounts, market.schools)
    return Market(oracle, capacity, students, rules.values())


def values_today(market: Market, lever: Lever) -> Array:
    """What each of the lever's terms stands in for. Rule levels and bonuses count from 0."""
    if lever.kind == "students":
        return np.array([market.students])
    if lever.kind in ("capacity", "gamma"):
        return np.asarray(market.capacity if lever.kind == "capacity" else market.oracle.gamma)[lever.places]
    return np.full(len(lever.terms), market.oracle.top if lever.kind == "upper" else 0.0)


def without_rounding(amounts: Array) -> Array:
    return np.where((amounts < 0) & (amounts > -_ROUNDING), 0.0, amounts)


def free_variables(term: Term) -> list[VarData]:
    return [] if is_number(term) else list(identify_variables(term, include_fixed=False))


def _with_bonus(oracle: Oracle, name: str, lever: Lever, amounts: Array) -> Oracle:
    def changed(group: Group) -> Group:
        scores = pd.Series(group.below, group.knots)
        return Group(name, group.oracle, group.size, scores, lever.spread(amounts, group.bonus))

    return StudentGroups(changed(group) if group.name == name else group for group in oracle.groups)


def _moved_rule(rule: Rule, lever: Lever, amounts: Array, schools: pd.Index) -> Rule:
    values = amounts.tolist()
    setting = values[0] if lever.places is None else dict(zip(schools[lever.places], values, strict=True))
    if lever.kind == "level":
        return rule.at_level(setting)
    moved = copy.copy(rule)
    setattr(moved, lever.kind, setting)
    return moved


def set_within_bounds(variable: VarData, value: float) -> None:
    low, high = variable.bounds
    value = value if low is None else max(value, low)
    value = value if high is None else min(value, high)
    variable.set_value(float(value), skip_validation=True)


def _match(term: Term, variable: VarData, target: float) -> None:
    start, before = variable.value, pyo.value(term)
    if before == target:
        return
    variable.set_value(start + 1, skip_validation=True)
    slope = pyo.value(term) - before
    set_within_bounds(variable, start + (target - before) / slope if slope and np.isfinite(target) else start)


def _parts(setting: Setting) -> list[Term]:
    return list(setting.values()) if isinstance(setting, dict) else [setting]


def _substituted(values: list[Term], changes: dict[int, Term]) -> list[Term]:
    return [changes.get(place, value) for place, value in enumerate(values)]
