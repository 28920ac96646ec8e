"""A global optimum of a small market, from the form that holds in every order of the schools."""

import numpy as np

from ..backends.backend import is_linear_only
from ..errors import InputError, SolveError
from ..modelling.mip import bound_demand
from ..modelling.pairs import Pairs
from .local import Search
from .problem import Candidate, Problem
from .programs import Answer, check_claim, held, solve_program

_LARGEST_UNASKED, _LARGEST = 200, 2500


def is_quick(problem: Problem, start: Candidate) -> bool:
    """Whether the exact form is a small mixed-integer linear program."""
    if _size(problem) > _LARGEST_UNASKED or not all(block.market.oracle.piecewise_linear for block in problem.blocks):
        return False
    if not all(None not in lever.bounds for lever in problem.levers) or problem.own_pairs:
        return False
    try:
        problem.expand(start, "exact")
    except InputError:
        return False
    return problem.is_linear()


def solve(problem: Problem, start: Candidate) -> Answer | None:
    if _size(problem) > _LARGEST:
        raise InputError(
            f"A global solve of this model needs about {_size(problem):,.0f} terms with disjunctions, and "
            f'{_LARGEST:,} is the most that we try. Use optimum="local".'
        )
    problem.expand(start, "exact")
    linear = problem.is_linear()
    if not linear and problem.settings.solver is not None and is_linear_only(problem.settings.solver):
        raise InputError('This model is nonlinear, so a global solve needs solver="scip" or the like.')
    for block in problem.blocks:
        bound_demand(block)
    with Pairs(problem.model) as pairs:
        pairs.make_disjunctive()
        solved = solve_program(problem, "highs" if linear else "scip")
    search = Search(problem, use_default_solver=True)
    candidate = None if solved is None else problem.evaluate()
    if candidate is not None:
        # A last solve on the optimum's own piece sharpens it, and gives the duals.
        with held(problem.integers):
            polished = search.settle(candidate, 1e-4)
        if polished is not None and polished.beats(candidate, by=-1e-7 * problem.reach):
            candidate = polished
    # On a badly scaled market a solver can prune the optimum away, and a local search would expose that.
    problem.restore(start)
    with held(problem.integers):
        rival = search.run(problem.evaluate())
    if rival is not None and rival.beats(candidate, by=1e-5 * problem.reach):
        raise SolveError(
            'A local search beat the global solve, so the market is too badly scaled for it. Use optimum="local".'
        )
    if solved is None or candidate is None:
        return None
    backend, claimed, _ = solved
    check_claim(problem, candidate, claimed, backend)
    return Answer(candidate, "mip" if linear else "minlp", backend.name, "global")


def _size(problem: Problem) -> float:
    total = 0.0
    for block in problem.blocks:
        oracle = block.market.oracle
        total += oracle.form_size(exact=True) if oracle.can("formulate") else np.inf
        if block.component("welfare") is not None and oracle.piecewise_linear:
            total += 2 * max(len(oracle.groups), 1) * 2.0 ** min(len(oracle.schools), 60)
    return total
