"""Cuts in whole steps of seats: extended polymatroid inequalities, from `oracles/logit/seat_steps.py`.

Each step of each school's ladder gets a binary column. The deepest cut at a fractional point takes the steps in
descending order of their values. Any mean of cuts is a cut too, and under a budget the strongest of all is the mean
that has the least norm (Fujishige, 1980). Frank and Wolfe's (1956) method approaches it: take the steps in order of
their mean gain for their price, and average in the plane of that order. That order also breaks the ties of the other.
"""

import numpy as np
from scipy import sparse

from ...backends.linear.linear_program import LinearProgram
from ...labels import Array, Mask, Positions
from ...oracles.base import Oracle
from ...oracles.logit.seat_steps import EXACT_STEPS_MAX, SeatSteps, StepPlanes
from ...oracles.logit.seat_tangents import Plane
from ...settings import Settings
from ..effort import EXACT_STEP_EFFORT, STEP_EFFORT
from ..reduced.terms import has_entries, padded
from .epigraphs import Epigraph, MarketCuts
from .ladders import Ladders

# Frank-Wolfe iterations after each linear program.
_AVERAGING_ITERATIONS = 8
# No step counts as cheaper than this share of the dearest.
_PRICE_SHARE_MIN = 1e-3
# Values of steps that agree to this many digits are tied.
_DIGITS = 9


class StepColumns:
    """The columns of some ladders' steps, with the equations that tie them to the variables."""

    def __init__(self, program: LinearProgram, ladders: Ladders, column_units: Array) -> None:
        self.ladders = ladders
        self._program = program
        count = len(ladders.schools)
        first = program.add_columns(np.zeros(count), np.ones(count))
        self.columns = slice(first, first + count)
        counts = padded(ladders.counts @ sparse.diags_array(column_units), first)
        program.add_rows(sparse.hstack([counts, -ladders.rises]), ladders.first_counts, ladders.first_counts)
        # A step is taken only after the one below it.
        self._is_first = np.diff(ladders.schools, prepend=-1) != 0
        later = np.flatnonzero(~self._is_first)
        steps = sparse.eye_array(count, first + count, k=first, format="csr")
        self._order_rows = len(program.row_lower) + np.arange(len(later))
        program.add_rows(steps[later] - steps[later - 1], -np.inf, 0.0)
        self._rises = sparse.coo_array(ladders.rises)
        # For each entry of those, how far its count has risen by the top of that step.
        self._risen = _running_sums(self._rises.data, np.diff(self._rises.row, prepend=-1) != 0)
        self._tie_gains_to_variables(counts)
        self._ladder_of = np.cumsum(self._is_first) - 1
        self.prices = np.ones(count)

    def _tie_gains_to_variables(self, counts: sparse.csr_array) -> None:
        """Where a count is gains less losses, only the gains can pay for the steps above its value with neither."""
        ladders = self.ladders
        gains = sparse.csr_array(counts.maximum(0))
        lowest = np.where(np.isfinite(self._program.lower), self._program.lower, np.nan)[: counts.shape[1]]
        at_lowest = counts @ lowest
        rises = self._rises
        reached = ladders.first_counts[rises.row] + self._risen
        above = sparse.csr_array((1.0 * (reached > at_lowest[rises.row]), rises.coords), shape=rises.shape)
        is_tied = has_entries(counts > 0) & has_entries(counts < 0) & np.isfinite(at_lowest)
        is_tied &= np.bincount(rises.row, rises.data != 1, len(is_tied)) == 0
        self._program.add_rows(
            sparse.hstack([-gains, above], format="csr")[is_tied], -np.inf, -(gains @ lowest)[is_tied]
        )

    def taken_at(self, variables: Array) -> Array:
        """The steps up to the rung that is nearest to these values of the variables."""
        ladders = self.ladders
        wanted = ladders.counts @ variables - ladders.first_counts
        rises = self._rises
        # What each step adds to the squared distance from the wanted counts.
        before = self._risen - rises.data
        added = rises.data * (rises.data + 2 * (before - wanted[rises.row]))
        distances = _running_sums(np.bincount(rises.col, added, len(ladders.schools)).astype(float), self._is_first)
        _, last = self._within(distances, 0.0)
        return (np.arange(len(distances)) <= last[self._ladder_of]).astype(float)

    def set_prices(self, by_variable: Array) -> None:
        """From what a unit of each variable costs in the analyst's constraints, at their duals."""
        counts = abs(self.ladders.counts)
        prices = counts @ np.abs(by_variable) / counts.sum(axis=1) @ abs(self.ladders.rises)
        self.prices = np.maximum(prices / (prices.max() or 1.0), _PRICE_SHARE_MIN)

    def in_order(self, *keys: Array) -> Positions:
        """The steps by descending keys, the first of which counts most. Each school's stay in their own order."""
        ranks = np.argsort(np.lexsort([-key for key in reversed(keys)]))
        return np.argsort(ranks[np.lexsort((ranks, self._ladder_of))])

    def rung_costs(self, duals: Array) -> Array:
        """By step, the reduced cost of climbing from its school's lowest rung to the top of this step."""
        program = self._program
        duals = duals.copy()
        duals[self._order_rows] = 0.0
        reduced_costs = program.cost - program.matrix[: len(duals)].T @ duals
        # A variable that is a count by itself moves with the steps.
        counts = self.ladders.counts
        is_alone = np.diff(counts.indptr) == 1
        through_variables = (counts @ reduced_costs[: counts.shape[1]] * is_alone) @ self.ladders.rises
        return _running_sums(reduced_costs[self.columns] + through_variables, self._is_first)

    def penalties(self, rung_costs: Array) -> Array:
        """By school, the least that leaving its cheapest rung adds to the bound."""
        ladder_count = self._ladder_of[-1] + 1
        costs = np.append(rung_costs, np.zeros(ladder_count))
        ladder_of = np.append(self._ladder_of, np.arange(ladder_count))
        ranked = np.lexsort((costs, ladder_of))
        cheapest = np.searchsorted(ladder_of[ranked], np.arange(ladder_count))
        return costs[ranked[cheapest + 1]] - costs[ranked[cheapest]]

    def confine(self, rung_costs: Array, threshold: float) -> None:
        """Keep each school between its outermost rungs that add at most `threshold` to the bound."""
        program = self._program
        first, last = self._within(rung_costs, threshold)
        steps = np.arange(len(rung_costs))
        program.lower[self.columns] = steps <= first[self._ladder_of]
        program.upper[self.columns] = steps <= last[self._ladder_of]
        ladders = self.ladders
        is_fixed = abs(ladders.rises) @ (program.upper - program.lower)[self.columns] == 0
        alone = np.flatnonzero(is_fixed & (np.diff(ladders.counts.indptr) == 1))
        entries = ladders.counts.indptr[alone]
        values = (ladders.first_counts + ladders.rises @ program.lower[self.columns])[alone] * ladders.counts.data[
            entries
        ]
        variables = ladders.counts.indices[entries]
        is_free = program.lower[variables] < program.upper[variables]
        program.lower[variables[is_free]] = values[is_free]
        program.upper[variables[is_free]] = values[is_free]

    def _within(self, costs: Array, threshold: float) -> tuple[Positions, Positions]:
        """By school, the first and the last step whose cost is within `threshold` of its least. −1 is no step."""
        starts = np.flatnonzero(self._is_first)
        limits = np.minimum(np.minimum.reduceat(costs, starts), 0.0) + threshold
        steps = np.arange(len(costs))
        is_within = costs <= limits[self._ladder_of]
        first = np.minimum.reduceat(np.where(is_within, steps, len(costs)), starts)
        return np.where(limits >= 0, -1, first), np.maximum.reduceat(np.where(is_within, steps, -1), starts)


