"""Tâtonnement: every price moves in the direction of its own excess demand."""

from collections.abc import Callable
from itertools import count

import numpy as np

from ..labels import Array
from ..markets.conditions import Conditions, Point
from ..markets.results import Equilibrium
from ..settings import Settings
from .progress import Progress

_STALL = 100  # steps without a better residual, after which gains grow more slowly


def tatonnement(conditions: Conditions, initial: Array | Point | None, settings: Settings) -> Equilibrium:
    """The paper's steps if `alpha` or `beta` is given; otherwise each price finds its own step size."""
    prices = conditions.start(initial)
    progress = Progress(conditions, patience=2000)
    as_in_paper = settings.alpha is not None or settings.beta is not None
    gains = _paper_gains(settings) if as_in_paper else _AdaptiveGains(conditions, progress)
    for _ in settings.iterations(100_000):
        settings.time_left()
        point = conditions.at(prices)
        if progress.done(point):
            break
        prices = np.clip(prices - gains(point) * point.slack, 0.0, conditions.upper)
    advice = "Leave out alpha and beta for steps that adapt." if as_in_paper else 'Try method="auto".'
    answer = progress.answer("tatonnement", advice)
    return Equilibrium(conditions, answer, "tatonnement", iterations=progress.iterations, path=progress.path())


def _paper_gains(settings: Settings) -> Callable[[Point], float]:
    alpha = 0.2 if settings.alpha is None else settings.alpha
    beta = 0.01 if settings.beta is None else settings.beta
    steps = count(1)
    return lambda point: alpha / next(steps) ** beta


class _AdaptiveGains:
    """A price that overshot halves its gain, and one that keeps its direction grows bolder."""

    def __init__(self, conditions: Conditions, progress: Progress) -> None:
        self._upper, self._progress = conditions.upper, progress
        self._gains, self._directions = np.ones(len(self._upper)), np.zeros(len(self._upper))
        self._growth, self._record, self._stalled = 0.2, np.inf, 0

    def __call__(self, point: Point) -> Array:
        self._stalled += 1
        if self._progress.residual < self._record:
            self._record, self._stalled = self._progress.residual, 0
        elif self._stalled * self._growth > _STALL * 0.2:
            self._growth, self._stalled = self._growth / 2, 0
        directions = -np.sign(point.slack)
        directions[np.where(directions < 0, point.prices <= 0, point.prices >= self._upper)] = 0
        # A price that was driven onto a bound and now leaves it has overshot too.
        turn = directions * self._directions
        self._directions = np.where(directions == 0, self._directions, directions)
        self._gains *= np.where(turn < 0, 0.5, np.where(turn > 0, 1 + self._growth, 1.0))
        self._gains = np.minimum(self._gains, 1 / np.maximum(np.abs(point.slack), 1e-30))
        return self._gains
