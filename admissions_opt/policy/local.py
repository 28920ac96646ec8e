"""A local optimum of continuous variables, by sequential linear programming on the true equilibrium.

In the first stage, each variable has a move limit of its own, which shrinks when the variable turns back. That
settles thousands of levers at once, but can stall where schools tie. In a small model, SLSQP then follows any curved
valley. The last stage is a bundle trust-region method (Schramm and Zowe): it keeps the tangents from both sides of a
kink, and so can follow it.
"""

from dataclasses import dataclass

import numpy as np

from ..labels import Array
from ..settings import Settings
from .completion import Completion
from .problem import PolicyProblem
from .quasi_newton import sharpened
from .record import TrialPoint, UnboundedError
from .steps import StepProgram, Tangent, TrialStep

# Move limits and trust radii are shares of each variable's size.
_FIRST_LIMIT = 0.5
_FEW_LEVERS = 20
_SHRINK = 0.6
_GROW = 1.2
_GROW_IF_UNBOUNDED = 3.0
_FIRST_RADIUS = 0.02
_SMALLEST_MOVE = 1e-9
_WIDEST_LIMIT = 1e6
_DIVERGED = 1e12
# A step must deliver this share of what the model promised, and the radius grows if it delivers the second.
_ACCEPTABLE = 0.1
_GOOD = 0.6
_LARGEST_BUNDLE = 24
_MOST_SWEEPS = 60
# The search stops when the model promises less than this share of the gain so far.
FINE_PRECISION = 1e-9
COARSE_PRECISION = 1e-5
# A search that runs out of rounds still counts as converged if it promises less than this share.
_NEARLY = 1e-4
# Scaled misses: what counts as none, and what the last stage can be trusted to mend.
_NO_MISS = 1e-11
_SMALL_MISS = 1e-3


@dataclass(frozen=True)
class Descent:
    """Where a search ended. `trial` is the best feasible point that it met, or else the last."""

    trial: TrialPoint
    converged: bool


