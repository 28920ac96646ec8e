"""One market's columns in the relaxation, and the cutting planes that hold them up."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..labels import Array, Mask, Positions
from ..markets.conditions import NO_LIMIT
from ..oracles.seat_tangents import Plane, SeatTangents
from .levered import LeveredMarket
from .problem import PolicyProblem
from .record import TrialPoint
from .steps import ScaledProgram

# With more rows on cutoffs than this, each cutoff gets planes of its own, in place of each row.
MOST_ROWS_WITH_OWN_PLANES = 30
# Planes for each cutoff also make a much tighter integer program, where the market is small enough.
_MOST_SCHOOLS_CUT_SINGLY = 300
# So do cutoffs near 0. Each has a kink of its own there, which planes on their sum would learn one at a time.
_NEAR_ZERO = 1e-3
# In the program's own units.
_STEEPEST = 1e6
_SHALLOWEST_CUT = 1e-8
_PlaneOf = Callable[[SeatTangents], Plane]


@dataclass(frozen=True)
class _Epigraph:
    """A convex function with a column of its own, which holds how far it is above its first plane, in `unit`."""

    plane: _PlaneOf
    first: Plane
    column: int
    unit: float


class MarketPlanes:
    def __init__(
        self, problem: PolicyProblem, market: LeveredMarket, scaled: ScaledProgram, around: TrialPoint
    ) -> None:
        self._program, self._scaled, self._oracle = scaled.program, scaled, market.market.oracle
        students, (lever,) = market.market.students, market.levers
        size = len(market.market.schools)
        # Capacity, in shares, is `_base + _moves @ columns`.
        placing = sparse.csr_array(
            (np.ones(len(lever.terms)), (lever.places, np.arange(len(lever.terms)))), shape=(size, len(lever.terms))
        )
        by_variable = widened(market.terms.linear[:, problem.output_count :], scaled.count)
        self._moves = sparse.csr_array(placing @ by_variable @ sparse.diags_array(scaled.column_units / students))
        self._is_moved = np.diff(self._moves.indptr) > 0
        self._base = lever.spread(market.terms.constant / students, market.market.shares)
        self._base = np.where(self._is_moved, self._base, np.minimum(self._base, NO_LIMIT))
        self._largest_moves = abs(self._moves).max(axis=1).toarray().ravel()
        self._steepest = _STEEPEST / np.maximum(self._largest_moves, 1e-300)
        self._least_open = self._least_capacities(problem.columns.is_whole)
        self._has_integers = bool(problem.columns.is_whole.any())
        self._is_unbounded = bool(np.isinf(problem.columns.span[self._moves.indices]).any())
        self._first_tangents = self._tangents(around.variables)
        self._is_near_zero = (
            around.point[market.outputs["cutoff"]] < _NEAR_ZERO
            if "cutoff" in market.outputs
            else np.zeros(size, dtype=bool)
        )
        self._sums: list[_Epigraph] = []
        self._total: int | None = None
        # The schools whose cutoffs are cut singly, with their columns and units.
        self._schools: Positions = np.zeros(0, dtype=np.intp)
        self._columns: Positions = np.zeros(0, dtype=np.intp)
        self._units: Array = np.zeros(0)

    def stand_in(
        self, cutoffs: sparse.csr_array, welfare_loss: Array, unassigned: Array, units: Array
    ) -> tuple[sparse.csr_array, Array]:
        """Add columns for the outputs. Return the weighted sums as rows over the program's columns, and constants."""
        sums: list[tuple[_PlaneOf, Array]] = [
            (SeatTangents.welfare_loss, welfare_loss),
            (SeatTangents.unassigned, unassigned),
        ]
        parts = []
        is_small = self._has_integers and len(self._base) <= _MOST_SCHOOLS_CUT_SINGLY
        has_many_rows = np.count_nonzero(np.diff(cutoffs.indptr)) > MOST_ROWS_WITH_OWN_PLANES
        singly = self._is_near_zero | is_small | has_many_rows
        alone = sparse.csr_array(cutoffs @ sparse.diags_array(1.0 * singly))
        together = sparse.csr_array(cutoffs - alone)
        if alone.nnz:
            parts.append(self._add_cutoffs(sparse.csr_array(sparse.diags_array(1 / units) @ alone)))
        for side in np.flatnonzero(np.diff(together.indptr)).tolist():
            weighted = partial(SeatTangents.cutoffs, weights=together[[side]].toarray()[0])
            sums.append((weighted, np.eye(1, len(units), side)[0]))
        constant = np.zeros(len(units))
        for plane, weights in sums:
            if weights.any():
                unit = 1 / (weights / units).max()
                column = self._program.add_columns(np.zeros(1), np.full(1, np.inf))
                self._sums.append(_Epigraph(plane, plane(self._first_tangents), column, unit))
                slopes, offset = self._over_columns(self._sums[-1].first)
                row = np.zeros(column + 1)
                row[: len(slopes)], row[column] = slopes, unit
                parts.append(sparse.csr_array((weights / units)[:, None]) @ sparse.csr_array(row[None]))
                constant += weights / units * offset
        return sparse.csr_array(sum(widened(part, len(self._program.lower)) for part in parts)), constant

    def add_first_cuts(self, variables: Array) -> None:
        size = len(self._base)
        if self._is_unbounded:
            # With room for everyone, each function is at its lowest. That keeps the program bounded.
            self._cut_sums(SeatTangents(self._oracle, np.full(size, NO_LIMIT), self._least_open, self._steepest), None)
        # With all schools tied, each cutoff's plane rests on its own seats alone.
        gamma = np.asarray(self._oracle.gamma)
        tied = gamma / gamma.max()
        self._cut_cutoffs(SeatTangents(self._oracle, tied, self._least_open, self._steepest), None, variables)

    def cut(self, variables: Array, values: Array | None) -> float:
        if values is not None:
            # Earlier cuts may have added columns since the solve.
            values = np.append(values, np.zeros(len(self._program.lower) - len(values)))
        tangents = self._tangents(variables)
        return max(self._cut_sums(tangents, values), self._cut_cutoffs(tangents, values, variables))

    def _capacity(self, columns: Array) -> Array:
        return np.maximum(self._base + self._moves @ columns[: self._scaled.count], 0.0)

    def _tangents(self, variables: Array) -> SeatTangents:
        capacity = self._capacity(variables / self._scaled.column_units)
        return SeatTangents(self._oracle, capacity, self._least_open, self._steepest)

    def _least_capacities(self, whole: Mask) -> Array:
        """Where one whole number decides a school's seats, the least above 0 that it can give. Elsewhere 0."""
        least = np.zeros(len(self._base))
        single = np.flatnonzero(np.diff(self._moves.indptr) == 1)
        single = single[whole[self._moves.indices[self._moves.indptr[single]]]]
        steps = self._largest_moves[single]
        left_over = self._base[single] / steps % 1
        least[single] = steps * np.where(np.minimum(left_over, 1 - left_over) < 1e-14, 1.0, left_over)
        return least

    def _over_columns(self, plane: Plane) -> tuple[Array, float]:
        return self._moves.T @ plane.slopes, plane.constant + float(plane.slopes @ self._base)

    def _add_cutoffs(self, weights: sparse.csr_array) -> sparse.csr_array:
        self._schools = np.unique(weights.indices)
        used = weights[:, self._schools]
        self._units = np.minimum(1 / used.max(axis=0).toarray().ravel(), 1.0)
        first = self._program.add_columns(np.zeros(len(self._schools)), 1 / self._units)
        self._columns = first + np.arange(len(self._schools))
        return sparse.hstack([sparse.csr_array((used.shape[0], first)), used @ sparse.diags_array(self._units)])

    def _cut_sums(self, tangents: SeatTangents, values: Array | None) -> float:
        deepest = 0.0
        for term in self._sums:
            # Tangents at nearby points differ only at the schools that swap places, so the difference is sparse.
            plane = term.plane(tangents)
            slopes, offset = self._over_columns(
                Plane(plane.constant - term.first.constant, plane.slopes - term.first.slopes)
            )
            row = np.zeros(len(self._program.lower))
            row[: len(slopes)], row[term.column] = slopes / term.unit, -1.0
            depth = np.inf if values is None else float(row @ values) + offset / term.unit
            if depth > _SHALLOWEST_CUT:
                self._program.add_rows(row[None], -np.inf, -offset / term.unit)
                deepest = max(deepest, depth)
        return deepest

    def _cut_cutoffs(self, tangents: SeatTangents, values: Array | None, variables: Array) -> float:
        """Running totals of the seats above each school keep the cuts of all the cutoffs at O(n) terms together."""
        if not len(self._schools):
            return 0.0
        height, own, first_above = tangents.each_cutoff(self._schools)
        capacity = self._capacity(variables / self._scaled.column_units if values is None else values)
        levels = height * (1 - own * capacity[self._schools] - _totals_from(capacity[tangents.order])[first_above])
        depths = levels / self._units - (0.0 if values is None else values[self._columns])
        wanted = depths > _SHALLOWEST_CUT
        if not wanted.any():
            return 0.0
        schools, height, own, first_above = self._schools[wanted], height[wanted], own[wanted], first_above[wanted]
        above = self._add_running_totals(tangents.order, first_above)
        width, weight = len(self._program.lower), height / self._units[wanted]
        cutoffs = _selection(self._columns[wanted], width)
        own_seats = widened(sparse.diags_array(own) @ self._moves[schools], width)
        fixed = own * self._base[schools] + _totals_from(self._base[tangents.order])[first_above]
        self._program.add_rows(cutoffs + sparse.diags_array(weight) @ (own_seats + above), weight * (1 - fixed), np.inf)
        return float(depths.max())

    def _add_running_totals(self, order: Positions, starts: Positions) -> sparse.csr_array:
        """For each start, a row over the columns that gives what the levers add to the seats of order[start:]."""
        # The totals run up from the most selective school, or down from the total of all: whichever is shorter.
        from_total = starts.max() < len(order) - starts.min()
        edges = np.unique(np.append(starts, 0 if from_total else len(order)))
        count, unit = len(edges), float(self._largest_moves.max())
        anchor = self._total_column() if from_total else None
        first = self._program.add_columns(np.full(count, -np.inf), np.full(count, np.inf))
        width, columns = first + count, first + np.arange(count)
        if anchor is None:
            self._program.lower[-1] = self._program.upper[-1] = 0.0
        else:
            columns[0] = anchor
        stretch = np.repeat(np.arange(count - 1), np.diff(edges))
        schools = order[edges[0] : edges[-1]]
        members = sparse.csr_array((np.ones(len(stretch)), (stretch, schools)), shape=(count - 1, len(order)))
        chain = _selection(columns[:-1], width) - _selection(columns[1:], width)
        self._program.add_rows(chain - widened(members @ self._moves, width) / unit, 0.0, 0.0)
        return unit * _selection(columns[np.searchsorted(edges, starts)], width)

    def _total_column(self) -> int:
        """What the levers add to the seats of all schools together."""
        if self._total is None:
            self._total = self._program.add_columns(np.full(1, -np.inf), np.full(1, np.inf))
            row = np.zeros(self._total + 1)
            row[: self._scaled.count] = self._moves.sum(axis=0) / self._largest_moves.max()
            row[-1] = -1.0
            self._program.add_rows(row[None], 0.0, 0.0)
        return self._total


def _totals_from(values: Array) -> Array:
    """The sum of values[k:], for k up to and including the length."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


def _selection(columns: Positions, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=(len(columns), width))


def widened(matrix: sparse.sparray, width: int) -> sparse.csr_array:
    result = sparse.csr_array(matrix, copy=True)
    result.resize((result.shape[0], width))
    return result
