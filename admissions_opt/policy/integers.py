"""A local search over whole numbers, judged by the true equilibrium.

A tangent says little about a whole class or a closure, so the search measures what each single step really does.
An integer program then picks the best combination of steps, as if their effects added up, within a Hamming
distance that shrinks when they do not (local branching). Last come the exchanges: two steps at once.
"""

from collections.abc import Callable

import numpy as np

from ..settings import Settings
from .completion import Completion
from .moves import MoveMeasurer, Moves
from .problem import PolicyProblem
from .proposals import ProposalProgram
from .record import TrialPoint
from .steps import StepProgram

# Nominal seconds: for one descent, one pass over the exchanges, and all the kicks.
_DESCENT_EFFORT = 20.0
_EXCHANGE_EFFORT = 0.6
_KICK_EFFORT = 6.0
_FRUITLESS_KICKS = 12
# Proposals to try after the model has stopped promising a gain, when some variables are continuous.
_SECOND_GUESSES = 6
# Where only some moves could be measured: how often to look at others before giving up.
_SECOND_LOOKS = 2


class IntegerSearch:
    """`polish` optimises the continuous levers of a trial, with its whole numbers held."""

    def __init__(
        self,
        problem: PolicyProblem,
        typical: TrialPoint,
        settings: Settings,
        polish: Callable[[TrialPoint], TrialPoint],
    ) -> None:
        self._problem, self._record, self._settings = problem, problem.record, settings
        self._polish = polish if (problem.levers & ~problem.integer).any() else None
        self._complete = Completion(problem, typical)
        self._tangents = StepProgram(problem, typical, settings)
        self._moves = MoveMeasurer(problem, self._tangents)
        self._scales = problem.row_scales(typical)
        self._is_all_whole = not (problem.movable & ~problem.integer).any()
        self._descended: set[bytes] = set()

    def from_fractions(self, fractional: TrialPoint) -> None:
        """Descend from the nearest whole numbers, and from the best policy so far."""
        known = self._record.best
        # Rounding down keeps to a budget, and so leaves a policy in hand should time run out.
        self._problem.evaluate(np.where(self._problem.integer, np.floor(fractional.variables), fractional.variables))
        rounded = self._problem.evaluate(fractional.variables)
        found = self.descend(self._finished(rounded)) if rounded.is_defined else rounded
        if not found.feasible:
            # Single steps may not reach the rows, but the integer program of the tangents can move any distance.
            step = self._tangents.step(self._tangents.tangent(fractional), np.full(len(fractional.variables), np.inf))
            if step is not None:
                self.descend(self._finished(self._problem.evaluate(step.variables)))
        if known is not None and known is self._record.best:
            self.descend(known)

    def improve_if_best(self, trial: TrialPoint) -> None:
        trial = self._finished(trial)
        if trial is self._record.best:
            self.descend(trial)

    def kick(self) -> None:
        """Iterated local search: force a few random steps on the best policy, and descend again."""
        record, rng = self._record, np.random.default_rng(0)
        effort_limit = record.effort_spent + _KICK_EFFORT
        fruitless = 0
        moves = None
        while (
            record.best and fruitless < _FRUITLESS_KICKS and record.effort_spent < effort_limit and not record.is_proved
        ):
            best = record.best
            moves = moves if moves is not None and moves.trial is best else self._moves(best)
            variables = ProposalProgram(self._problem, moves, self._scales, self._settings).at_random(rng)
            if variables is None or not moves.is_complete:
                return
            self.descend(self._finished(self._problem.evaluate(variables)), effort_limit)
            fruitless = 0 if record.is_better(record.best, best, record.tolerance(best)) else fruitless + 1

    def descend(self, trial: TrialPoint, effort_limit: float = np.inf) -> TrialPoint:
        record = self._record
        effort_limit = min(effort_limit, record.effort_spent + _DESCENT_EFFORT)
        distance = np.inf
        fruitless = 0
        for _ in self._settings.iterations(1000)[1:]:
            key = trial.variables.tobytes()
            is_known = key in self._descended and not fruitless
            if is_known or not trial.is_defined or record.is_proved or record.effort_spent > effort_limit:
                break
            self._descended.add(key)
            record.rounds += 1
            moves = self._moves(trial, untried=fruitless > 0)
            better, distance = self._by_proposals(moves, distance)
            better = better or self._by_exchanges(moves)
            if better is None and moves.is_complete:
                record.note_stationary(trial)
                break
            fruitless = 0 if better else fruitless + 1
            if fruitless > _SECOND_LOOKS:
                break
            trial = better or trial
        return trial

    def _finished(self, trial: TrialPoint) -> TrialPoint:
        trial = self._complete(trial)
        return trial if self._polish is None or not trial.is_defined else self._polish(trial)

    def _is_better(self, trial: TrialPoint, rival: TrialPoint) -> bool:
        """Until one is feasible, the smaller total miss wins."""
        if trial.feasible or rival.feasible:
            return self._record.is_better(trial, rival, by=self._record.cost_resolution / 100)
        misses = [(self._problem.misses(one.values) / self._scales).sum() for one in (trial, rival)]
        return bool(misses[0] < misses[1] * (1 - 1e-6))

    def _by_proposals(self, moves: Moves, distance: float) -> tuple[TrialPoint | None, float]:
        """A better trial, if one is found, and the distance to allow next time."""
        proposals = ProposalProgram(self._problem, moves, self._scales, self._settings)
        guesses = 1 if self._is_all_whole else _SECOND_GUESSES
        while guesses and (proposal := proposals.next_best(distance)) is not None:
            trial = self._finished(self._problem.evaluate(proposal.variables))
            if self._is_better(trial, moves.trial):
                return trial, max(distance, 2 * proposal.distance)
            if proposal.distance > 2:
                distance = max(proposal.distance // 2, 2)
            else:
                guesses -= 1
        return None, distance

    def _by_exchanges(self, moves: Moves) -> TrialPoint | None:
        """Try single steps and pairs that keep to the linear rows, the most promising first."""
        most = int(_EXCHANGE_EFFORT / self._problem.effort) if self._is_all_whole else 0
        for variables in moves.exchanges(self._problem, self._scales, most):
            trial = self._problem.evaluate(variables)
            if self._is_better(trial, moves.trial):
                return trial
        return None
