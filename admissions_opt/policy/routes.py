"""Choose how to optimise a PolicyProblem: see the table `ROUTES`. Everything found goes into the problem's record."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from ..backends.discovery import find_solver
from ..backends.linear.highs_session import are_highs_options
from ..backends.linear.linear_program import uses_highs
from ..errors import SolveError, TimeLimitError, warn
from .bounds.cutting_planes import ConvexSolver
from .effort import BRIEF_ENUMERATION_ALLOWANCE, ENUMERATION_ALLOWANCE, INSISTING_FACTOR
from .local_routes import linear_solver_name, needs_full_model, search_continuous, search_locally
from .mpec import global_mpec
from .reduced.convexity import Convexity
from .reduced.incumbent import TrialPoint
from .reduced.reduced_problem import PolicyProblem
from .request import PolicyRequest
from .search.enumeration import by_enumeration
from .search.greedy import greedy_plan


@dataclass
class _Case:
    """What the choice of a route depends on."""

    problem: PolicyProblem
    start: TrialPoint
    request: PolicyRequest

    @cached_property
    def convexity(self) -> Convexity:
        return Convexity(self.problem)

    @property
    def seeks_proof(self) -> bool:
        return self.request.insists or (self.request.wants_proof and not self.request.settings.reformulation)

    @property
    def may_enumerate(self) -> bool:
        """Enumeration would ignore a method, a solver or options that the analyst has named."""
        settings = self.request.settings
        return self.seeks_proof and self.request.method == "auto" and settings.solver is None and not settings.options

    @property
    def may_cut(self) -> bool:
        """Whether the model is convex enough, and the analyst's solver and options suit a linear program."""
        settings = self.request.settings
        if not (self.seeks_proof and self.request.method != "ncp" and self.convexity.is_half_convex):
            return False
        if uses_highs(settings):
            return settings.solver is not None or are_highs_options(settings.options or {})
        return find_solver(settings.solver, "highs").family != "path"

    @property
    def was_cut(self) -> bool:
        """Cutting planes search too, so on a wholly convex model only enumeration can add to them."""
        return self.may_cut and self.convexity.is_convex

    @cached_property
    def has_quick_full_model(self) -> bool:
        if not self.seeks_proof or self.request.insists or needs_full_model(self.problem, self.request.settings):
            return False
        return not self.was_cut and global_mpec.is_quick(self.problem, self.start)


def _greedily(case: _Case) -> None:
    greedy_plan(case.problem, case.start)


def _enumerate(allowance: float) -> Callable[[_Case], None]:
    return lambda case: by_enumeration(case.problem, case.start, allowance)


def _cut(case: _Case) -> None:
    problem = case.problem
    request = case.request
    record = problem.record
    record.method = "milp" if problem.integer.any() else "lp"
    record.solver = linear_solver_name(request.settings)
    ConvexSolver(problem, case.convexity, request.settings, request.insists).solve(case.start)
    if not record.is_contradicted:
        return
    record.drop_bound()
    message = f"A policy beat the bound from {record.solver}, so the model is too badly scaled for a proof."
    if request.insists:
        raise SolveError(f'{message} Use optimum="local".')
    warn(f"Fell back to a local search. {message}")
    search_locally(problem, record.best or case.start, _on_own_solvers(problem, request))


def _search(case: _Case) -> None:
    """Afterwards, leaving out what is not convex still gives a bound, or proves that the rest is infeasible."""
    problem = case.problem
    record = problem.record
    search = case.request.search or search_locally
    search(problem, case.start, case.request)
    if not case.seeks_proof or record.is_proved or case.convexity.is_half_convex or problem.has_pairs:
        return
    if case.convexity.has_convex_cost or record.best is None:
        ConvexSolver(problem, case.convexity, problem.clock, insist=False).bound(record.best or case.start)


def _branch_and_bound(case: _Case) -> None:
    problem = case.problem
    start = case.start
    request = case.request
    record = problem.record
    own_request = replace(_on_own_solvers(problem, request), method="auto")
    # On a badly scaled market a solver can prune the optimum away. A local search exposes that, and leaves an answer
    # should time run out.
    search_locally(problem, start, own_request, many_starts=False)
    found = global_mpec.solve(problem, start, request.settings, request.insists)
    if found is not None and found.is_defined:
        # The solver's tolerances are coarser than ours.
        with record.attempt("polishing"):
            piece = problem.held(found).on_piece(found)
            descent = search_continuous(piece, found, own_request, many_starts=False)
            record.note_stationary(descent.trial)
    if record.is_contradicted:
        raise SolveError(
            f"A local search beat the bound from {record.solver}, so the market is too badly scaled for a global "
            'solve. Use optimum="local".'
        )


def _branch_and_bound_or_search(case: _Case) -> None:
    problem = case.problem
    try:
        _branch_and_bound(case)
    except SolveError as error:
        # A solver that the analyst named is never replaced.
        if isinstance(error, TimeLimitError) or case.request.settings.solver is not None:
            raise
        warn(f"Fell back to a local search. {str(error).splitlines()[0]}")
        problem.record.drop_bound()
    if not problem.record.is_proved:
        search_locally(problem, case.start, _on_own_solvers(problem, case.request))


def _on_own_solvers(problem: PolicyProblem, request: PolicyRequest) -> PolicyRequest:
    return replace(request, settings=problem.own_settings(request.settings))


# Each route whose condition holds is run in turn, until one proves the optimum, or that there is none.
ROUTES: list[tuple[Callable[[_Case], bool], Callable[[_Case], None]]] = [
    (lambda case: case.request.settings.time_limit is not None, _greedily),
    (lambda case: case.may_enumerate and case.may_cut, _enumerate(BRIEF_ENUMERATION_ALLOWANCE)),
    (lambda case: case.may_cut, _cut),
    (lambda case: case.may_enumerate, _enumerate(ENUMERATION_ALLOWANCE)),
    (lambda case: case.may_enumerate and case.request.insists, _enumerate(ENUMERATION_ALLOWANCE * INSISTING_FACTOR)),
    (lambda case: case.request.insists and not case.was_cut, _branch_and_bound),
    (lambda case: case.has_quick_full_model, _branch_and_bound_or_search),
    (lambda case: not (case.request.insists or case.was_cut or case.has_quick_full_model), _search),
]


def optimise(problem: PolicyProblem, start: TrialPoint, request: PolicyRequest) -> None:
    case = _Case(problem, start, request)
    for applies, run in ROUTES:
        if applies(case):
            run(case)
            if problem.record.is_proved:
                return
