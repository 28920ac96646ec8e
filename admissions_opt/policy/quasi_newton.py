"""Sharpen a local optimum by SciPy's SLSQP, which learns the curvature that tangents cannot see."""

import contextlib
import warnings
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..labels import Array
from .problem import PolicyProblem
from .record import TrialPoint

# Its matrices are dense.
_MOST_VARIABLES = 250
_MOST_ROWS = 500
_ROUNDS = 60
_EFFORT = 1.5  # nominal seconds
_PRECISION = 1e-12
# Stands in for a function that has no value, so that the line search backs away.
_UNDEFINED = 1e12


class _SpentError(Exception):
    """SLSQP has used up its effort, as it does by zigzagging across a kink."""


def sharpened(problem: PolicyProblem, start: TrialPoint) -> TrialPoint:
    """The best feasible point that it meets, or else the start. At a kink it may gain nothing."""
    record, columns, free = problem.record, problem.columns, problem.movable
    if free.sum() > _MOST_VARIABLES or len(problem.row_lower) > _MOST_ROWS:
        return start
    size = columns.size[free]
    scales = problem.row_scales(start)
    scales[0] = record.cost_range
    is_equation = problem.row_lower == problem.row_upper
    moves_with_free = problem.curved_rows | (np.diff(problem.matrix[:, free].indptr) > 0)
    best = start
    effort_limit = record.effort_spent + _EFFORT

    @lru_cache(maxsize=1)
    def trial_at(key: bytes) -> TrialPoint:
        nonlocal best
        if record.effort_spent > effort_limit:
            raise _SpentError
        variables = start.variables.copy()
        variables[free] = np.frombuffer(key) * size
        trial = problem.evaluate(variables)
        best = trial if record.is_better(trial, best) else best
        return trial

    @lru_cache(maxsize=1)
    def slopes_at(key: bytes) -> Array:
        record.rounds += 1
        trial = trial_at(key)
        slopes = problem.gradients(trial if trial.is_defined else best, np.arange(len(scales)))
        return slopes[:, free] * size / scales[:, None]

    def values(scaled: Array, limits: Array | float) -> Array:
        return np.nan_to_num((trial_at(scaled.tobytes()).values - limits) / scales, posinf=_UNDEFINED)

    def side(kind: str, limits: Array, sign: float) -> dict[str, object]:
        rows = np.isfinite(limits) & moves_with_free & (is_equation == (kind == "eq"))
        return {
            "type": kind,
            "fun": lambda scaled: sign * values(scaled, np.where(rows, limits, 0.0))[rows],
            "jac": lambda scaled: sign * slopes_at(scaled.tobytes())[rows],
        }

    with warnings.catch_warnings(), contextlib.suppress(_SpentError):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            lambda scaled: values(scaled, start.cost)[0],
            start.variables[free] / size,
            jac=lambda scaled: slopes_at(scaled.tobytes())[0].copy(),
            bounds=np.column_stack([columns.lower[free] / size, columns.upper[free] / size]),
            constraints=[
                side("eq", problem.row_lower, 1.0),
                side("ineq", problem.row_lower, 1.0),
                side("ineq", problem.row_upper, -1.0),
            ],
            method="SLSQP",
            options={"maxiter": _ROUNDS, "ftol": _PRECISION},
        )
    return best