class LocalSearch:
    def __init__(self, problem: PolicyProblem, typical: TrialPoint, settings: Settings) -> None:
        self._problem, self._record, self._settings = problem, problem.record, settings
        self._program = StepProgram(problem, typical, settings)
        self._complete = Completion(problem, typical)
        self.solver = self._program.solver
        self._levers = problem.levers

    def run(self, start: TrialPoint, precision: float, rounds: int) -> Descent:
        """At most `rounds` linear programs in each stage."""
        swept = self.with_move_limits(start, precision, min(rounds, _MOST_SWEEPS))
        is_worth_sharpening = (
            precision <= FINE_PRECISION and not self._record.is_proved and not self._settings.max_iterations
        )
        nearer = sharpened(self._problem, swept.trial) if is_worth_sharpening else swept.trial
        refined = self.with_bundle(nearer, precision, rounds)
        best = start if self._record.is_better(start, refined.trial, self._enough(start, precision)) else refined.trial
        return Descent(best, refined.converged or (swept.converged and best.feasible))

    def with_move_limits(self, start: TrialPoint, precision: float, rounds: int, share_of_time: float = 1.0) -> Descent:
        """Every step is taken, good or not. The result may be a hair infeasible, if that is where they led."""
        columns = self._problem.columns
        # Among many levers, each that overshoots spoils the step for the rest, so they start with short ones.
        limits = _FIRST_LIMIT * (columns.tangent_range if self._levers.sum() > _FEW_LEVERS else columns.size)
        span = columns.span
        growth = np.where((span > columns.size) & (self._levers.sum() <= _FEW_LEVERS), _GROW_IF_UNBOUNDED, _GROW)
        headings = np.zeros(len(limits))
        here = best = self._complete(start)
        tangent = self._program.tangent(here)
        converged = False
        is_late = self._settings.stage(share_of_time)
        for _ in self._rounds(rounds):
            step = None if is_late() else self._step_into_rows(tangent, limits)
            if step is None:
                break
            trial = self._evaluate(step)
            if not trial.is_defined:
                limits = limits / 2
                continue
            moves = np.where(self._levers, trial.variables - here.variables, 0.0)
            is_still = (np.abs(moves) <= _SMALLEST_MOVE * columns.size).all()
            is_flat = here.feasible and abs(here.cost - step.cost) <= self._enough(here, precision)
            here = trial
            best = here if self._record.is_better(here, best) else best
            if is_still or is_flat or self._record.is_proved:
                converged = True
                break
            new_headings = np.sign(moves) * (np.abs(moves) > 1e-3 * limits)
            turns = new_headings * headings
            limits = np.minimum(limits * np.where(turns < 0, _SHRINK, np.where(turns > 0, growth, 1.0)), span)
            headings = np.where(new_headings == 0, headings, new_headings)
            tangent = self._program.tangent(here)
        is_promising = here.cost < best.cost and self._program.miss(here) < _SMALL_MISS
        return Descent(here if is_promising or not best.feasible else best, converged)

    def with_bundle(self, start: TrialPoint, precision: float, rounds: int) -> Descent:
        """Only steps that lower the cost, plus a penalty on the worst miss, are taken."""
        program, size = self._program, self._problem.columns.size
        centre = program.tangent(start)
        best = start
        bundle: list[Tangent] = []
        radius = _FIRST_RADIUS
        penalty = self._record.cost_range
        promised = np.inf
        for _ in self._rounds(rounds):
            here, miss = centre.trial, program.miss(centre.trial)
            limits = radius * np.maximum(size, np.abs(here.variables) * np.isinf(self._problem.columns.implied_upper))
            bundle = [other for other in bundle[-_LARGEST_BUNDLE:] if self._is_near(other, centre, 4 * limits)]
            step = program.step(centre, limits, bundle)
            if step is None or radius < _SMALLEST_MOVE or self._record.is_proved:
                return Descent(best, step is not None and best.feasible)
            penalty = max(penalty, 2 * float(np.abs(step.duals * program.row_units)[self._problem.curved_rows].sum()))
            promised = here.cost - step.cost + penalty * (miss - step.miss)
            is_restored = miss <= _NO_MISS or step.miss > (1 - _SMALL_MISS) * miss
            if promised <= self._enough(here, precision) and is_restored:
                if not bundle:
                    return Descent(best, best.feasible)
                # Tangents from afar can hide a way down where the cost is not convex, so look closer.
                radius = radius / 10 if precision < COARSE_PRECISION else 0.0
                continue
            trial = self._evaluate(step)
            delivered = here.cost - trial.cost + penalty * (miss - program.miss(trial)) if trial.is_defined else -np.inf
            if self._record.is_better(trial, best) or not (best.feasible or trial.violation >= best.violation):
                best = trial
            if delivered > max(_ACCEPTABLE * promised, 0.0):
                bundle.append(centre)
                centre = program.tangent(trial)
                radius = min(2 * radius, 1.0) if delivered >= _GOOD * promised else radius
            else:
                bundle += [program.tangent(trial)] if trial.is_defined else []
                radius *= _SHRINK
        return Descent(best, best.feasible and promised <= self._enough(best, _NEARLY))

    def _rounds(self, default: int) -> range:
        return self._settings.iterations(default)[1:]

    def _enough(self, trial: TrialPoint, precision: float) -> float:
        return max(precision * abs(self._record.cost_today - trial.cost), 1e-4 * self._record.cost_resolution)

    def _step_into_rows(self, tangent: Tangent, limits: Array) -> TrialStep | None:
        """A start that breaks a linear row may need a longer move than the limits allow."""
        widening = 1.0
        while (step := self._program.step(tangent, widening * limits)) is None and widening < np.inf:
            widening = 4 * widening if widening < _WIDEST_LIMIT else np.inf
        return step

    def _evaluate(self, step: TrialStep) -> TrialPoint:
        self._record.rounds += 1
        trial = self._complete(self._problem.evaluate(step.variables))
        has_run_off = (np.abs(trial.variables) > _DIVERGED * self._problem.columns.size).any()
        if has_run_off and trial.cost < self._record.cost_today - _WIDEST_LIMIT * self._record.cost_range:
            raise UnboundedError
        return trial

    def _is_near(self, other: Tangent, centre: Tangent, limits: Array) -> bool:
        return bool((np.abs(other.trial.variables - centre.trial.variables) <= limits)[self._levers].all())
