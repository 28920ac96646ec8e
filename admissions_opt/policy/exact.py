"""A global optimum of a small market, from the form that holds in every order of the schools."""

from dataclasses import replace

import numpy as np

from ..backends.discovery import find_solver
from ..errors import InputError
from ..modelling.handover import LARGEST_QUICK_EXACT_FORM
from ..modelling.mip import bound_demand
from ..modelling.pairs import Pairs
from ..settings import Settings
from .mpec import Mpec
from .problem import PolicyProblem
from .record import TrialPoint, UnboundedError

_LARGEST = 2500
_MOST_NODES_UNASKED = 3000
_LEVERS_OF_LINEAR_FORM = {"capacity", "level"}


def is_quick(problem: PolicyProblem, start: TrialPoint) -> bool:
    """Whether the exact form is a small mixed-integer linear program."""
    for market in problem.markets:
        if not market.market.oracle.piecewise_linear or not market.kinds <= _LEVERS_OF_LINEAR_FORM:
            return False
    is_bounded = np.isfinite(problem.columns.span)[problem.curved_columns].all()
    if _size(problem) > LARGEST_QUICK_EXACT_FORM or not is_bounded or len(problem.pairs):
        return False
    mpec = Mpec(problem, start)
    try:
        mpec.expand(start, "exact")
    except InputError:
        return False
    return mpec.is_linear()


def solve(problem: PolicyProblem, start: TrialPoint, settings: Settings, insist: bool) -> TrialPoint | None:
    """Raise the record's bound to the solver's own. Return its answer, at the true equilibrium."""
    record = problem.record
    if _size(problem) > _LARGEST:
        raise InputError(
            f"A global solve of this model needs about {_size(problem):,.0f} terms with disjunctions, and "
            f'{_LARGEST:,} is the most that we try. Use optimum="local".'
        )
    mpec = Mpec(problem, start)
    mpec.expand(start, "exact")
    is_linear = mpec.is_linear()
    backend = find_solver(settings.solver, "highs" if is_linear else "scip")
    if not is_linear and not backend.is_global:
        raise InputError('This model is nonlinear, so a global solve needs solver="scip" or the like.')
    if not backend.takes_integers:
        raise InputError(f"A global solve has integer choices, which {backend.name} cannot make. Leave out solver=.")
    if not insist and settings.solver is None:
        settings = replace(settings, options={"mip_max_nodes": _MOST_NODES_UNASKED, **(settings.options or {})})
    for block in mpec.blocks:
        bound_demand(block)
    Pairs(mpec.model).make_disjunctive()
    record.method, record.solver = "mip" if is_linear else "minlp", backend.name
    with record.attempt("branch and bound"):
        record.rounds += 1
        outcome = backend.solve(mpec.model, settings, keep_incumbent=True)
        if outcome.status == "unbounded":
            raise UnboundedError
        if outcome.status not in ("optimal", "limit", "infeasible"):
            raise backend.failure(f"It ended as {outcome.status}.")
        if outcome.status == "infeasible":
            record.raise_bound(np.inf)
        elif outcome.bound is not None:
            record.raise_bound(record.cost_today + outcome.bound * problem.cost_unit)
        return mpec.judged() if outcome.loaded else None


def _size(problem: PolicyProblem) -> float:
    total = 0.0
    for market in problem.markets:
        oracle = market.market.oracle
        total += oracle.form_size(exact=True) if oracle.can("formulate") else np.inf
        if "welfare" in market.outputs and oracle.piecewise_linear:
            total += 2 * max(len(oracle.groups), 1) * 2.0 ** min(len(oracle.schools), 60)
    return total
