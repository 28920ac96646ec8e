"""Where the search for a best fit begins."""

from dataclasses import replace

import numpy as np

from .problem import Estimate, Problem

_ROUNDS = 30


def cold_start(problem: Problem) -> Estimate:
    """Equal γ."""
    years = problem.years
    outside = np.array([0.0 if year.surplus > 0 else -np.inf for year in years])
    beta, cutoffs = np.zeros(len(problem.covariates.names)), np.array([year.cutoffs for year in years])
    return Estimate(np.zeros(len(problem.schools)), outside, beta, cutoffs, "nlp").normalised()


def warm_start(problem: Problem) -> Estimate:
    """Rounds of scaling each γ by observed over fitted enrolment, held back by the prior.

    Every loss goes flat as a γ runs off, and Newton's steps from far away can land there. These cannot.
    """
    point = cold_start(problem)
    if problem.prior_sd == 0:
        return replace(point, log_gamma=problem.log_prior).normalised()
    strength = (problem.demand_sd / problem.prior_sd) ** 2
    pull = np.where(problem.is_regularised | ~problem.informed, strength, 0.0)
    for _ in range(_ROUNDS):
        effects = point.log_gamma - problem.log_prior
        push, stiffness, outside = -pull * (effects - effects.mean()), pull.copy(), point.log_outside.copy()
        for at, year in enumerate(problem.years):
            gaps, weights, count = problem.gaps(at, point), problem.observed(year)[1], year.used.sum()
            push[year.used] -= (weights * gaps)[:count]
            stiffness[year.used] += weights[:count]
            outside[at] -= np.clip(gaps[count:].sum(), -1, 1)
        point = replace(point, log_gamma=point.log_gamma + np.clip(push / stiffness, -1, 1), log_outside=outside)
    return point.normalised()
