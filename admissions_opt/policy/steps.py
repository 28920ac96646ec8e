"""The linear program that picks a local search's next point: the linear rows, and tangents to the curved ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..backends.linear_program import LinearProgram, Solution
from ..labels import Array, Positions
from ..settings import Settings
from .problem import PolicyProblem
from .record import TrialPoint, UnboundedError

# Tangents are dense. Beyond this many slopes, only the rows nearest to their limits get one.
_MOST_SLOPES = 4_000_000
# In the program's own units. Only a closed school's cutoff is steeper.
_STEEPEST = 1e7
_MOST_NODES = 200


@dataclass(frozen=True)
class Tangent:
    """The slopes of the cost, and then of some curved rows, at a trial."""

    trial: TrialPoint
    rows: Positions
    slopes: Array


@dataclass(frozen=True)
class TrialStep:
    """Where the linear model leads, and what it expects there. `miss` is the worst curved row's, once scaled."""

    variables: Array
    cost: float
    miss: float
    duals: Array  # the cost's slope in the limits of each function


class ScaledProgram:
    """A problem's variables and linear rows as a LinearProgram, in units that suit a solver's tolerances."""

    def __init__(self, problem: PolicyProblem, typical: TrialPoint, settings: Settings) -> None:
        columns = problem.columns
        self.count = len(columns.size)
        self.column_units = np.where(columns.is_whole, 1.0, columns.size)
        self.row_units = problem.row_scales(typical)
        self.row_units[0] = problem.cost_unit
        self.program = LinearProgram(columns.lower / self.column_units, columns.upper / self.column_units, settings)
        self.linear_rows = 1 + np.flatnonzero(~problem.curved_rows[1:])
        rows, constant = self.linear_rows, problem.functions.constant[self.linear_rows]
        self.program.column_name = problem.column_name
        self.program.row_name = lambda place: problem.row_name(int(rows[place])) if place < len(rows) else None
        self.program.add_rows(
            self.matrix(problem.matrix[rows], rows),
            (problem.row_lower[rows] - constant) / self.row_units[rows],
            (problem.row_upper[rows] - constant) / self.row_units[rows],
        )

    def matrix(self, slopes: sparse.csr_array, rows: Positions) -> sparse.csr_array:
        return sparse.diags_array(1 / self.row_units[rows]) @ slopes @ sparse.diags_array(self.column_units)

    def variables(self, values: Array) -> Array:
        return values[: self.count] * self.column_units


