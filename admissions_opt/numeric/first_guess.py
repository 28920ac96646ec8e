"""Cheap ways to come near an equilibrium, from where Newton's method needs few of its costly steps."""

import numpy as np

from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..oracles.slopes import MOST_FOR_DENSE
from ..settings import Settings

_MOST_ROUNDS = 12


def first_guess(conditions: Conditions, settings: Settings) -> Point:
    """Where to start when the caller does not say."""
    oracle = conditions.oracle
    if oracle.can("guess_cutoffs"):
        return conditions.at(conditions.start(oracle.guess_cutoffs(conditions.capacity)))
    point = conditions.at(conditions.start(None))
    if oracle.piecewise_linear or len(point.cutoffs) <= MOST_FOR_DENSE:
        return point
    return _fit_proportionally(conditions, point, settings)


def _fit_proportionally(conditions: Conditions, point: Point, settings: Settings) -> Point:
    """Iterative proportional fitting: each school, then each limit, scales the share it admits by seats / demand.

    With independent scores and no rules, this is deferred acceptance.
    """
    best = point
    for _ in range(_MOST_ROUNDS):
        settings.time_left()
        point = _scaled(conditions, point, conditions.own, conditions.capacity)
        if len(conditions.levels):
            point = _scaled(conditions, point, conditions.limits, conditions.levels)
        best = min(best, point, key=Point.distance)
    return best


def _scaled(conditions: Conditions, point: Point, part: slice, seats: Array) -> Point:
    prices, upper = point.prices.copy(), conditions.upper[part]
    taken = seats - point.slack[part]
    ratio = np.divide(seats, taken, out=np.ones(len(seats)), where=taken > 1e-9 * seats)
    prices[part] = np.maximum(upper - (upper - prices[part]) * ratio, 0.0)
    return conditions.at(prices)
