"""Before a search: find a point at which the model has a value, and measure the scale of its cost there."""

from collections.abc import Callable

import numpy as np

from ...errors import InputError, name_some
from ...labels import Array
from ..tolerances import COST_RANGE_RESOLUTION, COST_RESOLUTION
from .completion import Completion
from .incumbent import TrialPoint
from .reduced_problem import PolicyProblem
from .terms import has_entries

# How far inside its bounds to move a variable, as a share of its size, where a logarithm or a ratio has no value.
_STEPS_INWARDS = (0.01, 0.5)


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
    record.cost_today = start.cost  # should time run out before the end of this function
    completed_start, duals = _completed(problem, start)
    record.cost_range = _cost_range(problem, completed_start, duals)
    today = start if np.array_equal(at_rest, start.variables) else problem.evaluate(at_rest)
    today, _ = _completed(problem, today if today.is_defined else start)
    record.cost_today = today.cost
    # At a start that is already an optimum the derivatives vanish, and say nothing of the range.
    record.cost_range = max(record.cost_range, abs(completed_start.cost - today.cost))
    cost_size = problem.magnitudes(today.point)[0]
    record.cost_resolution = COST_RESOLUTION * cost_size + COST_RANGE_RESOLUTION * record.cost_range
    is_cost_constant = not problem.nonlinear_constraints[0] and problem.matrix[[0]].nnz == 0
    if is_cost_constant:
        # With nothing to optimise, any feasible policy will do.
        record.raise_bound(start.cost)


def _completed(problem: PolicyProblem, trial: TrialPoint) -> tuple[TrialPoint, Array]:
    """The point with its levers held and the other variables at their best, and the duals of the constraints there.

    The objective may be a variable that a constraint defines. It needs its value even where the levers fall short of a
    target, so ever more constraints are set aside until the rest can hold.
    """
    if problem.nonlinear_variables.any():
        is_equation = problem.row_lower == problem.row_upper
        in_objective = problem.matrix[[0]].toarray()[0] * ~problem.nonlinear_variables != 0
        bounds_objective = has_entries(problem.matrix[:, in_objective])
        for kept in np.ones_like(is_equation), is_equation | bounds_objective, is_equation:
            complete = Completion(problem.continuous().with_only(kept), trial)
            if not complete.is_needed:
                break
            variables = complete.variables(trial)
            if variables is not None and complete.duals is not None:
                return problem.continuous().evaluate(variables), complete.duals
    return trial, np.zeros(len(trial.values))


def _cost_range(problem: PolicyProblem, start: TrialPoint, duals: Array) -> float:
    """The Lagrangian's derivatives times the levers' sizes, held to what the markets' outputs could ever come to."""
    size = problem.columns.size
    first_variable = problem.output_count
    weights = np.append(1.0, -duals[1:])
    rows = np.flatnonzero(weights)
    partials = np.abs(weights @ problem.functions.jacobian(start.point))
    output_sizes = np.maximum(np.abs(start.point[:first_variable]), 1.0)
    direct_effects = partials[first_variable:] * size
    ceiling = float(partials[:first_variable] @ output_sizes + direct_effects[problem.nonlinear_variables].sum())
    total_effects = np.abs(weights[rows] @ problem.gradients(start, rows)) * size
    estimate = min(float(total_effects[problem.nonlinear_variables].sum()), ceiling)
    # Rounding can leave a derivative of 1e-20 where the levers do nothing at the start.
    if estimate > COST_RESOLUTION * ceiling:
        return estimate
    own_effects = abs(problem.matrix[[0]]) @ size
    # The first of these that is not 0.
    return ceiling or float(own_effects.sum()) or max(abs(start.cost), 1.0)
