"""What the years so far say of each school's ease, on the scale of the latest year."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, polygamma

from ..labels import Array, counterparts
from .equilibrium import invert
from .links import Links
from .peers import Peers, groups_of
from .years import Year

# The variance of a year's lasting change in ease. It equals the luck of a school with ten seats.
_DRIFT_VARIANCE = 0.1
# Groups differ far more in their levels than in their moves.
_LEVEL_RIDGE = 0.3
_MOVE_RIDGE = 5.0
_DEGREES_OF_FREEDOM = 4
# Spread about the peers is measured in bands of normal scores, each padded with schools of the overall spread.
_BAND_WIDTH = 0.5
_BAND_PADDING = 20
_LEAST_INTAKE = 0.5
_MOST_INTAKE = 1.5


class Past:
    """`schools` has a row for each school of the latest year, then one for each that is absent from it:

    - `ease`: as last seen;
    - `smoothed`, `variance`: a Kalman filter's estimate from all of the school's years, recent ones weighing more;
    - `pull`: the part of the way to its peers that luck would explain;
    - `capacity`, and `intake`, the students that it takes for each seat.
    """

    def __init__(self, year: Year, earlier: tuple["Past", Links] | None = None) -> None:
        self.year = year
        self.inverse = invert(year)
        ease, capacity = self.inverse.ease, year.offer.capacity
        self._groups = groups_of(year.offer)

        # Peers are averaged as normal scores, which no extreme γ can distort.
        scores = ndtri((pd.Series(ease).rank().to_numpy() - 0.5) / len(ease))
        self._scale = np.sort(scores), np.sort(ease)
        self.peers = Peers(self._groups, scores, _LEVEL_RIDGE)
        self.peer_variance = float(np.mean((self.peers.left_out - scores) ** 2))

        # The last of q students arrives at a Gamma(q) time, whose logarithm has this variance.
        luck = polygamma(1, np.maximum(self.inverse.seats, 1.0))
        columns = {
            "ease": ease,
            "smoothed": ease,
            "variance": luck,
            "pull": self._pull(luck),
            "capacity": capacity,
            "intake": np.clip(self.inverse.seats / capacity, _LEAST_INTAKE, _MOST_INTAKE),
        }
        self.schools = pd.DataFrame(columns, index=year.offer.schools)
        if earlier is not None:
            self._remember(*earlier, luck)

    def ease_at(self, scores: Array) -> Array:
        """The ease of the school that has each normal score."""
        return np.interp(scores, *self._scale)

    def _pull(self, luck: Array) -> Array:
        """Tweedie's formula with Student's t: a gap from the peers that is too wide for luck is left nearly whole."""
        gap = self.ease_at(self.peers.left_out) - self.inverse.ease
        _, band = np.unique(np.round(self.peers.left_out / _BAND_WIDTH), return_inverse=True)
        variance = (np.bincount(band, gap**2) + _BAND_PADDING * np.mean(gap**2)) / (np.bincount(band) + _BAND_PADDING)
        freedom = _DEGREES_OF_FREEDOM
        squared_scale = np.maximum(variance[band] * (freedom - 2) / freedom, luck)
        return gap * np.minimum(luck * (freedom + 1) / (freedom * squared_scale + gap**2), 1.0)

    def _remember(self, before: "Past", links: Links, luck: Array) -> None:
        known = links.is_known
        source, ease = links.source[known], self.inverse.ease[known]
        # Each year has a scale of its own. Matching the quantiles of the schools in both joins the two.
        scales = np.sort(before.schools["ease"].to_numpy()[source]), np.sort(ease)
        carried = before.schools.assign(
            ease=np.interp(before.schools["ease"], *scales),
            smoothed=np.interp(before.schools["smoothed"], *scales),
            variance=before.schools["variance"] + _DRIFT_VARIANCE,
            pull=0.0,
        )
        move = ease - carried["smoothed"].to_numpy()[source]
        # A move that a school shares with its peers is no luck of its own, so it stays.
        own_move = move - Peers(self._groups[known], move, _MOVE_RIDGE).left_out
        share_of_luck = luck[known] / (luck[known] + carried["variance"].to_numpy()[source])
        self.schools.loc[known, "smoothed"] = ease - share_of_luck * own_move
        self.schools.loc[known, "variance"] = luck[known] * (1 - share_of_luck)

        namesakes = counterparts(self.schools.index, carried.index)
        is_absent = ~np.isin(np.arange(len(carried)), np.append(source, namesakes))
        if is_absent.any():
            self.schools = pd.concat([self.schools, carried[is_absent]])