class StepCuts(MarketCuts):
    def __init__(self, program: LinearProgram, steps: StepColumns, oracle: Oracle, variables: Array) -> None:
        ladders = steps.ladders
        self._steps = steps
        self._seats = SeatSteps(oracle, ladders.least, ladders.schools, ladders.capacities)
        self._means: dict[int, Plane] = {}  # by the epigraph's column
        self._iterations = 0
        taken = steps.taken_at(variables)
        # At first, the steps that fill soonest are taken to gain most.
        super().__init__(
            program, StepPlanes(self._seats, taken, steps.in_order(taken, -self._seats.ends.astype(float)))
        )

    def cut(self, variables: Array, values: Array | None) -> float:
        taken = self._steps.taken_at(variables) if values is None else values[self._steps.columns].clip(0, 1)
        deepest = 0.0
        for epigraph in self._epigraphs:
            order = self._steps.in_order(taken.round(_DIGITS), self._worth(epigraph))
            plane = epigraph.plane_of(StepPlanes(self._seats, taken, order))
            deepest = max(deepest, self._add_cut(epigraph, plane, values))
        return deepest

    def cut_by_means(self, values: Array, clock: Settings) -> None:
        """Go on with the Frank-Wolfe method, for as much spending as in the solution `values`, and add its means."""
        prices = self._steps.prices
        budget = prices @ values[self._steps.columns]
        for _ in range(_AVERAGING_ITERATIONS):
            clock.time_left()
            weight = 2 / (self._iterations + 2)
            self._iterations += 1
            for epigraph in self._epigraphs:
                order = self._steps.in_order(self._worth(epigraph))
                taken = np.empty(len(order))
                taken[order] = np.clip((budget - np.cumsum(prices[order])) / prices[order] + 1, 0, 1)
                new = epigraph.plane_of(StepPlanes(self._seats, taken, order))
                old = self._means.get(epigraph.column, new)
                constant = old.constant + weight * (new.constant - old.constant)
                self._means[epigraph.column] = Plane(
                    constant, old.derivatives + weight * (new.derivatives - old.derivatives)
                )
        for epigraph in self._epigraphs:
            self._add_cut(epigraph, self._means[epigraph.column], values)

    def effort(self, by_means: bool) -> float:
        """The nominal seconds of one call of `cut`, or of `cut_by_means`."""
        count = len(self._steps.prices)
        per_plane = STEP_EFFORT * count + EXACT_STEP_EFFORT * min(count, EXACT_STEPS_MAX)
        return per_plane * len(self._epigraphs) * (_AVERAGING_ITERATIONS if by_means else 1)

    def _worth(self, epigraph: Epigraph) -> Array:
        """Each step's mean gain for its price."""
        return -self._means.get(epigraph.column, epigraph.first_plane).derivatives / self._steps.prices

    def _over_columns(self, plane: Plane) -> tuple[Array, float]:
        return np.append(np.zeros(self._steps.columns.start), plane.derivatives), plane.constant


def _running_sums(values: Array, is_first: Mask) -> Array:
    """Cumulative sums that start again wherever `is_first`."""
    totals = np.cumsum(values)
    starts = np.flatnonzero(is_first)
    return totals - (totals - values)[starts][np.cumsum(is_first) - 1]
