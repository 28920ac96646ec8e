"""A cheap way to come near an equilibrium, from where Newton's method needs few of its costly steps."""

import numpy as np

from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..settings import Settings

_MOST_ROUNDS = 12
_FEW_SCHOOLS = 50
_NEAR_ENOUGH = 1e-4
# With less than this share of its seats taken, a school's demand says nothing about its cutoff.
_LEAST_TAKEN = 1e-9


def rough_start(conditions: Conditions, settings: Settings) -> Point:
    """The lowest cutoffs, or in a large market with smooth demand, a few rounds of iterative proportional fitting.

    Each school, then each limit, scales the share that it admits by seats / demand. With independent scores and no
    rules, that is deferred acceptance. It stops well short of an answer, which is left to the method that follows.
    """
    point = conditions.at(conditions.start(None))
    if conditions.oracle.piecewise_linear or len(point.cutoffs) <= _FEW_SCHOOLS:
        return point
    best = point
    for _ in range(_MOST_ROUNDS):
        settings.time_left()
        point = _scaled(conditions, point, conditions.own, conditions.capacity)
        if len(conditions.levels):
            point = _scaled(conditions, point, conditions.limits, conditions.levels)
        if conditions.residual(point) < _NEAR_ENOUGH:
            break
        best = min(best, point, key=Point.distance)
    return best


def _scaled(conditions: Conditions, point: Point, part: slice, seats: Array) -> Point:
    """The point after the prices in `part` have scaled the share that each admits, `upper - price`."""
    prices = point.prices.copy()
    upper = conditions.upper[part]
    taken = seats - point.slack[part]
    ratio = np.divide(seats, taken, out=np.ones(len(seats)), where=taken > _LEAST_TAKEN * seats)
    prices[part] = np.maximum(upper - (upper - prices[part]) * ratio, 0.0)
    return conditions.at(prices)
