"""The distribution of errors in log reach: a scale for each school, and a shape, both from real errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logit

from ..labels import Array
from .learning import Lesson, evidence
from .step import Step, Weights, cutoffs_at

_TAIL = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
PROBABILITIES = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
HIGHEST_LEVEL = 0.99
_LOG_ODDS = logit(PROBABILITIES)
_BISECTIONS = 40
_FURTHEST_COEFFICIENT = 5.0
_LEAST_QUANTILE_STEP = 1e-6
# Sizes and selectivities beyond those of the markets behind the defaults are treated as the last within them.
_LARGEST_SIZE = 200
_TYPICAL_SIZE = 10
_SMALLEST_REACH = 0.001


class Scale(NamedTuple):
    """The coefficients of the log of a school's scale of errors."""

    constant: float = 0.0
    log_size: float = 0.0
    log_reach: float = 0.0
    reach: float = 0.0
    new: float = 0.0
    relinked: float = 0.0


@dataclass(frozen=True)
class Prediction:
    """A step's forecast, with what the scale of its errors depends on."""

    log_reach: Array
    unit: Array
    features: Array

    def scales(self, scale: Scale) -> Array:
        return self.unit * np.exp(self.features @ scale)


def predict(step: Step, weights: Weights) -> Prediction:
    log_reach, links = step.log_reach(weights), step.links
    bounded = np.clip(log_reach, np.log(_SMALLEST_REACH), 0.0)
    features = [
        np.ones(len(log_reach)),
        links.is_known * np.log(np.clip(step.offer.capacity, 1, _LARGEST_SIZE) / _TYPICAL_SIZE),
        bounded + 1,
        np.exp(bounded) - 0.5,
        ~links.is_known,
        links.is_known & ~links.is_continuing,
    ]
    return Prediction(log_reach, step.error_unit(weights), np.column_stack(features))


@dataclass(frozen=True)
class Spread:
    """The errors of one year, or of the defaults. `quantiles` are of errors over their scale, at `PROBABILITIES`."""

    scale: Scale
    quantiles: tuple[float, ...]


class Outlook:
    """Next year's log reach. Its errors are like those of one of the `spreads`, each as likely as another.

    Years differ far more in their errors than sampling would explain, so they are mixed and not averaged.
    """

    def __init__(self, prediction: Prediction, spreads: Sequence[Spread]) -> None:
        self.median = prediction.log_reach
        self._parts = [(prediction.scales(spread.scale), spread.quantiles) for spread in spreads]

    def probability_below(self, log_reach: Array | float) -> Array:
        """It stays within the range of `PROBABILITIES`."""
        error = log_reach - self.median
        log_odds = [np.interp(error / scale, quantiles, _LOG_ODDS) for scale, quantiles in self._parts]
        return expit(log_odds).mean(axis=0)

    def quantile(self, probability: float) -> Array:
        """By bisection, since a mixture's quantile lies among those of its parts."""
        errors = [scale * np.interp(logit(probability), _LOG_ODDS, quantiles) for scale, quantiles in self._parts]
        low, high = self.median + np.min(errors, axis=0), self.median + np.max(errors, axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_short = self.probability_below(middle) < probability
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return (low + high) / 2

    def interval(self, level: float) -> tuple[Array, Array]:
        """The lowest and highest cutoffs. The further a school reaches, the lower is its cutoff."""
        tail = (1 - level) / 2
        return cutoffs_at(self.quantile(1 - tail)), cutoffs_at(self.quantile(tail))


@dataclass(frozen=True)
class Errors:
    """Errors in their units. A cutoff of 0 censors one: the true reach was at least all of the students."""

    values: Array
    is_censored: NDArray[np.bool_]
    features: Array
    worth: Array


def errors_of(lessons: Sequence[Lesson], predictions: Sequence[Prediction]) -> Errors:
    values, worth = [], []
    for lesson, prediction in zip(lessons, predictions, strict=True):
        year, size = lesson.outcome, len(prediction.unit)
        reach = np.maximum(1 - year.cutoffs, 0.5 / year.offer.students)
        values.append((np.log(reach) - prediction.log_reach) / prediction.unit)
        worth.append(np.full(size, lesson.importance * evidence(size) / size))
    is_censored = np.concatenate([lesson.outcome.cutoffs == 0 for lesson in lessons])
    features = np.vstack([prediction.features for prediction in predictions])
    return Errors(np.concatenate(values), is_censored, features, np.concatenate(worth))


def learn_scale(errors: Errors, prior: Array, prior_sd: Array) -> Array:
    """The most probable coefficients, were the errors logistic."""

    def cost(coefficients: Array) -> tuple[float, Array]:
        log_scale = errors.features @ coefficients
        standard = errors.values * np.exp(-log_scale)
        minus_log_survival = np.logaddexp(0.0, standard)
        losses = np.where(errors.is_censored, minus_log_survival, 2 * minus_log_survival - standard + log_scale)
        slopes = np.where(errors.is_censored, -standard * expit(standard), 1 - standard * np.tanh(standard / 2))
        distance = (coefficients - prior) / prior_sd
        gradient = errors.features.T @ (errors.worth * slopes) + distance / prior_sd
        return float(errors.worth @ losses + distance @ distance / 2), gradient

    bounds = [(value - _FURTHEST_COEFFICIENT, value + _FURTHEST_COEFFICIENT) for value in prior]
    return minimize(cost, prior, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x


def learn_quantiles(errors: Errors, scale: Scale) -> Array:
    """Kaplan and Meier's estimate, which allows for censoring. NaN where the errors do not reach so far."""
    standard = errors.values * np.exp(-errors.features @ scale)
    order = np.argsort(standard, kind="stable")
    worth = errors.worth[order]
    at_risk = np.cumsum(worth[::-1])[::-1]
    below = 1 - np.cumprod(1 - ~errors.is_censored[order] * worth / at_risk)
    return np.append(standard[order], np.nan)[np.searchsorted(below, PROBABILITIES)]


def centred(quantiles: Array) -> tuple[float, ...]:
    """Rising quantiles with a median of 0, so that the forecast lies inside every interval."""
    sides = np.sign(PROBABILITIES - 0.5)
    rising = np.sort(sides * np.maximum(sides * quantiles, 0.0))
    return tuple((rising + _LEAST_QUANTILE_STEP * _LOG_ODDS).tolist())
