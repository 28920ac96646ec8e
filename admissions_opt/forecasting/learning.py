"""The weights that would have forecast some past years best, held towards a prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ..labels import Array
from .step import Step, Weights, cutoffs_at
from .years import Year

_LOWER = np.array(Weights(0.0, 0.0, 0.0, -2.0, -3.0))
_UPPER = np.array(Weights(1.0, 1.0, 1.0, 2.0, 3.0))
# Schools share their year's shocks, so one year says no more of the next than would this many independent schools.
_MOST_EVIDENCE = 100
_LINEARISATIONS = 5
_REWEIGHTINGS = 15
_DIFFERENCE_STEP = 0.01
# Errors below this share of the mean count as squares, which keeps the reweighting finite.
_SMOOTHING = 0.02
_NEGLIGIBLE_ERROR = 1e-9


@dataclass(frozen=True)
class Lesson:
    """A step, the year that followed, and how much it counts."""

    step: Step
    outcome: Year
    importance: float = 1.0


def evidence(schools: int) -> float:
    """How many independent observations so many schools of one year are worth."""
    return schools / (1 + schools / _MOST_EVIDENCE)


def learn_weights(lessons: Sequence[Lesson], prior: Weights, prior_sd: Array) -> Weights:
    """Least absolute errors in cutoffs, by Gauss-Newton with iteratively reweighted least squares.

    The errors are Laplace, with a scale for each year's known schools and another for its new ones.
    """
    if not lessons:
        return prior
    groups = np.concatenate([2 * at + lesson.step.links.is_known for at, lesson in enumerate(lessons)])
    sizes = np.maximum(np.bincount(groups), 1)
    worth = np.array([lessons[group // 2].importance * evidence(size) / size for group, size in enumerate(sizes)])

    def errors_at(values: Array) -> Array:
        weights = Weights(*values)
        return np.concatenate([cutoffs_at(one.step.log_reach(weights)) - one.outcome.cutoffs for one in lessons])

    values = np.array(prior)
    for _ in range(_LINEARISATIONS):
        errors = errors_at(values)
        nudges = _DIFFERENCE_STEP * np.eye(len(values))
        jacobian = np.column_stack([errors_at(values + nudge) - errors for nudge in nudges]) / _DIFFERENCE_STEP
        target = jacobian @ values - errors
        for _ in range(_REWEIGHTINGS):
            misses = np.abs(jacobian @ values - target)
            scale = (np.bincount(groups, misses) / sizes + _NEGLIGIBLE_ERROR)[groups]
            weighted = jacobian.T * (worth[groups] / (scale * np.maximum(misses, _SMOOTHING * scale)))
            normal = weighted @ jacobian + np.diag(prior_sd**-2)
            values = _bounded_minimum(normal, weighted @ target + np.array(prior) / prior_sd**2)
    return Weights(*values.tolist())


def _bounded_minimum(normal: Array, right_side: Array) -> Array:
    """Minimise x'Ax/2 − b'x within the bounds of the weights."""
    curvatures, axes = np.linalg.eigh(normal)
    roots = np.sqrt(np.maximum(curvatures, np.finfo(float).eps * curvatures[-1]))
    return lsq_linear((axes * roots).T, axes.T @ right_side / roots, (_LOWER, _UPPER), method="bvls").x
