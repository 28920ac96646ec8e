"""The complementarity conditions of a market and its rules, given variables for demand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from ..labels import Array
from ..markets.conditions import NO_LIMIT, Conditions
from ..markets.market import Market
from ..markets.rules import Provisions
from ..oracles.algebra import Term, Terms
from .algebra import PyomoAlgebra, bounds, is_number
from .levers import Levers


@dataclass(frozen=True)
class Pull:
    """Adds resistance × (price − anchor) to each slack, in the order of Conditions' prices."""

    resistance: Array
    anchor: Array

    def added(self, slack: Term, price: Term, place: int) -> Term:
        return slack + float(self.resistance[place]) * (price - float(self.anchor[place]))


def write_clearing(
    target: Any,
    block: Any,
    market: Market,
    levers: Levers,
    demand: Terms,
    pull: Pull | None = None,
    force: Terms | None = None,
) -> None:
    """Write to `target` the conditions on `block`'s variables. `force` adds to each school's slack."""
    _Writer(target, block, market, levers, demand, pull).write(force)


class _Writer:
    def __init__(
        self, target: Any, block: Any, market: Market, levers: Levers, demand: Terms, pull: Pull | None
    ) -> None:
        self.target, self.block, self.market, self.demand, self.pull = target, block, market, demand, pull
        self.conditions = Conditions(_typical(market, levers))
        self.provisions = Provisions(market.oracle, market.students, levers.capacity_shares(market))
        for rule, name in zip(market.rules, market.rule_names, strict=True):
            (rule.at_level(levers.levels[name]) if name in levers.levels else rule).apply(self.provisions, name)
        self.schools = list(market.schools)
        self.cutoffs = [block.cutoff[school] for school in self.schools]
        self.scale = self.conditions.scale.tolist()
        self.algebra = PyomoAlgebra(target, exact=True)

    def write(self, force: Terms | None) -> None:
        conditions, target = self.conditions, self.target
        self._write_limits()
        held_empty = self._write_holdings()
        target.clearing = Complementarity(self.block.schools)
        target.ceiling = Complementarity(self.block.schools)
        for c, (school, lowest) in enumerate(zip(self.schools, self._lowest_cutoffs(), strict=True)):
            cutoff, capacity, ceiling = self.cutoffs[c], self.provisions.capacity[c], float(conditions.ceiling[c])
            if conditions.floor[c] == ceiling:
                target.clearing[school] = complements(cutoff == ceiling, 0)
                continue
            slack = (min(capacity, NO_LIMIT) if is_number(capacity) else capacity) - self.demand[c] - held_empty[c]
            if force is not None:
                slack += force[c]
            price = cutoff - lowest
            slack = self._pulled(slack, price, c) / self.scale[c]
            if ceiling < self.market.oracle.top or force is not None:
                most = 1 / self.scale[c] if self.pull is None and force is None else np.inf
                overflow = self.algebra.variable(0.0, most, max(-pyo.value(slack), 0.0))
                target.ceiling[school] = complements(overflow >= 0, cutoff <= ceiling)
                slack += overflow
            target.clearing[school] = complements(price >= 0, slack >= 0)

    def _pulled(self, slack: Term, price: Term, place: int) -> Term:
        return slack if self.pull is None else self.pull.added(slack, price, place)

    def _write_limits(self) -> None:
        conditions = self.conditions
        self.target.limit = Complementarity(self.block.price.index_set())
        for row, limit in enumerate(self.provisions.limits):
            place, unit, weights = conditions.limits.start + row, float(conditions.units[row]), conditions.weights[row]
            price = self.block.price[limit.name]
            if conditions.levels[row] == 0:
                # Its schools are closed already.
                self.target.limit[limit.name] = complements(price == 0, 0)
                continue
            used = pyo.quicksum(float(weights[c]) * self.demand[c] for c in np.flatnonzero(weights).tolist())
            slack = self._pulled(limit.level / unit - used, unit * price, place)
            self.target.limit[limit.name] = complements(unit * price >= 0, slack / self.scale[place] >= 0)

    def _lowest_cutoffs(self) -> list[Term]:
        """What the minimum cutoff and the limits' prices come to at each school."""
        conditions, limits = self.conditions, self.provisions.limits
        result: list[Term] = conditions.floor.tolist()
        may_pass_top = not _nested_head_counts(conditions.weights)
        for c in np.flatnonzero(conditions.weights.any(axis=0) & (conditions.floor < conditions.ceiling)):
            floor, ceiling = float(conditions.floor[c]), float(conditions.ceiling[c])
            charged = pyo.quicksum(
                float(limit.weights[c]) * self.block.price[limit.name] for limit in limits if limit.weights[c]
            )
            if may_pass_top or ceiling < self.market.oracle.top:
                charged = self.algebra.minimum(charged, ceiling)
            result[c] = -self.algebra.minimum(-charged, -floor) if floor else charged
        return result

    def _write_holdings(self) -> list[Term]:
        """Write the reserves. Return the seats that hard ones keep empty, by school."""
        block, target, groups = self.block, self.target, self.market.oracle.groups
        held_empty: list[Term] = [0.0] * len(self.schools)
        if not groups:
            return held_empty
        target.reserve = Complementarity(block.groups, block.schools)
        target.unfilled = Complementarity(block.groups, block.schools)
        target.common_cutoff = pyo.Constraint(block.groups, block.schools)
        unheld = {(k, c) for k in range(len(groups)) for c in range(len(self.schools))}
        for row, holding in enumerate(self.provisions.holdings):
            c, key = holding.school, (groups[holding.group].name, self.schools[holding.school])
            floor = float(self.conditions.floor[c])
            if floor == self.conditions.ceiling[c]:
                continue
            unheld.remove((holding.group, c))
            discount = self.cutoffs[c] - block.group_cutoff[key]
            surplus = block.group_demand[key] / self.market.students - holding.seats
            surplus = self._pulled(surplus, discount, self.conditions.holdings.start + row) / self.scale[c]
            most = min(bounds(holding.seats)[1], NO_LIMIT) / self.scale[c] if self.pull is None else np.inf
            unfilled = self.algebra.variable(0.0, most, max(-pyo.value(surplus), 0.0))
            target.reserve[key] = complements(discount >= 0, surplus + unfilled >= 0)
            room = block.group_cutoff[key] - floor
            if self.pull is not None:
                # Where the school admits everyone, nothing else would determine `unfilled`.
                room += 1e-5 * (unfilled - unfilled.value)
            target.unfilled[key] = complements(unfilled >= 0, room >= 0)
            if holding.hard:
                held_empty[c] = held_empty[c] + self.scale[c] * unfilled
        for k, c in sorted(unheld):
            key = groups[k].name, self.schools[c]
            target.common_cutoff[key] = block.group_cutoff[key] == self.cutoffs[c]
        return held_empty


def _typical(market: Market, levers: Levers) -> Market:
    """The market with every lever at a usual size, so that none counts as closed and all are well scaled."""
    if not levers.capacity and not levers.levels:
        return market
    capacity = market.capacity.to_numpy(copy=True)
    usual = market.students / len(capacity)
    for school, term in levers.capacity.items():
        most = bounds(term)[1]
        fallback = most if 0 < most < market.students else usual
        capacity[school] = capacity[school] if 1e-3 * fallback < capacity[school] < np.inf else fallback
    rules = [
        rule.at_level(rule.typical_level(market.students)) if name in levers.levels else rule
        for rule, name in zip(market.rules, market.rule_names, strict=True)
    ]
    return market.replace(capacity=capacity, rules=rules)


def _nested_head_counts(weights: Array) -> bool:
    """Whether the limits are unweighted, and nested or disjoint. Their prices then never sum above the top."""
    shared = weights @ weights.T
    smaller = np.minimum.outer(np.diag(shared), np.diag(shared))
    return bool(np.isin(weights, (0, 1)).all() and ((shared == 0) | (shared == smaller)).all())
