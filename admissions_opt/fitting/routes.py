"""Choose between the exact inverse and the best fit."""

import numpy as np

from ..errors import InputError, name_some
from ..settings import choose
from .problem import Estimate, Problem

METHODS = ("auto", "exact", "nlp")


def estimate(problem: Problem, method: str) -> Estimate:
    choose(method, METHODS, "method")
    may_be_exact = len(problem.years) == 1 and not problem.criterion.asks_for_compromise
    if method == "exact":
        _require_exact(problem, may_be_exact)
    if method != "nlp" and may_be_exact and problem.inverses[0].is_exact and problem.years[0].weights.all():
        return _exact(problem)
    # Imported here so that the exact route starts without Pyomo.
    if problem.family.is_single_score:
        from .nlp import solve_nlp

        return solve_nlp(problem)
    from .least_squares import solve_least_squares

    return solve_least_squares(problem)


def _require_exact(problem: Problem, may_be_exact: bool) -> None:
    year, fix = problem.years[0], 'Use method="auto" for the closest fit.'
    if not may_be_exact or not year.weights.all():
        raise InputError(f'method="exact" takes one year, with no prior, cutoff error or weight of 0. {fix}')
    if not problem.inverses[0].is_exact:
        raise InputError(" ".join([*problem.diagnosis.notes, fix]))
    if (empty := year.open & ~year.enrolling).any():
        raise InputError(f"Enrolment is zero at {name_some(problem.schools[empty])}, which no γ gives exactly. {fix}")


def _exact(problem: Problem) -> Estimate:
    (year,), (inverse,), family = problem.years, problem.inverses, problem.family
    regressors = np.column_stack([problem.covariates.latest, np.ones(len(problem.schools))])
    coefficients = np.linalg.lstsq(regressors[year.enrolling], inverse.log_gamma)[0]
    log_gamma = regressors @ coefficients
    log_gamma[year.enrolling] = inverse.log_gamma
    if (empty := year.open & ~year.enrolling).any():
        # Demand is proportional to a γ this small, so one trial finds the γ that draws the stand-in.
        trial = np.where(empty, inverse.log_gamma.min() - 10, log_gamma)
        cutoffs = np.maximum(year.cutoffs, year.cutoffs[year.enrolling].min())
        drawn = family.shares(family.oracle(trial, inverse.log_outside), cutoffs)
        log_gamma[empty] = np.minimum(log_gamma[empty], trial[empty] + np.log(year.targets[empty] / drawn[empty]))
    outside = np.array([inverse.log_outside])
    return Estimate(log_gamma, outside, coefficients[:-1], year.cutoffs[None], "exact").normalised()
