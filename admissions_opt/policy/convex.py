"""A global optimum of a convex model, with a bound that proves it.

A local search finds the policy. Kelley's cutting planes then raise the bound to meet it, stabilised as in
Ben-Ameur and Neto's in-out method: each cut is taken a short way from the best policy towards the relaxation's
answer. Whole numbers are proved by Duran and Grossmann's outer approximation.
"""

import numpy as np

from ..errors import SolveError
from ..settings import Settings
from .completion import Completion
from .convexity import Convexity
from .integers import IntegerSearch
from .local import COARSE_PRECISION, LocalSearch
from .planes import MOST_ROWS_WITH_OWN_PLANES
from .problem import PolicyProblem
from .record import GLOBAL_GAP, TrialPoint, UnboundedError
from .relaxation import Relaxation

_SHARES_OF_THE_WAY = (0.003, 0.03, 0.3, 1.0)
# A cut must be this deep, as a share of the gap, or the next is taken further out.
_USEFUL_DEPTH = 0.1
_WARM_UP_ROUNDS = 80
_WARM_UP_PRECISION = 0.01 * COARSE_PRECISION
_ROUNDS = 400
# Once the optimum is proved, further rounds sharpen it. This is their number times that of the variables.
_SHARPENING = 40_000
_EXACT = 1e-10
_FEW_VARIABLES = 1000
# A relaxation that only guides the rounding need not be solved as far.
_RELAXED_GAP = 1e-3
# Nominal seconds.
_CUTTING_EFFORT = 12.0
_RELAXED_EFFORT = 2.0
_NEAR = 3.0
# Under a time limit, a stage that prepares for another takes at most this share of what is left.
_SHARE_OF_TIME = 0.35
# The default effort to prove whole numbers: nominal seconds, and the nodes of one integer program.
_PROOF_EFFORT = 6.0
_NODES = 1000
_NODES_IF_LINEAR = 20_000
_MOST_INTEGERS_TO_PROVE = 2000
# A proof is given up when this many rounds leave this share of the gap.
_STALL_ROUNDS = 35
_STALL_SHARE = 0.85


