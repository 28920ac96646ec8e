"""Before a search: find a point at which the model has a value, and measure the scale of its cost there."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError, name_some
from ..labels import Array
from .completion import Completion
from .problem import PolicyProblem
from .record import COST_RESOLUTION, TrialPoint

# How far inside its bounds to move a variable, as a share of its size, where a logarithm or a ratio has no value.
_STEPS_INWARDS = (0.01, 0.5)
_NOISE_IN_REACH = 1e-11


def defined_start(problem: PolicyProblem, variables: Array, name: Callable[[int], str]) -> TrialPoint:
    """The trial at these variables, or at the nearest that give every function a value."""
    start = problem.evaluate(variables)
    columns = problem.columns
    inwards = np.where(start.variables >= columns.implied_upper, -1.0, 1.0) * columns.size
    trial = start
    for step in _STEPS_INWARDS:
        if trial.is_defined:
            break
        moves = np.where(columns.is_whole, np.sign(inwards), step * inwards)
        trial = problem.evaluate(start.variables + moves)
    if trial.is_defined:
        return trial
    if start.error is not None:
        raise start.error
    undefined = name_some(name(row) for row in np.flatnonzero(np.isinf(start.values)).tolist())
    raise InputError(f"{undefined} has no value at the start. Give the variables values at which it has.")


def calibrate(problem: PolicyProblem, start: TrialPoint, at_rest: Array) -> None:
    """Tell the record what the cost is with the levers left alone, and how far they could move it."""
    record = problem.record
    record.cost_today = start.cost
    record.cost_range = _reach(problem, start)
    today = start if np.array_equal(at_rest, start.variables) else problem.evaluate(at_rest)
    today = today if today.is_defined else start
    if problem.curved_columns.any():
        today = Completion(problem.continuous(), today)(today)
    record.cost_today = today.cost
    record.cost_resolution = COST_RESOLUTION * problem.magnitudes(today.point)[0] + _NOISE_IN_REACH * record.cost_range
    if not problem.curved_rows[0] and problem.matrix[[0]].nnz == 0:
        # With nothing to optimise, any feasible policy will do.
        record.raise_bound(start.cost)


def _reach(problem: PolicyProblem, start: TrialPoint) -> float:
    """The cost's slopes times the variables' sizes, held to what the markets' outputs could ever come to."""
    size = problem.columns.size
    slopes = np.abs(problem.functions.jacobian(start.point)[[0]].toarray()[0])
    outputs = start.point[: problem.output_count]
    direct = slopes[problem.output_count :] * size
    most = float(
        slopes[: problem.output_count] @ np.maximum(np.abs(outputs), 1.0) + direct[problem.curved_columns].sum()
    )
    through_markets = np.abs(problem.gradients(start, np.array([0]))[0]) * size
    reach = min(float(through_markets[problem.curved_columns].sum()), most)
    # Rounding can leave a slope of 1e-20 where the levers do nothing at the start.
    return reach if reach > COST_RESOLUTION * most else most or float(direct.sum()) or max(abs(start.cost), 1.0)
