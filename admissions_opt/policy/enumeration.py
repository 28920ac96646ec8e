"""Trying every choice of whole numbers, where the linear rows leave few enough."""

import numpy as np

from ..errors import SolveError
from ..labels import Array, Positions
from .completion import Completion
from .problem import ROW_SIZE_MIN, PolicyProblem
from .ranges import activity_range
from .record import FEASIBILITY_TOLERANCE, TrialPoint

# Nominal seconds.
_EFFORT = 1.5
_COMPLETION_EFFORT = 5e-3
_MOST_VARIABLES = 300
_MOST_CELLS = 5_000_000


def by_enumeration(problem: PolicyProblem, start: TrialPoint, insist: bool) -> bool:
    """Solve a model whose levers are all whole numbers, if that is quick. Return whether it was done."""
    record, levers = problem.record, problem.levers
    if not levers.any() or (levers & ~problem.integer).any() or len(problem.pairs):
        return False
    complete = Completion(problem, start)
    effort = problem.effort + _COMPLETION_EFFORT * complete.is_needed
    choices = whole_choices(problem, start, np.flatnonzero(levers), int(_EFFORT * (100 if insist else 1) / effort))
    if choices is None:
        return False
    record.method, record.solver = "enumeration", "highs" if complete.is_needed else None
    is_exhaustive = True
    with record.attempt("enumeration"):
        for variables in choices:
            record.rounds += 1
            trial = complete(problem.evaluate(variables))
            is_exhaustive &= not isinstance(trial.error, SolveError)
        if is_exhaustive and complete.is_exact:
            record.raise_bound(np.inf if record.best is None else record.best.cost)
    return True


def whole_choices(problem: PolicyProblem, start: TrialPoint, columns: Positions, most: int) -> Array | None:
    """`start` with every setting of `columns` that the linear rows may allow, or None if there are over `most`."""
    least, highest = problem.columns.implied_lower.copy(), problem.columns.implied_upper.copy()
    if len(columns) > _MOST_VARIABLES or not (highest - least)[columns].max() < _MOST_CELLS:
        return None
    involved = np.diff(problem.matrix[:, columns].indptr) > 0
    rows = 1 + np.flatnonzero((involved & ~problem.curved_rows)[1:])
    matrix = problem.matrix[rows]
    lower, upper = ((limits - problem.functions.constant)[rows] for limits in (problem.row_lower, problem.row_upper))
    # Wider than the tolerance on any row, so that nothing feasible is dropped.
    farthest = np.maximum(np.abs(least), np.abs(highest))
    room = FEASIBILITY_TOLERANCE * np.maximum(abs(matrix) @ np.where(np.isinf(farthest), 0.0, farthest), ROW_SIZE_MIN)
    choices = np.zeros((1, 0))
    sums = np.zeros((1, len(rows)))
    for column in columns:
        values = np.arange(least[column], highest[column] + 1)
        if len(choices) * len(values) * (len(rows) + len(columns)) > _MOST_CELLS:
            return None
        choices = np.column_stack([np.repeat(choices, len(values), axis=0), np.tile(values, len(choices))])
        sums = np.repeat(sums, len(values), axis=0) + choices[:, [-1]] * matrix[:, [column]].toarray().T
        least[column] = highest[column] = 0.0
        rest_least, rest_most = activity_range(matrix, least, highest)
        can_hold = ((sums + rest_least <= upper + room) & (sums + rest_most >= lower - room)).all(axis=1)
        choices, sums = choices[can_hold], sums[can_hold]
    if len(choices) > most or len(choices) * len(start.variables) > _MOST_CELLS:
        return None
    variables = np.tile(start.variables, (len(choices), 1))
    variables[:, columns] = choices
    return variables