class ConvexSolver:
    """The analyst's solver runs the programs that prove a bound. The searches that feed it run on HiGHS."""

    def __init__(self, problem: PolicyProblem, convexity: Convexity, settings: Settings, insist: bool) -> None:
        """If `insist`, there is no limit on the effort of a proof."""
        self._problem, self._record, self._convexity = problem, problem.record, convexity
        self._settings, self._insist = settings, insist
        self._relaxation: Relaxation

    def solve(self, start: TrialPoint) -> None:
        problem, record = self._problem, self._record
        fractional = self.bound(self._warmed_up(start))
        if record.is_proved or not problem.integer.any():
            return
        if self._relaxation.is_exact:
            self._outer_approximation(None)
            return
        search = IntegerSearch(problem, start, problem.own_settings(self._settings), self._with_integers_held)
        with record.attempt("whole-number search"):
            search.from_fractions(fractional)
        best = record.best
        if best is not None and best.cost - record.bound < record.tolerance(best, 2 * _RELAXED_GAP):
            # Whole numbers cost so little here that a sharper bound on the fractions may prove them.
            with record.attempt("cutting planes"):
                self._cutting_planes(problem.continuous(), fractional, GLOBAL_GAP / 10, is_whole_problem=True)
        if record.is_proved:
            return
        if self._insist or record.best is None or problem.integer.sum() <= _MOST_INTEGERS_TO_PROVE:
            self._outer_approximation(search)
        if not record.is_proved:
            with record.attempt("iterated local search"):
                search.kick()

    def bound(self, around: TrialPoint) -> TrialPoint:
        """Solve the model with fractions allowed, as far as it is convex. Return the best point of that."""
        problem, record = self._problem, self._record
        with record.attempt("cutting planes"):
            self._relaxation = Relaxation(problem, self._convexity, around, self._settings)
            aim = _RELAXED_GAP if problem.integer.any() or not self._convexity.is_half_convex else GLOBAL_GAP
            fractions, columns = problem.continuous(), problem.columns
            limits = np.where(problem.curved_columns, columns.tangent_range, np.inf)
            is_wide = (columns.span > 2 * limits).sum() > _FEW_VARIABLES
            if is_wide and around.feasible:
                # One solve without the box first, so that a time limit finds a bound.
                record.raise_bound(self._relaxation.bound(self._relaxation.solve(fractions)))
                # The relaxation would put the whole budget on a few schools, and so learn of only those.
                # In a box round the best policy it moves them all (Marsten's boxstep method).
                around = self._cutting_planes(fractions.within(around, limits), around, aim / 10, False)
            return self._cutting_planes(fractions, around, aim, is_whole_problem=True)

    @property
    def solver(self) -> str:
        return self._relaxation.program.solver

    def _warmed_up(self, start: TrialPoint) -> TrialPoint:
        problem = self._problem.continuous()
        if not 0 < problem.curved_rows.sum() <= MOST_ROWS_WITH_OWN_PLANES:
            return start
        with self._record.attempt("sequential linear programming"):
            search = LocalSearch(problem, start, problem.own_settings(self._settings))
            found = search.with_move_limits(start, _WARM_UP_PRECISION, _WARM_UP_ROUNDS, _SHARE_OF_TIME)
            if not found.trial.feasible:
                found = search.with_bundle(found.trial, COARSE_PRECISION, _WARM_UP_ROUNDS)
        if found.converged and not self._problem.integer.any():
            self._record.note_stationary(found.trial)
        return found.trial

    def _cutting_planes(
        self, problem: PolicyProblem, best: TrialPoint, aim: float, is_whole_problem: bool
    ) -> TrialPoint:
        record, relaxation = self._record, self._relaxation
        complete = Completion(problem, best) if problem.curved_columns.any() else lambda trial: trial
        count = len(best.variables)
        sharpening = _SHARPENING // count if aim == GLOBAL_GAP else 0
        bound = -np.inf
        only_guides = aim > GLOBAL_GAP or (problem.relaxed and self._problem.integer.any())
        effort = _RELAXED_EFFORT if only_guides else np.inf if self._insist else _CUTTING_EFFORT
        first_effort = record.effort_spent
        is_late = self._settings.stage(_SHARE_OF_TIME if only_guides or not is_whole_problem else 1.0)
        for _ in self._settings.iterations(_ROUNDS * (100 if self._insist else 1))[1:]:
            record.rounds += 1
            solution = relaxation.solve(problem)
            record.effort_spent += relaxation.effort(solution)
            if solution.status == "unbounded" and self._convexity.is_convex:
                raise UnboundedError
            bound = max(bound, relaxation.bound(solution))
            if is_whole_problem:
                record.raise_bound(bound)
                record.duals = relaxation.duals(solution)
            if solution.values is None:
                break
            target = relaxation.variables(solution.values)
            trials, depth = [], 0.0
            gap = best.cost - bound if best.feasible else 0.0
            for share in _SHARES_OF_THE_WAY if best.feasible else (1.0,):
                # A small program is cheap to cut twice, and its own answer ends up as the exact optimum.
                if depth <= _USEFUL_DEPTH * gap or (share == 1 and count <= _FEW_VARIABLES):
                    query = best.variables + share * (target - best.variables)
                    depth = max(depth, relaxation.cut(query, solution.values))
                    trials.append(complete(problem.evaluate(query)))
            for trial in trials:
                if record.is_better(trial, best) or (trial.is_defined and not best.feasible):
                    best = trial
            gap = best.cost - bound if best.feasible else np.inf
            sharpening -= gap <= record.tolerance(best, aim)
            is_beaten = not is_whole_problem and record.best is not None and bound >= record.best.cost
            is_exact = depth == 0 or gap <= _EXACT * abs(record.cost_today - best.cost)
            # It is worth going on if the proof is near, or if there is no policy yet.
            is_worth_more = gap <= record.tolerance(best, _NEAR * aim) or not best.feasible
            is_spent = record.effort_spent - first_effort > effort * (_NEAR if is_worth_more else 1)
            if is_exact or is_beaten or is_spent or sharpening < 0 or is_late():
                break
        return best

    def _with_integers_held(self, trial: TrialPoint) -> TrialPoint:
        return self._cutting_planes(self._problem.held(trial), trial, GLOBAL_GAP, is_whole_problem=False)

    def _outer_approximation(self, search: IntegerSearch | None) -> None:
        """`search` improves each point that the integer program proposes. A linear model needs none."""
        problem, record, relaxation = self._problem, self._record, self._relaxation
        nodes = None if self._insist else _NODES_IF_LINEAR if search is None else _NODES
        effort_limit = np.inf if self._insist else record.effort_spent + _PROOF_EFFORT
        gaps: list[float] = []
        with record.attempt("outer approximation"):
            if record.best is not None:
                relaxation.cut(record.best.variables)
            for _ in self._settings.iterations(_ROUNDS * (100 if self._insist else 1))[1:]:
                record.rounds += 1
                solution = relaxation.solve(problem, nodes)
                record.effort_spent += relaxation.effort(solution)
                record.raise_bound(relaxation.bound(solution))
                if solution.status == "failed" and search is None:
                    raise SolveError(f"{self.solver} failed on the model. Look for very large or very small numbers.")
                if solution.values is None:
                    problem.clock.time_left()
                    break
                trial = problem.evaluate(relaxation.variables(solution.values))
                depth = relaxation.cut(trial.variables, solution.values)
                if search is not None and not record.is_proved:
                    search.improve_if_best(trial)
                # Without a policy in hand, giving up would leave the analyst with nothing.
                is_spent = record.effort_spent > effort_limit + (4 * _PROOF_EFFORT if record.best is None else 0.0)
                gaps.append(np.inf if record.best is None else record.best.cost - record.bound)
                has_stalled = len(gaps) > _STALL_ROUNDS and gaps[-1] > _STALL_SHARE * gaps[-1 - _STALL_ROUNDS]
                if depth == 0 or record.is_proved or is_spent or (has_stalled and not self._insist):
                    break
