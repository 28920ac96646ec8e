"""A local optimum from the full MPEC, on Ipopt or the analyst's own nonlinear solver."""

import numpy as np

from ..backends.backend import Backend
from ..backends.discovery import find_solver
from ..errors import InputError
from ..modelling.pairs import Pairs
from ..settings import Settings
from .local import Descent
from .mpec import IPOPT_OPTIONS, Mpec
from .problem import PolicyProblem
from .record import TrialPoint, UnboundedError

# In markets of up to this many schools, extra starts and extra patience are cheap.
_SMALL = 8
_EXTRA_STARTS = 4
_ROUGH = IPOPT_OPTIONS | {"tol": 1e-6, "constr_viol_tol": 1e-8, "max_iter": 150}
_RELAXATION = 1e-4
_SMALLEST_RADIUS = 1e-7
_SHRINK = 4.0
_MOST_CORRECTIONS = 5
_STILL_GAINING = 1e-4


def nonlinear_backend(settings: Settings) -> Backend:
    backend = find_solver(settings.solver, "ipopt")
    if backend.is_linear_only or backend.family == "path":
        raise InputError(
            f"The full model needs a nonlinear optimiser, and {backend.name} is not one. Leave out solver=, or method=."
        )
    return backend


class MpecSearch:
    """A trust-region method that alternates two solves, and judges each by the true equilibrium.

    `_explore` relaxes the complementarities and lets schools pass each other, so it sees further than is true.
    `_settle` keeps the order and the set of selective schools, so it is exact, but cannot leave them.
    """

    def __init__(self, problem: PolicyProblem, typical: TrialPoint, backend: Backend, settings: Settings) -> None:
        self._problem, self._record, self._backend, self._settings = problem, problem.record, backend, settings
        self._mpec = Mpec(problem, typical)
        self._levers = problem.levers if problem.markets else problem.movable & False
        self._is_small = sum(len(market.market.schools) for market in problem.markets) <= _SMALL

    def from_several_starts(self, start: TrialPoint) -> Descent:
        best = self.run(start)
        columns, rng = self._problem.columns, np.random.default_rng(0)
        drawn = self._levers & np.isfinite(columns.span)
        for _ in range(_EXTRA_STARTS if self._is_small and drawn.any() else 0):
            if self._record.is_proved:
                break
            variables = start.variables.copy()
            variables[drawn] = rng.uniform(columns.implied_lower[drawn], columns.implied_upper[drawn])
            other = self._problem.evaluate(variables)
            found = self.run(other) if other.is_defined else best
            if self._record.is_better(found.trial, best.trial, by=self._record.cost_resolution):
                best = found
        return best

    def run(self, start: TrialPoint) -> Descent:
        record = self._record
        rounds, patience, precision = (40, 4, 1e-9) if self._is_small else (20, 2, 1e-5)
        best: TrialPoint | None = None
        here = start
        radius = 1.0
        failures = 0.0
        last_gain = 0.0
        for _ in self._settings.iterations(rounds)[1:]:
            record.rounds += 1
            explored = self._explore(here, radius) or here
            found = self._settle(explored, radius)
            if explored is not here and record.is_better(explored, found, by=record.tolerance(explored)):
                found = explored
            step = self._step_length(here, found or explored)
            if found is not None and record.is_better(found, best):
                last_gain = abs((best or start).cost - found.cost)
                is_negligible = best is not None and last_gain <= record.tolerance(found, precision)
                failures = failures + 1 if is_negligible else 0.0
                best = here = found
                radius = min(radius, max(2 * step, radius / _SHRINK))
            elif best is None:
                here = found or explored
                failures += 0.5
            else:
                # On tangents, and at a wide radius, shrinking it is the ordinary way to converge.
                failures += 0.4 if self._mpec.has_tangent else 1.0 if radius < 0.1 else 0.5
                radius = np.clip(step, radius / _SHRINK**2, radius) / _SHRINK
            if failures >= patience or radius < _SMALLEST_RADIUS or record.is_proved:
                last_gain = 0.0
                break
        if best is None:
            return Descent(start if start.feasible else here, converged=False)
        if record.is_better(start, best, by=record.cost_resolution):
            settled = self._settle(start, radius)
            best = settled if settled is not None and record.is_better(settled, start) else start
        return Descent(best, converged=last_gain <= record.tolerance(best, _STILL_GAINING))

    def _explore(self, around: TrialPoint, radius: float) -> TrialPoint | None:
        self._prepare(around, radius, fenced=False)
        with Pairs(self._mpec.model) as pairs:
            pairs.relax(self._settings.reformulation or "scholtes", _RELAXATION * radius)
            outcome = self._backend.solve(self._mpec.model, self._settings, ipopt_options=_ROUGH)
        return self._judged() if outcome.loaded else None

    def _settle(self, around: TrialPoint, radius: float) -> TrialPoint | None:
        for _ in range(_MOST_CORRECTIONS):
            self._prepare(around, 1.0, fenced=True)
            if self._mpec.has_tangent:
                # A tangent is true only nearby. Ever shorter steps restore the constraints that it broke.
                radius /= _SHRINK
                self._confine(around, radius)
            with Pairs(self._mpec.model) as pairs:
                pairs.fix(pairs.smaller_is_left())
                outcome = self._backend.solve(self._mpec.model, self._settings, ipopt_options=IPOPT_OPTIONS)
            if outcome.status == "unbounded":
                raise UnboundedError
            found = self._judged() if outcome.status == "optimal" else None
            if found is None or found.feasible or not self._mpec.has_tangent:
                break
            around = found
        return found

    def _prepare(self, around: TrialPoint, radius: float, fenced: bool) -> None:
        # The equations are scaled by the levers' whole ranges, so they are written before the radius applies.
        self._confine(around, 1.0)
        self._mpec.expand(around, fenced=fenced)
        self._confine(around, radius)

    def _confine(self, around: TrialPoint, radius: float) -> None:
        """Keep each lever within this share of its size from where it is. A radius of 1 sets no limit."""
        columns = self._problem.columns
        limits = np.where(self._levers & (radius < 1), radius * columns.size, np.inf)
        lower = np.clip(around.variables - limits, columns.implied_lower, columns.implied_upper)
        self._mpec.confine(lower, np.clip(around.variables + limits, columns.implied_lower, columns.implied_upper))

    def _judged(self) -> TrialPoint | None:
        trial = self._mpec.judged()
        return trial if trial.is_defined else None

    def _step_length(self, first: TrialPoint, second: TrialPoint) -> float:
        moves = np.abs(first.variables - second.variables) / self._problem.columns.size
        return float(moves[self._levers].max(initial=0.0))
