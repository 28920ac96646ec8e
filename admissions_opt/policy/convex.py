"""The linear program for an analyst who only pushes cutoffs down, by choice of capacities.

Each cutoff is convex and piecewise linear in the capacities, so it can be replaced by its epigraph.
"""

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.repn import generate_standard_repn

from ..markets.conditions import NO_LIMIT
from ..modelling.algebra import PyomoAlgebra, is_number
from .problem import Candidate, Problem
from .programs import Answer, check_claim, solve_program
from .rows import is_linear


def applies(problem: Problem) -> bool:
    for block in problem.blocks:
        levers = block.levers(fixed_too=False)
        if block.market.rules or levers.gamma or not block.market.oracle.can("formulate_cutoffs"):
            return False
        if not all(is_linear(term) for term in levers.terms()):
            return False
    cutoffs = ComponentSet(cutoff for block in problem.blocks for cutoff in block.cutoff.values())
    # Each term with whether larger and whether smaller values of it can hurt.
    terms = [(problem.ours.cost.expr, True, False), *((row.body, row.has_ub(), row.has_lb()) for row in problem.rows)]
    for term, larger_hurts, smaller_hurts in terms:
        linear = generate_standard_repn(term, quadratic=False)
        if not linear.is_linear():
            return False
        for variable, slope in zip(linear.linear_vars, linear.linear_coefs, strict=True):
            wants_it_higher = smaller_hurts if slope > 0 else larger_hurts
            if variable in problem.outputs and (variable not in cutoffs or wants_it_higher):
                return False
    return not problem.own_pairs


def solve(problem: Problem, start: Candidate) -> Answer | None:
    problem.restore(start)
    for block, equilibrium in zip(problem.blocks, start.equilibria, strict=True):
        market, cutoffs = equilibrium.market, list(block.cutoff.values())
        block.clear_equations()
        block.form = pyo.Block()
        algebra = PyomoAlgebra(block.form, exact=True)
        shares = block.levers(fixed_too=False).capacity_shares(market)
        capacity = [min(term, NO_LIMIT) if is_number(term) else term for term in shares]
        wanted = [c for c, cutoff in enumerate(cutoffs) if cutoff in problem.used]
        for c, term in zip(wanted, market.oracle.formulate_cutoffs(algebra, capacity, wanted), strict=True):
            algebra.require(cutoffs[c] >= term)
    solved = solve_program(problem, "highs")
    if solved is None:
        return None
    backend, claimed, duals = solved
    candidate = problem.evaluate()
    candidate.duals = duals
    check_claim(problem, candidate, claimed, backend)
    return Answer(candidate, "milp" if problem.integers else "lp", backend.name, "global")