class StepProgram:
    """Where the tangents cannot all be met, it first makes the worst miss as small as it can, and then the cost."""

    def __init__(self, problem: PolicyProblem, typical: TrialPoint, settings: Settings) -> None:
        self._problem = problem
        self._scaled = ScaledProgram(problem, typical, settings)
        self._program = self._scaled.program
        self._program.integer = problem.integer.copy()
        # What the other tangents add to the centre's model of the cost, and the worst miss.
        self._rise = self._program.add_columns(np.zeros(2), np.full(2, np.inf))
        self._miss = self._rise + 1
        self._linear_limits = self._program.row_lower.copy(), self._program.row_upper.copy()
        self._curved = 1 + np.flatnonzero(problem.curved_rows[1:])
        self.solver = self._program.solver
        self.row_units = self._scaled.row_units

    def tangent(self, trial: TrialPoint) -> Tangent:
        problem, rows = self._problem, self._curved
        most = max(_MOST_SLOPES // self._scaled.count, 1)
        if len(rows) > most:
            values = trial.values[rows]
            room = np.minimum(problem.row_upper[rows] - values, values - problem.row_lower[rows])
            rows = np.sort(rows[np.argsort(room / self.row_units[rows])[:most]])
        rows = np.append(0, rows)
        steepest = _STEEPEST * self.row_units[rows, None] / self._scaled.column_units
        return Tangent(trial, rows, np.clip(problem.gradients(trial, rows), -steepest, steepest))

    def miss(self, trial: TrialPoint) -> float:
        """The worst miss of any row, in the program's units."""
        return float((self._problem.misses(trial.values) / self.row_units).max())

    def step(
        self, centre: Tangent, limits: Array, others: Sequence[Tangent] = (), shift: Array | None = None
    ) -> TrialStep | None:
        """The best point within `limits` of the centre, or None if the linear rows allow none.

        `others` are tangents from nearby, which show the model a kink. `shift` is added to each row's limits.
        """
        shift = np.zeros(len(self.row_units)) if shift is None else shift
        program, scaled = self._program, self._scaled
        self._set_box(centre.trial.variables, limits)
        program.keep_rows(len(scaled.linear_rows))
        linear_shift = (shift / self.row_units)[scaled.linear_rows]
        program.row_lower, program.row_upper = (limit + linear_shift for limit in self._linear_limits)
        owners = [scaled.linear_rows]
        for tangent in (centre, *others):
            if np.array_equal(tangent.rows, centre.rows):
                owners.append(self._add_tangent(tangent, centre, shift))
        cost = np.append(centre.slopes[0] * scaled.column_units / self.row_units[0], [1.0, 0.0])
        solution = self._solve(cost, has_tangents=len(centre.rows) > 1)
        if solution.values is None:
            return None
        variables = scaled.variables(solution.values)
        rise = centre.slopes[0] @ (variables - centre.trial.variables) + solution.values[self._rise] * self.row_units[0]
        duals = np.zeros(len(self.row_units))
        if solution.duals is not None:
            np.add.at(duals, np.concatenate(owners), solution.duals)
        duals *= self.row_units[0] / self.row_units
        duals[0] = 0.0
        return TrialStep(variables, centre.trial.cost + rise, float(solution.values[self._miss]), duals)

    def _set_box(self, centre: Array, limits: Array) -> None:
        """Only what is curved needs a limit on its move."""
        columns, scaled = self._problem.columns, self._scaled
        limits = np.where(self._problem.curved_columns, limits, np.inf)
        self._program.lower[: scaled.count] = np.maximum(centre - limits, columns.lower) / scaled.column_units
        self._program.upper[: scaled.count] = np.minimum(centre + limits, columns.upper) / scaled.column_units

    def _add_tangent(self, tangent: Tangent, centre: Tangent, shift: Array) -> Positions:
        """Add a row for each side of each function. Return the function that each comes from."""
        problem, rows, here = self._problem, tangent.rows, centre.trial
        units = self.row_units[rows]
        # A tangent from elsewhere is moved to the safe side of the centre by its error there (Schramm and Zowe).
        expected = tangent.trial.values[rows] + tangent.slopes @ (here.variables - tangent.trial.variables)
        error = np.abs(here.values[rows] - expected)
        slopes = tangent.slopes.copy()
        slopes[0] -= centre.slopes[0]
        offset = slopes @ here.variables - here.values[rows] + shift[rows]
        upper = (problem.row_upper[rows] + offset + error) / units
        lower = (problem.row_lower[rows] + offset - error) / units
        if tangent is not centre:
            upper[0] = (slopes[0] @ here.variables + error[0]) / units[0]
            # Two tangents to one equation would hold the search where they cross.
            is_equation = problem.row_lower[rows] == problem.row_upper[rows]
            lower[is_equation], upper[is_equation] = -np.inf, np.inf
        relief = np.column_stack([rows == 0, rows > 0]).astype(float)
        matrix = slopes * self._scaled.column_units / units[:, None]
        above, below = np.isfinite(upper), np.isfinite(lower)
        if above.any():
            self._program.add_rows(np.hstack([matrix[above], -relief[above]]), -np.inf, upper[above])
        if below.any():
            self._program.add_rows(np.hstack([matrix[below], relief[below]]), lower[below], np.inf)
        return np.concatenate([rows[above], rows[below]])

    def _solve(self, cost: Array, has_tangents: bool) -> Solution:
        program = self._program
        program.cost, program.upper[self._miss] = cost, 0.0
        solution = program.solve(_MOST_NODES)
        if solution.status == "unbounded":
            raise UnboundedError
        if solution.values is not None or not has_tangents:
            return solution
        program.cost, program.upper[self._miss] = np.eye(1, len(cost), self._miss)[0], np.inf
        closest = program.solve(_MOST_NODES)
        if closest.values is None:
            return closest
        program.cost, program.upper[self._miss] = cost, closest.values[self._miss] * (1 + 1e-9)
        cheapest = program.solve(_MOST_NODES)
        return Solution(closest.status, closest.values) if cheapest.values is None else cheapest
