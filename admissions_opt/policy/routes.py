"""Choose how to optimise a PolicyProblem, and run it. Everything found goes into the problem's record."""

from dataclasses import dataclass, replace

import numpy as np

from ..backends.discovery import find_solver
from ..backends.linear_program import are_highs_options, uses_highs
from ..errors import SolveError, TimeLimitError, warn
from ..settings import Settings
from . import exact
from .convex import ConvexSolver
from .convexity import Convexity
from .enumeration import by_enumeration, whole_choices
from .integers import IntegerSearch
from .local import Descent
from .ncp import MpecSearch, nonlinear_backend
from .problem import PolicyProblem
from .record import TrialPoint
from .starts import from_many_starts, polished

# Up to this many choices of the whole numbers, each gets a local search of its own.
_MOST_BRANCHES = 24
_MOST_SCHOOLS_FOR_FULL_MODEL = 300


@dataclass(frozen=True)
class PolicyRequest:
    """`method` is "auto", "ncp" or "mip", and `optimum` is "auto", "local" or "global"."""

    method: str
    optimum: str
    settings: Settings

    @property
    def insists(self) -> bool:
        return self.optimum == "global" or self.method == "mip"

    @property
    def wants_proof(self) -> bool:
        return self.insists or (self.optimum == "auto" and self.method == "auto")


def optimise(problem: PolicyProblem, start: TrialPoint, request: PolicyRequest) -> None:
    record, settings = problem.record, request.settings
    if not request.wants_proof or (settings.reformulation and not request.insists):
        _search(problem, start, request)
        return
    is_free_choice = request.method == "auto" and settings.solver is None and not settings.options
    if is_free_choice and by_enumeration(problem, start, insist=False) and record.is_proved:
        return
    convexity = Convexity(problem)
    if convexity.is_half_convex and request.method != "ncp" and _takes_linear_programs(problem, settings):
        _solve_convex(problem, convexity, start, request)
        if record.is_proved or convexity.is_convex:
            return
    if request.insists:
        if not (is_free_choice and by_enumeration(problem, start, insist=True)):
            _solve_exactly(problem, start, request)
    elif _needs_mpec(problem, settings) or not exact.is_quick(problem, start):
        _search(problem, start, request)
        can_tell = convexity.has_convex_cost or record.best is None
        if can_tell and not record.is_proved and not convexity.is_half_convex and not len(problem.pairs):
            # Leaving out what is not convex still gives a bound, or proves that the rest is infeasible.
            ConvexSolver(problem, convexity, problem.clock, insist=False).bound(record.best or start)
    else:
        _solve_exactly_if_possible(problem, start, request)


def _takes_linear_programs(problem: PolicyProblem, settings: Settings) -> bool:
    if uses_highs(settings):
        return settings.solver is not None or are_highs_options(settings.options or {})
    return find_solver(settings.solver, "highs").family != "path"


def _needs_mpec(problem: PolicyProblem, settings: Settings) -> bool:
    """Whether the analyst has asked for what only a nonlinear solver can honour."""
    if settings.reformulation or len(problem.pairs):
        return True
    if settings.solver is None:
        return not are_highs_options(settings.options or {})
    return find_solver(settings.solver, "highs").takes_nonlinear


def _solve_convex(problem: PolicyProblem, convexity: Convexity, start: TrialPoint, request: PolicyRequest) -> None:
    record = problem.record
    record.method = "milp" if problem.integer.any() else "lp"
    record.solver = _linear_solver(request.settings)
    ConvexSolver(problem, convexity, request.settings, request.insists).solve(start)
    if record.is_contradicted:
        _drop_bound(problem, request)
        _search(problem, record.best or start, replace(request, settings=problem.own_settings(request.settings)))


def _solve_exactly(problem: PolicyProblem, start: TrialPoint, request: PolicyRequest) -> None:
    record = problem.record
    own = replace(request, method="auto", settings=problem.own_settings(request.settings))
    # On a badly scaled market a solver can prune the optimum away. A local search exposes that, and leaves an answer
    # should time run out.
    _search(problem, start, own, many_starts=False)
    found = exact.solve(problem, start, request.settings, request.insists)
    if found is not None and found.is_defined:
        # The solver's tolerances are coarser than ours.
        with record.attempt("polishing"):
            record.note_stationary(_continuous_search(problem.held(found).on_piece(found), found, own, False).trial)
    if record.is_contradicted:
        raise SolveError(
            f"A local search beat the bound from {record.solver}, so the market is too badly scaled for a global "
            'solve. Use optimum="local".'
        )


