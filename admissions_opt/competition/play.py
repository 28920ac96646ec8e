"""From best responses to a Nash equilibrium.

The players respond in turn (Gauss-Seidel) until a round passes in which none moves. Such play can circle an
equilibrium without reaching it. A fixed point of the best responses is then sought from the middle of the cycle, by
Broyden's method (Broyden, 1965), and play starts again from the ends of the players' ranges.
"""

import contextlib
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from ..errors import AdmissionsError, TimeLimitError
from ..labels import Array
from .best_responses import PosedGame, Response

# Play has come back to an earlier profile when it is nearer to it than this share of the last round's move.
_RETURN_TOLERANCE = 1e-2
_BROYDEN_ITERATIONS = 30
_FRUITLESS_STEPS_MAX = 4
# The first step goes this share of the way to the best responses.
_BROYDEN_FIRST_STEP = 0.5


@dataclass(frozen=True)
class JudgedProfile:
    """A profile, with every player's thorough response to it."""

    profile: Array
    responses: list[Response]
    is_equilibrium: bool

    @property
    def regret(self) -> Array:
        return np.array([response.regret for response in self.responses])


class _StopError(Exception):
    """Ends SciPy's iteration, whose own test of convergence knows nothing of regret."""


@dataclass
class Play:
    """One search for an equilibrium, with what it has seen so far."""

    game: PosedGame
    tolerance: float
    rounds_max: int
    progress: bool
    rounds: int = 0
    latest: Array | None = None  # the profile after the last move
    cycle: list[Array] = field(default_factory=list)  # of thorough responses: the profile after each round
    judged: list[JudgedProfile] = field(default_factory=list)
    _responses: dict[tuple[int, bytes, bool], Response] = field(default_factory=dict)

    @property
    def least_regret(self) -> JudgedProfile:
        """An equilibrium if one was found, and otherwise the profile whose largest regret is least."""
        return min(self.judged, key=lambda each: (not each.is_equilibrium, each.regret.max()))

    def run(self, start: Array) -> None:
        """Judge one candidate after another, until one is an equilibrium."""
        for profile in self._candidates(start):
            if self._judge(profile).is_equilibrium:
                return

    def _candidates(self, start: Array) -> Iterator[Array]:
        # Responses to one peak are many times quicker, and usually leave the thorough ones nothing to do but check.
        ending = self._in_turn(start, is_thorough=False)
        yield self._middle(ending)
        ending = self._in_turn(ending[-1], is_thorough=True)
        yield self._middle(ending)
        if len(ending) == 1:
            return
        self.cycle = ending
        yield from ending
        yield self._fixed_point(self._middle(ending))
        for corner in self.game.lower, self.game.upper:
            ending = self._in_turn(self._feasible(corner), is_thorough=False)
            if len(ending) == 1:
                yield self._middle(self._in_turn(ending[0], is_thorough=True))

    def _middle(self, profiles: list[Array]) -> Array:
        return profiles[0] if len(profiles) == 1 else self._feasible(np.mean(profiles, axis=0))

    def _feasible(self, profile: Array) -> Array:
        """A guess of ours that cannot be made feasible is no fault of the game's, so play stays where it is."""
        assert self.latest is not None
        try:
            return self.game.feasible(profile) if np.isfinite(profile).all() else self.latest
        except TimeLimitError:
            raise
        except AdmissionsError:
            return self.latest

    def _in_turn(self, start: Array, is_thorough: bool) -> list[Array]:
        """The profiles of a cycle, or else the one at which play settled or the rounds ran out."""
        path = [start]
        for _ in range(self.rounds_max):
            profile = self._round(path[-1], is_thorough)
            move = self._distance(profile, path[-1])
            if move == 0:
                break
            for first in reversed(range(len(path) - 1)):
                if self._distance(profile, path[first]) <= _RETURN_TOLERANCE * move:
                    return [*path[first + 1 :], profile]
            path.append(profile)
        return path[-1:]

    def _round(self, profile: Array, is_thorough: bool) -> Array:
        gains = []
        self.latest = profile
        for place in range(len(self.game.players)):
            response = self._respond(place, profile, is_thorough)
            if response.gains_more_than(0.0):
                gains.append(response.regret)
                profile = self.latest = response.profile
        self.rounds += 1
        moved = f"{len(gains)} moved, gaining up to {max(gains):.3g}" if gains else "nobody moved"
        self._show(f"round {self.rounds} ({'whole ranges' if is_thorough else 'quick'}): {moved}")
        return profile

    def _fixed_point(self, start: Array) -> Array:
        """The best of Broyden's steps on `best responses − profile = 0`, with each variable as a share of its range."""
        game = self.game
        regrets = []

        def residual(shares: Array) -> Array:
            judged = self._judge(self._feasible(shares * self._ranges))
            regrets.append(judged.regret.max())
            fruitless = len(regrets) - 1 - np.argmin(regrets)
            if judged.is_equilibrium or fruitless == _FRUITLESS_STEPS_MAX:
                raise _StopError
            pairs = zip(game.players, judged.responses, strict=True)
            responded = np.concatenate([response.profile[player.places] for player, response in pairs])
            return responded / self._ranges - shares

        # Where best responses jump, Broyden's update can divide by zero.
        with contextlib.suppress(_StopError, optimize.NoConvergence), np.errstate(divide="ignore", invalid="ignore"):
            optimize.broyden1(
                residual,
                start / self._ranges,
                alpha=_BROYDEN_FIRST_STEP,
                maxiter=_BROYDEN_ITERATIONS,
                f_tol=0.0,
                line_search=None,
            )
        return self.least_regret.profile

    def _judge(self, profile: Array) -> JudgedProfile:
        responses = [self._respond(place, profile, True) for place in range(len(self.game.players))]
        is_equilibrium = not any(response.gains_more_than(self.tolerance) for response in responses)
        judged = JudgedProfile(profile, responses, is_equilibrium)
        self.judged.append(judged)
        self._show(f"check of whole ranges: regret up to {judged.regret.max():.3g}")
        return judged

    def _respond(self, place: int, profile: Array, is_thorough: bool) -> Response:
        key = place, profile.tobytes(), is_thorough
        if key not in self._responses:
            self.game.request.settings.time_left()  # raises if there is none
            self._responses[key] = self.game.respond(self.game.players[place], profile, is_thorough)
        return self._responses[key]

    @property
    def _ranges(self) -> Array:
        return np.where(self.game.upper > self.game.lower, self.game.upper - self.game.lower, 1.0)

    def _distance(self, profile: Array, other: Array) -> float:
        return float(np.abs((profile - other) / self._ranges).max())

    def _show(self, text: str) -> None:
        if self.progress:
            seconds = time.perf_counter() - self.game.request.settings.started
            print(f"{seconds:6.1f} s  {text}", file=sys.stderr, flush=True)
