"""Given the levers, the best values of the variables that enter only linearly: costs, slacks, switches."""

import numpy as np
from scipy import sparse

from ..backends.linear_program import LinearProgram
from .problem import PolicyProblem
from .record import TrialPoint, UnboundedError

_MOST_NODES = 1000
# Nominal seconds for one solve.
_LINEAR_EFFORT, _INTEGER_EFFORT = 1e-3, 1e-2


class Completion:
    """One linear or mixed-integer program. `is_exact` stays true while every solve has run to the end."""

    def __init__(self, problem: PolicyProblem, typical: TrialPoint) -> None:
        self._problem = problem
        self._free = problem.movable & ~problem.curved_columns
        self.is_needed = bool(self._free.any())
        self.is_exact = True
        if not self.is_needed:
            return
        matrix = problem.matrix[:, self._free]
        self._rows = 1 + np.flatnonzero(np.diff(matrix.indptr)[1:])
        self._matrix = matrix[self._rows]
        self._scales = problem.row_scales(typical)[self._rows]
        columns = problem.columns
        self._program = LinearProgram(columns.lower[self._free], columns.upper[self._free], problem.clock)
        self._program.integer = problem.integer[self._free]
        cost = matrix[[0]].toarray()[0]
        self._program.cost = cost / np.abs(cost[cost != 0]).min() if cost.any() else cost
        self._program.add_rows(sparse.diags_array(1 / self._scales) @ self._matrix, 0.0, 0.0)

    def __call__(self, trial: TrialPoint) -> TrialPoint:
        """The trial itself if nothing can be gained, or if no values meet the rows."""
        if not self.is_needed or not trial.is_defined:
            return trial
        problem, program = self._problem, self._program
        rest = trial.values[self._rows] - self._matrix @ trial.variables[self._free]
        program.row_lower = (problem.row_lower[self._rows] - rest) / self._scales
        program.row_upper = (problem.row_upper[self._rows] - rest) / self._scales
        solution = program.solve(_MOST_NODES)
        problem.record.effort_spent += _INTEGER_EFFORT if program.integer.any() else _LINEAR_EFFORT
        if solution.status == "unbounded":
            raise UnboundedError
        self.is_exact &= solution.status in ("optimal", "infeasible")
        if solution.values is None:
            return trial
        variables = trial.variables.copy()
        variables[self._free] = solution.values
        completed = problem.evaluate(variables)
        return trial if problem.record.is_better(trial, completed) else completed
