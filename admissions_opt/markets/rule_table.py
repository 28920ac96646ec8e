"""The table that says what each of a market's rules does at an equilibrium."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .conditions import TOLERANCE, Conditions, Point


class _RuleRow(NamedTuple):
    rule: str
    kind: str
    school: Hashable
    level: float
    value: float
    binding: bool
    price: float
    price_unit: str


def rule_table(conditions: Conditions, point: Point) -> pd.DataFrame:
    """A row for each quota, and for each school under a bound or a reserve. Seats are in the market's unit."""
    rows = [*_quota_rows(conditions, point), *_bound_rows(conditions, point), *_reserve_rows(conditions, point)]
    return pd.DataFrame(rows, columns=list(_RuleRow._fields))


def _quota_rows(conditions: Conditions, point: Point) -> Iterator[_RuleRow]:
    market = conditions.market
    # A quota of 0 closes its schools outright, so it is shown at the price that would do the same.
    prices = np.where(conditions.levels == 0, conditions.upper[conditions.limits], 0.0)
    prices = np.maximum(prices, point.prices[conditions.limits])
    levels = np.array([limit.level for limit in market.provisions.limits], dtype=float)
    for at, limit in enumerate(market.provisions.limits):
        yield _RuleRow(
            rule=limit.name,
            kind="quota",
            school=None,
            level=levels[at] * market.students,
            value=float(limit.weights @ point.demand) * market.students,
            binding=prices[at] > TOLERANCE,
            price=prices[at] / conditions.units[at],
            price_unit="cutoff",
        )


def _bound_rows(conditions: Conditions, point: Point) -> Iterator[_RuleRow]:
    market = conditions.market
    spare = market.shares - point.demand
    rounding = TOLERANCE * conditions.scale
    for bound in market.provisions.bounds:
        # A minimum is paid for in empty seats, and a maximum in students above capacity.
        sides = [
            ("minimum cutoff", bound.lower, bound.lower != 0, spare),
            ("maximum cutoff", bound.upper, bound.upper != market.oracle.top, -spare),
        ]
        for kind, levels, applies, seats in sides:
            for school in np.flatnonzero(applies & ~conditions.closed):
                is_at_bound = abs(point.cutoffs[school] - levels[school]) <= TOLERANCE
                binding = is_at_bound and seats[school] > rounding[school]
                yield _RuleRow(
                    rule=bound.name,
                    kind=kind,
                    school=market.schools[school],
                    level=levels[school],
                    value=point.cutoffs[school],
                    binding=binding,
                    price=seats[school] * market.students if binding else 0.0,
                    price_unit="seats",
                )


def _reserve_rows(conditions: Conditions, point: Point) -> Iterator[_RuleRow]:
    market = conditions.market
    discounts = point.below[conditions.holdings]
    for held, seats, discount in zip(market.provisions.holdings, conditions.held_seats, discounts, strict=True):
        yield _RuleRow(
            rule=held.name,
            kind="hard reserve" if held.hard else "soft reserve",
            school=market.schools[held.school],
            level=seats * market.students,
            value=point.group_demand[held.group, held.school] * market.students,
            binding=discount > TOLERANCE,
            price=discount,
            price_unit="cutoff",
        )
