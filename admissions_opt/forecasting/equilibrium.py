"""The single-score equilibrium and its inverse, in ranks and logarithms.

A school's *ease* is log(q/γ). The rank of the last student that it admits rises with its ease, along one curve for the
whole market. Unlike `SingleScoreMNL`, the curve can be read between the schools and beyond the last student, and it
holds for γ of any range.
"""

from dataclasses import dataclass

import numpy as np

from ..labels import Array
from .years import Year

# The share of its seats that a school with a cutoff of 0 is taken to have filled, if its enrolment is not known.
_ASSUMED_FILL = 0.75
_HALF_A_STUDENT = 0.5
# Where more enrolled than were eligible, this share of the eligible is taken to have gone elsewhere.
_ASSUMED_SLACK = 0.1
_LARGEST_EXPONENT = 50.0


class RankCurve:
    """The closed form: rank(t) = Σ_i γ_i min(t_i, t) + γ_outside t, where t = q/γ."""

    def __init__(self, ease: Array, seats: Array, log_outside: float) -> None:
        order = np.argsort(ease)
        self._ease = ease[order]
        self._seats_above = np.append(0.0, np.cumsum(seats[order]))
        log_gamma = np.log(seats[order]) - self._ease
        self._log_gamma_below = np.logaddexp.accumulate(np.append(log_outside, log_gamma[::-1]))[::-1]

    def log_rank(self, ease: Array) -> Array:
        """A rank beyond the number of students means that seats are left."""
        place = np.searchsorted(self._ease, ease)
        exponent = np.clip(ease + self._log_gamma_below[place], -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return np.log(self._seats_above[place] + np.exp(exponent))


@dataclass(frozen=True)
class Inverse:
    """The market that one year's cutoffs imply.

    `seats` are those that really cleared it: a full school's enrolment, which may differ from its capacity.
    `overfull` counts the cutoffs at which more enrolled than were eligible. No γ reproduces those, so `misfit` gives
    the log of the observed rank over the curve's, at each of the eases `knots`. Otherwise it is 0.
    """

    ease: Array
    seats: Array
    log_outside: float
    knots: Array
    misfit: Array
    overfull: int


def invert(year: Year) -> Inverse:
    """From the top down, t grows by the factor 1 + (step in rank) / (eligible students who are still free)."""
    capacity, is_full = year.offer.capacity, year.cutoffs > 0
    ranks = np.maximum((1 - year.cutoffs) * year.offer.students, _HALF_A_STUDENT)
    # A school with a cutoff admitted somebody, so an enrolment of 0 there is a gap in the data.
    is_known = ~np.isnan(year.demand) & ~(is_full & (year.demand == 0))
    assumed = np.where(is_full, capacity, _ASSUMED_FILL * capacity)
    enrolled = np.where(is_known, np.maximum(year.demand, _HALF_A_STUDENT), assumed)
    seats = np.where(is_full, enrolled, np.maximum(capacity, enrolled))

    levels, level_of = np.unique(ranks, return_inverse=True)
    slack = levels - np.cumsum(np.bincount(level_of, enrolled))
    usable_slack = np.where(slack >= _HALF_A_STUDENT, slack, _ASSUMED_SLACK * levels)
    knots = np.append(0.0, np.cumsum(np.log1p(np.diff(levels) / usable_slack[:-1])))
    knots -= knots[-1]

    ease = knots[level_of] + np.log(seats / enrolled)
    log_outside = float(np.log(slack[-1])) if slack[-1] > 0 else -np.inf
    misfit = np.log(levels) - RankCurve(ease, seats, log_outside).log_rank(knots)
    overfull = int((slack[level_of] < -_HALF_A_STUDENT)[is_full].sum())
    return Inverse(ease, seats, log_outside, knots, misfit, overfull)
