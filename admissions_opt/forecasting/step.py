"""From the years so far and next year's offer to next year's ranks."""

from typing import NamedTuple

import numpy as np

from ..labels import Array
from .equilibrium import RankCurve
from .links import link
from .past import Past
from .peers import groups_of
from .years import Offer

# Errors in log rank do not vanish where the curve is flat, since the whole market moves too.
_LEAST_SLOPE = 0.05


class Weights(NamedTuple):
    """How far each term moves a school's ease. The defaults give the model with γ fixed."""

    pass_through: float = 1.0  # of its own change in seats
    peers: float = 0.0  # of the pull towards its peers
    earlier_years: float = 0.0  # of the way to its smoothed ease
    newcomer: float = 0.0  # how much easier a new school is than its peers, in normal scores
    stranger: float = 0.0  # and more so, for each standard deviation of its attributes' unknown effects


class Step:
    """It is given no outcome of the year that it forecasts."""

    def __init__(self, past: Past, offer: Offer) -> None:
        self.past, self.offer = past, offer
        self.links = link(past.schools.index, past.year.offer, offer)
        known = self.links.is_known
        source = self.links.source[known]
        before = past.schools.iloc[source]
        self._ease = before["ease"].to_numpy()
        self._pull = before["pull"].to_numpy()
        self._smoothing = before["smoothed"].to_numpy() - self._ease
        self._seats = offer.capacity.copy()
        self._seats[known] *= before["intake"].to_numpy()

        # The parts of a school that was split share its change in seats.
        capacity_now = np.bincount(source, offer.capacity[known])[source]
        capacity_before = before["capacity"].to_numpy()
        # Growth that all schools share passes through whole: a market that doubles, students too, keeps its cutoffs.
        growth = np.log(capacity_now / capacity_before)
        self._common_growth = float(np.average(growth, weights=np.sqrt(offer.capacity[known] * capacity_before)))
        self._own_growth = growth - self._common_growth

        newcomers = groups_of(offer)[~known]
        self._peer_score = past.peers.predict(newcomers)
        self._unseen_variance = past.peers.unseen_variance(newcomers, offer.attributes.shape[1])

    @property
    def last_cutoffs(self) -> Array:
        """NaN for a school that had none in the year before."""
        was_open = np.isin(self.links.status, ["continuing", "renamed"])
        return np.where(was_open, self.past.year.cutoffs[np.where(was_open, self.links.source, 0)], np.nan)

    def log_reach(self, weights: Weights) -> Array:
        """The log of the share of students who reach each cutoff. Above 0, seats are left."""
        curve, ease = self._market(weights)
        return self._read(curve, ease)

    def error_unit(self, weights: Weights) -> Array:
        """How far log reach moves with a unit of ease or, at a new school, with the error of its peers' estimate."""
        curve, ease = self._market(weights)
        low, high = ease - 0.5, ease + 0.5
        new = ~self.links.is_known
        doubt = np.sqrt(self.past.peer_variance + self._unseen_variance)
        for limits, side in (low, -1), (high, 1):
            limits[new] += self.past.ease_at(self._new_score(weights) + side * doubt)
            limits[new] -= self.past.ease_at(self._new_score(weights))
        return _LEAST_SLOPE + curve.log_rank(high) - curve.log_rank(low)

    def _market(self, weights: Weights) -> tuple[RankCurve, Array]:
        """Next year's equilibrium curve, and each school's likeliest place on it.

        Luck will spread the schools out again next year, so the curve is built from eases that are not shrunk.
        """
        known = self.links.is_known
        ease = np.full(len(known), self._common_growth)
        ease[known] += self._ease + weights.pass_through * self._own_growth
        ease[~known] += self.past.ease_at(self._new_score(weights))
        curve = RankCurve(ease, self._seats, self.past.inverse.log_outside)
        ease[known] += weights.peers * self._pull + weights.earlier_years * self._smoothing
        return curve, ease

    def _new_score(self, weights: Weights) -> Array:
        return self._peer_score + weights.newcomer + weights.stranger * np.sqrt(self._unseen_variance)

    def _read(self, curve: RankCurve, ease: Array) -> Array:
        inverse = self.past.inverse
        misfit = np.interp(ease - self._common_growth, inverse.knots, inverse.misfit)
        return curve.log_rank(ease) + misfit - np.log(self.offer.students)


def cutoffs_at(log_reach: Array) -> Array:
    return 1 - np.exp(np.minimum(log_reach, 0.0))
