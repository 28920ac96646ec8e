"""The distribution of a forecast's errors in log reach: a scale for each school, times a shape that all share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..labels import Array
from .step import Step, Weights, cutoffs_at

# The shape is kept as its quantiles at these probabilities, and is linear in log odds between them.
_TAIL = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
PROBABILITIES = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
LOG_ODDS = logit(PROBABILITIES)
HIGHEST_LEVEL = 0.99
_BISECTIONS = 40

# Sizes and selectivities beyond those of the markets behind the defaults are treated as the last within them.
_LARGEST_SIZE = 200
_SMALLEST_REACH = 0.001
# Each feature is measured from a typical value, so that the constant means something by itself.
_TYPICAL_SIZE = 10
_TYPICAL_LOG_REACH = -1.0
_TYPICAL_REACH = 0.5


class ErrorScale(NamedTuple):
    """The coefficients of the log of a school's scale of errors, on the features that `predict` lists."""

    constant: float = 0.0
    log_size: float = 0.0
    log_reach: float = 0.0
    reach: float = 0.0
    new: float = 0.0
    relinked: float = 0.0  # renamed or returning


@dataclass(frozen=True)
class Prediction:
    """A step's forecast, with what the scale of its errors depends on."""

    log_reach: Array
    unit: Array  # of each school's error
    features: Array  # by school and field of ErrorScale

    def scales(self, scale: ErrorScale) -> Array:
        return self.unit * np.exp(self.features @ scale)


def predict(step: Step, weights: Weights) -> Prediction:
    links = step.links
    log_reach = step.log_reach(weights)
    bounded_log_reach = np.clip(log_reach, np.log(_SMALLEST_REACH), 0.0)
    bounded_size = np.clip(step.offer.capacity, 1, _LARGEST_SIZE)
    features = {
        "constant": np.ones(len(log_reach)),
        "log_size": links.is_known * np.log(bounded_size / _TYPICAL_SIZE),
        "log_reach": bounded_log_reach - _TYPICAL_LOG_REACH,
        "reach": np.exp(bounded_log_reach) - _TYPICAL_REACH,
        "new": ~links.is_known,
        "relinked": links.is_known & ~links.is_continuing,
    }
    columns = [features[name] for name in ErrorScale._fields]
    return Prediction(log_reach, step.error_unit(weights), np.column_stack(columns))


@dataclass(frozen=True)
class Spread:
    """The errors of one year, or of the defaults."""

    scale: ErrorScale
    quantiles: tuple[float, ...]  # of errors over their scale, at PROBABILITIES


class Outlook:
    """The distribution of next year's log reach: an equal mixture of the `spreads` about the prediction.

    Years differ far more in their errors than sampling would explain, so they are mixed and not averaged.
    """

    def __init__(self, prediction: Prediction, spreads: Sequence[Spread]) -> None:
        self.median = prediction.log_reach
        self._parts = [(prediction.scales(spread.scale), spread.quantiles) for spread in spreads]

    def probability_below(self, log_reach: Array | float) -> Array:
        """It stays within the range of `PROBABILITIES`."""
        error = log_reach - self.median
        log_odds = [np.interp(error / scales, quantiles, LOG_ODDS) for scales, quantiles in self._parts]
        return expit(log_odds).mean(axis=0)

    def quantile(self, probability: float) -> Array:
        """By bisection, since a mixture's quantile lies among those of its parts."""
        errors = [scales * np.interp(logit(probability), LOG_ODDS, quantiles) for scales, quantiles in self._parts]
        low = self.median + np.min(errors, axis=0)
        high = self.median + np.max(errors, axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_too_low = self.probability_below(middle) < probability
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
        return (low + high) / 2

    def interval(self, level: float) -> tuple[Array, Array]:
        """The lowest and highest cutoffs. The further a school reaches, the lower is its cutoff."""
        tail = (1 - level) / 2
        return cutoffs_at(self.quantile(1 - tail)), cutoffs_at(self.quantile(tail))
