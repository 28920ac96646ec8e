"""What one more unit on each row's right-hand side is worth at the optimum.

At a bound or a kink, a linear program has many sets of duals, and most overstate the gain. Solving it again with
the row's limit a hair higher picks the one that is the true slope in that direction.
"""

import numpy as np

from ..labels import Array
from .problem import PolicyProblem
from .record import TrialPoint
from .steps import StepProgram, Tangent

# The box round the optimum, as a share of each variable's size, and the share of it that a nudge uses.
_RADIUS = 1e-4
_NUDGE = 0.02
_BINDING = 1e-7
# The model is good enough when its error is this share of the change that it predicts.
_MODEL_ERROR = 1e-3
_MOST_TANGENTS = 12
_MOST_SLOPES = 1_000_000
# Nominal seconds. Rows that are left over keep the duals of the program as it stands.
_EFFORT = 0.6


def shadow_prices(problem: PolicyProblem, best: TrialPoint) -> Array:
    """The cost's slope in each row's limits, with the whole numbers held. NaN if nothing else can move."""
    held = problem.held(best).on_piece(best)
    unknown = np.full(len(held.row_lower), np.nan)
    if not held.movable.any():
        return unknown
    slack = np.minimum(held.row_upper - best.values, best.values - held.row_lower)
    is_binding = slack <= _BINDING * held.row_scales(best)
    if not is_binding.any():
        return np.zeros(len(slack))
    record = problem.record
    # The program that proved the optimum has seen far more of the kinks than a few tangents can.
    proved = record.duals if record.is_proved and not problem.integer.any() else None
    if held.curved_rows.sum() * len(best.variables) > _MOST_SLOPES:
        return unknown if proved is None else proved
    model = _LocalModel(held, best)
    duals = model.duals(None) if proved is None else proved * is_binding
    if duals is None:
        return unknown
    for row in np.flatnonzero(is_binding).tolist():
        if model.is_spent:
            break
        # If the limit cannot rise at all, the slope from below is all there is.
        for sign in (1.0, -1.0):
            nudged = model.duals(sign * model.nudge(row) * np.eye(1, len(slack), row)[0])
            if nudged is not None:
                duals[row] = nudged[row] if model.is_accurate or proved is None else duals[row]
                break
    return duals


class _LocalModel:
    def __init__(self, problem: PolicyProblem, best: TrialPoint) -> None:
        self._problem, self._best = problem, best
        self._effort_limit = problem.record.effort_spent + _EFFORT
        self._program = StepProgram(problem, best, problem.clock)
        self._centre = self._program.tangent(best)
        self._bundle: list[Tangent] = []
        self.is_accurate = False  # at the last step

    @property
    def is_spent(self) -> bool:
        return self._problem.record.effort_spent > self._effort_limit

    def nudge(self, row: int) -> float:
        problem, centre = self._problem, self._centre
        slopes = centre.slopes[centre.rows == row] if row in centre.rows else problem.matrix[[row]].toarray()
        reaches = np.abs(slopes[0] * problem.columns.size * problem.movable)
        return _NUDGE * _RADIUS * float(np.median(reaches[reaches > 0])) if reaches.any() else 0.0

    def duals(self, shift: Array | None) -> Array | None:
        """None if the rows cannot hold with their limits shifted."""
        problem, best = self._problem, self._best
        for _ in range(_MOST_TANGENTS):
            step = self._program.step(self._centre, _RADIUS * problem.columns.size, self._bundle, shift)
            if step is None or (shift is not None and step.miss > 0):
                return None
            trial = problem.evaluate(step.variables)
            moved = trial.values if shift is None else trial.values - shift
            error = abs(trial.cost - step.cost) + np.abs(step.duals) @ np.nan_to_num(problem.misses(moved), posinf=0.0)
            self.is_accurate = (
                error <= _MODEL_ERROR * abs(step.cost - best.cost) + 1e-6 * problem.record.cost_resolution
            )
            if self.is_accurate or self.is_spent or not trial.is_defined:
                break
            self._bundle.append(self._program.tangent(trial))
        return None if step is None else step.duals
