"""A linear program whose optimum no policy can beat: the linear rows, and planes below the convex functions.

Rows that are not convex are left out, which can only lower the optimum.
"""

import numpy as np
from scipy import sparse

from ..backends.linear_program import Solution
from ..labels import Array
from ..settings import Settings
from .convexity import Convexity
from .planes import MarketPlanes, widened
from .problem import PolicyProblem
from .record import TrialPoint
from .steps import ScaledProgram

# A line is a row or a column.
_SECONDS_PER_PROGRAM = 5e-3
_SECONDS_PER_LINE = 5e-6
_SECONDS_PER_LINE_AND_PIVOT = 1e-8
_SECONDS_PER_NONZERO = 4e-7
_SECONDS_PER_INTEGER = 1e-3
_SECONDS_PER_NODE_PIVOT = 6e-5


class Relaxation:
    def __init__(self, problem: PolicyProblem, convexity: Convexity, around: TrialPoint, settings: Settings) -> None:
        self._problem, self._has_cost = problem, convexity.has_convex_cost
        self._scaled = scaled = ScaledProgram(problem, around, settings)
        self.program = scaled.program
        rows, signs = convexity.rows, convexity.signs
        units = scaled.row_units[rows]
        self._markets: list[MarketPlanes] = []
        parts = [sparse.diags_array(signs) @ scaled.matrix(problem.matrix[rows], rows)]
        constant = signs * problem.functions.constant[rows] / units
        for market in problem.markets:
            weights = convexity.weights(market)
            if weights.cutoffs.nnz or weights.welfare_loss.any() or weights.unassigned.any():
                planes = MarketPlanes(problem, market, scaled, around)
                matrix, offset = planes.stand_in(weights.cutoffs, weights.welfare_loss, weights.unassigned, units)
                parts.append(matrix)
                constant += offset + weights.constant / units
                self._markets.append(planes)
        width = len(self.program.lower)
        sides = sparse.csr_array(sum(widened(part, width) for part in parts))
        limits = signs * np.where(signs > 0, problem.row_upper[rows], problem.row_lower[rows]) / units
        self._rows = np.concatenate([scaled.linear_rows, rows[rows > 0]])
        self._signs = np.concatenate([np.ones(len(scaled.linear_rows)), signs[rows > 0]])
        self.program.add_rows(sides[rows > 0], -np.inf, (limits - constant)[rows > 0])
        self._cost_constant = problem.functions.constant[0]
        if problem.curved_rows[0] and self._has_cost:
            self.program.cost = sides[[0]].toarray()[0]
            self._cost_constant = constant[0] * units[0]
        elif self._has_cost:
            self.program.cost = widened(scaled.matrix(problem.matrix[[0]], np.array([0])), width).toarray()[0]
        # A fixed column makes the objective the change from today, so that a solver's relative gap is one of the gain.
        self.program.add_columns(np.ones(1), np.ones(1))
        self.program.cost[-1] = (self._cost_constant - problem.record.cost_today) / scaled.row_units[0]
        self.is_exact = not problem.curved_rows.any()
        for planes in self._markets:
            planes.add_first_cuts(around.variables)

    def solve(self, problem: PolicyProblem, most_nodes: int | None = None) -> Solution:
        """For the problem, or a variant with other bounds or with fractions allowed."""
        count, units = self._scaled.count, self._scaled.column_units
        self.program.lower[:count] = problem.columns.lower / units
        self.program.upper[:count] = problem.columns.upper / units
        self.program.integer[:count] = problem.integer
        return self.program.solve(most_nodes)

    def bound(self, solution: Solution) -> float:
        if solution.status == "infeasible":
            return np.inf
        return (
            self._problem.record.cost_today + solution.bound * self._scaled.row_units[0] if self._has_cost else -np.inf
        )

    def duals(self, solution: Solution) -> Array | None:
        """The bound's slope in the limits of each function."""
        if solution.duals is None:
            return None
        units = self._scaled.row_units
        return np.bincount(self._rows, self._signs * solution.duals[: len(self._rows)], len(units)) * units[0] / units

    def effort(self, solution: Solution) -> float:
        """The nominal seconds that a solve took."""
        size = sum(self.program.matrix.shape)
        for_integers = _SECONDS_PER_INTEGER * self.program.integer.sum() + _SECONDS_PER_NODE_PIVOT * solution.pivots
        for_fractions = size * (_SECONDS_PER_LINE + _SECONDS_PER_LINE_AND_PIVOT * solution.pivots)
        for_fractions += _SECONDS_PER_NONZERO * self.program.matrix.nnz
        return _SECONDS_PER_PROGRAM + for_fractions + (for_integers if self.program.integer.any() else 0.0)

    def variables(self, values: Array) -> Array:
        return self._scaled.variables(values)

    def cut(self, variables: Array, values: Array | None = None) -> float:
        """Add the tangents at `variables` that the solution `values` lies below. Return the deepest, as a cost."""
        depth = max((planes.cut(variables, values) for planes in self._markets), default=0.0)
        return depth * self._scaled.row_units[0]
