"""A market's equilibrium conditions as one complementarity problem over a box of prices.

Each price is paired with a slack, and must be 0 if the slack is positive. The prices are, in order:

- Each school's own. It runs from 0 at the lowest cutoff that the rules allow the school to 1 at the highest, so in a
  market with no rules the prices are the cutoffs. Its slack is capacity minus demand.
- Each limit's, which raises the lowest cutoff of the schools under it. Its slack is what is left of the quota.
- Each holding's. It runs from 0, where the group has the school's cutoff, to 1, where it has the school's floor. Its
  slack is the group's enrolment beyond the seats held. The fall in the group's cutoff is its discount.
"""

from dataclasses import dataclass
from typing import Literal, overload

import numpy as np

from ..errors import InputError
from ..labels import Array
from ..oracles.failures import oracle_failures, require_finite
from .market import Market
from .segments import Segment, group_shares, segments_of

# The largest residual, relative to capacity, that counts as an equilibrium. A price below it counts as 0.
TOLERANCE = 1e-8
# Rounding a cutoff moves demand by about 1e-16, so slack cannot be judged against less than this share.
SMALLEST_SCALE = 1e-7
# A finite capacity, as a share, that no demand can reach.
NO_LIMIT = 2.0


@dataclass(frozen=True, eq=False)
class Point:
    """Prices and all that follows from them, in shares. Rows of the group arrays are groups."""

    prices: Array
    cutoffs: Array
    demand: Array
    group_cutoffs: Array
    group_demand: Array
    slack: Array
    below: Array  # how far each price can still fall, in units of cutoff
    above: Array  # and rise; infinite where only the slack itself may stop it

    def errors(self, scale: Array | float) -> Array:
        """How far each price and its slack are from complementary. Zero at equilibrium."""
        return np.clip(self.slack / scale, -self.above, self.below)

    def distance(self) -> float:
        """Total excess demand and supply, in shares."""
        return float(np.abs(self.errors(1.0)).sum())