def _solve_exactly_if_possible(problem: PolicyProblem, start: TrialPoint, request: PolicyRequest) -> None:
    try:
        _solve_exactly(problem, start, request)
    except SolveError as error:
        if isinstance(error, TimeLimitError) or request.settings.solver is not None:
            raise
        warn(f"Fell back to a local search. {str(error).splitlines()[0]}")
        problem.record.bound = -np.inf
    if not problem.record.is_proved:
        _search(problem, start, replace(request, settings=problem.own_settings(request.settings)))


def _drop_bound(problem: PolicyProblem, request: PolicyRequest) -> None:
    problem.record.bound = -np.inf
    message = f"A policy beat the bound from {problem.record.solver}, so the model is too badly scaled for a proof."
    if request.insists:
        raise SolveError(f'{message} Use optimum="local".')
    warn(f"Fell back to a local search. {message}")


def _search(problem: PolicyProblem, start: TrialPoint, request: PolicyRequest, many_starts: bool = True) -> None:
    """A local optimum, with no proof."""
    record, settings = problem.record, request.settings
    if request.method == "ncp" or _needs_mpec(problem, settings) or _suits_ipopt(problem, settings):
        request = replace(request, method="ncp")
        record.method = "ncp" if problem.markets else "nlp"
        record.solver = nonlinear_backend(settings).name
    else:
        record.method = "search" if problem.integer.any() else "slp"
        record.solver = _linear_solver(settings)
    with record.attempt("full MPEC" if request.method == "ncp" else "sequential linear programming"):
        descent = _continuous_search(problem.continuous(), start, request, many_starts and not problem.integer.any())
    if problem.integer.any():
        with record.attempt("whole-number search"):
            _search_whole_numbers(problem, start, descent.trial, request, many_starts)
    elif descent.converged:
        record.note_stationary(descent.trial)


def _suits_ipopt(problem: PolicyProblem, settings: Settings) -> bool:
    """Tangents make slow progress along nonlinear equations of the analyst's own, where Ipopt is quick."""
    if settings.solver is not None or settings.options or problem.integer.any():
        return False
    rows = problem.functions.nonlinear_rows
    has_equations = bool((problem.row_lower[rows] == problem.row_upper[rows]).any())
    is_small = sum(len(market.market.schools) for market in problem.markets) <= _MOST_SCHOOLS_FOR_FULL_MODEL
    fits_full_model = all(market.kinds <= {"capacity", "gamma", "level"} for market in problem.markets)
    return not problem.markets or (has_equations and is_small and fits_full_model)


def _search_whole_numbers(
    problem: PolicyProblem, start: TrialPoint, fractional: TrialPoint, request: PolicyRequest, thorough: bool
) -> None:
    record = problem.record
    has_continuous_levers = (problem.levers & ~problem.integer).any()
    branches = None
    if has_continuous_levers and thorough:
        branches = whole_choices(problem, start, np.flatnonzero(problem.integer), _MOST_BRANCHES)
    if branches is not None:
        for variables in branches:
            trial = problem.evaluate(variables)
            if trial.is_defined and not record.is_proved:
                descent = _continuous_search(problem.held(trial), trial, request, True, 1 / len(branches))
                record.note_stationary(descent.trial if descent.converged else None)
        return

    def polish(trial: TrialPoint) -> TrialPoint:
        return _continuous_search(problem.held(trial), trial, request, many_starts=False).trial

    settings = problem.own_settings(request.settings) if request.method == "ncp" else request.settings
    search = IntegerSearch(problem, start, settings, polish)
    search.from_fractions(fractional)
    if record.best is None:
        search.descend(start)
    if thorough:
        search.kick()


def _continuous_search(
    problem: PolicyProblem, start: TrialPoint, request: PolicyRequest, many_starts: bool, share_of_effort: float = 1.0
) -> Descent:
    settings = request.settings
    if not problem.movable.any():
        return Descent(start, converged=True)
    if request.method == "ncp":
        search = MpecSearch(problem, start, nonlinear_backend(settings), settings)
        return search.from_several_starts(start) if many_starts else search.run(start)
    if many_starts:
        return from_many_starts(problem, start, settings, share_of_effort)
    return polished(problem, start, settings)


def _linear_solver(settings: Settings) -> str:
    return "highs" if uses_highs(settings) else find_solver(settings.solver, "highs").name