class Conditions:
    """A market as arrays, in shares. `at` turns prices into a `Point`, and `residual` judges it.

    `own`, `limits` and `holdings` are the slices of the prices. Each price lies between 0 and `upper`, and its slack
    is judged against `scale`. Each cutoff lies between `floor` and `ceiling`.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self.oracle = market.oracle
        top = market.oracle.top
        size = len(market.schools)
        limits = market.provisions.limits
        holdings = market.provisions.holdings
        self.own = slice(0, size)
        self.limits = slice(size, size + len(limits))
        self.holdings = slice(self.limits.stop, self.limits.stop + len(holdings))

        # Each limit is scaled to a largest weight of 1, which puts its price in units of cutoff.
        self.units = np.array([limit.weights.max() for limit in limits])
        self.weights = np.array([limit.weights for limit in limits]).reshape(-1, size) / self.units[:, None]
        self.levels = np.array([limit.level for limit in limits]) / self.units
        self.held_group = np.array([holding.group for holding in holdings], dtype=int)
        self.held_school = np.array([holding.school for holding in holdings], dtype=int)
        self.held_seats = np.array([holding.seats for holding in holdings], dtype=float)
        self.held_hard = np.array([holding.hard for holding in holdings], dtype=bool)

        # A school with no seats, or under a quota of 0, has its cutoff pinned to the top of the scale.
        self.closed = market.shares == 0
        for row in self.weights[self.levels == 0]:
            self.closed |= row > 0
        self.capacity = np.minimum(market.shares, NO_LIMIT)
        self.floor = np.zeros(size)
        self.ceiling = np.full(size, top)
        for bound in market.provisions.bounds:
            self.floor = np.maximum(self.floor, bound.lower)
            self.ceiling = np.minimum(self.ceiling, bound.upper)
        self.floor[self.closed] = top
        self.ceiling[self.closed] = top

        self.scale = np.clip(np.concatenate([self.capacity, self.levels, self.held_seats]), SMALLEST_SCALE, 1.0)
        self.upper = np.ones(self.holdings.stop)
        # At this price, a limit has shut every student out of its most lightly weighted school.
        self.upper[self.limits] = [top / row[row > 0].min() for row in self.weights]
        self._plain = not market.rules and top == 1

    def prices_for(self, cutoffs: Array, limit_prices: Array | None = None, discounts: Array | None = None) -> Array:
        """The prices that give these cutoffs, or the nearest that the rules allow."""
        if self._plain:
            return np.clip(cutoffs, self.floor, 1.0)
        prices = np.zeros(self.holdings.stop)
        if limit_prices is not None:
            prices[self.limits] = np.clip(limit_prices, 0, self.upper[self.limits])
        lowest = self.lowest_cutoffs(prices)
        prices[self.own] = _fraction(cutoffs - lowest, self.ceiling - lowest)
        if discounts is not None:
            prices[self.holdings] = _fraction(discounts, (cutoffs - self.floor)[self.held_school])
        return prices

    def start(self, initial: Array | Point | None) -> Array:
        """The prices to start from, given cutoffs, or a point of a market with the same schools, groups and limits."""
        if not isinstance(initial, Point):
            return self.prices_for(self.floor if initial is None else initial)
        discounts = (initial.cutoffs - initial.group_cutoffs)[self.held_group, self.held_school]
        return self.prices_for(initial.cutoffs, initial.prices[self.limits], discounts)

    def straightened(self, point: Point, prices: Array) -> Array:
        """Nearby prices whose cutoffs are what the Jacobian at `point` predicts for `prices`.

        Cutoffs are bilinear in the prices, and the small error in that would reorder nearly tied schools.
        """
        old = point.prices
        change = prices - old
        before = self.lowest_cutoffs(old)
        after = self.lowest_cutoffs(prices)
        cutoffs = point.cutoffs + change[self.own] * (self.ceiling - before) + (1 - old[self.own]) * (after - before)
        discounts = prices[self.holdings] * (point.cutoffs - self.floor)[self.held_school]
        discounts += old[self.holdings] * (cutoffs - point.cutoffs)[self.held_school]
        at_bound = (prices <= 0) | (prices >= self.upper)
        return np.where(at_bound, prices, self.prices_for(cutoffs, prices[self.limits], discounts))

    def lowest_cutoffs(self, prices: Array) -> Array:
        """Each school's cutoff at an own price of 0: what the limits charge it, kept within its bounds."""
        if not len(self.levels):
            return self.floor
        return np.clip(prices[self.limits] @ self.weights, self.floor, self.ceiling)

    def at(self, prices: Array) -> Point:
        """The cutoffs, demand and slacks that follow from these prices."""
        if self._plain:
            cutoffs = np.maximum(prices[self.own], self.floor)
            below = cutoffs - self.floor
            above = np.broadcast_to(np.inf, cutoffs.shape)
        else:
            lowest = self.lowest_cutoffs(prices)
            cutoffs = np.minimum(lowest + prices[self.own] * (self.ceiling - lowest), self.ceiling)
            below = cutoffs - lowest
            above = np.where(self.ceiling < self.oracle.top, self.ceiling - cutoffs, np.inf)

        room = cutoffs[self.held_school] - self.floor[self.held_school]
        discounts = prices[self.holdings] * room
        group_cutoffs = np.tile(cutoffs, (len(self.oracle.groups), 1))
        group_cutoffs[self.held_group, self.held_school] -= discounts

        demand, group_demand = self._demand(cutoffs, group_cutoffs)
        slack = self.capacity - demand
        if self.holdings.stop > len(cutoffs):
            surplus = group_demand[self.held_group, self.held_school] - self.held_seats
            # Seats that a hard reserve keeps empty are lost to the school.
            np.add.at(slack, self.held_school, np.minimum(surplus, 0) * self.held_hard)
            slack = np.concatenate([slack, self.levels - self.weights @ demand, surplus])
            below = np.concatenate([below, prices[self.limits], discounts])
            above = np.concatenate([above, (self.upper - prices)[self.limits], room - discounts])
        return Point(prices, cutoffs, demand, group_cutoffs, group_demand, slack, below, above)

    def positions(self, point: Point) -> Array:
        """The prices in the units that the Pyomo conditions use."""
        return point.below

    def residual(self, point: Point) -> float:
        """The largest error, with each slack taken relative to its capacity."""
        return float(np.abs(point.errors(self.scale)).max())

    def require_derivatives(self) -> None:
        """The chain rule knows the prices of schools, limits and holdings, and none that a subclass adds."""
        if len(self.scale) > self.holdings.stop:
            raise InputError("Derivatives are not available for an equilibrium under constraints=.")

    def segments(self, point: Point) -> list[Segment]:
        return segments_of(self.oracle, point.cutoffs, point.group_cutoffs)

    def conflict(self, point: Point) -> str | None:
        """Name the limits that are still exceeded at a price that shuts out everyone it can."""
        excess = -point.slack[self.limits]
        stuck = (excess > TOLERANCE * self.scale[self.limits]) & (point.above[self.limits] <= TOLERANCE)
        amounts = excess * self.units * self.market.students
        limits = self.market.provisions.limits
        over = [f"{limits[at].name} is exceeded by {amounts[at]:,.6g}" for at in np.flatnonzero(stuck)]
        if not over:
            return None
        return f"The rules conflict: {'; '.join(over)} at any price. Relax it, or a maximum cutoff or reserve under it."

    @overload
    def measure(self, name: Literal["appeal"], point: Point) -> Array: ...
    @overload
    def measure(self, name: Literal["welfare"], point: Point) -> float: ...
    @oracle_failures()
    def measure(self, name: Literal["appeal", "welfare"], point: Point) -> Array | float:
        """The oracle's "appeal" or "welfare", with each group at its own cutoffs."""
        if not self.oracle.groups:
            return getattr(self.oracle, name)(point.cutoffs)
        pairs = zip(group_shares(self.oracle), point.group_cutoffs, strict=True)
        return sum(share * getattr(group, name)(cutoffs) for (group, share), cutoffs in pairs)

    def _demand(self, cutoffs: Array, group_cutoffs: Array) -> tuple[Array, Array]:
        """Demand by school, and by group and school. With no groups, the second has no rows."""
        if not self.oracle.groups:
            return require_finite(self.oracle.evaluate(cutoffs), self.oracle, "demand"), group_cutoffs
        pairs = zip(group_shares(self.oracle), group_cutoffs, strict=True)
        by_group = np.array([share * group.evaluate(own) for (group, share), own in pairs])
        return require_finite(by_group.sum(axis=0), self.oracle, "demand"), by_group


def _fraction(part: Array, whole: Array) -> Array:
    return np.clip(np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0), 0, 1)
