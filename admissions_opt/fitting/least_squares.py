"""The best fit for any oracle with γ, by SciPy's trust-region least squares on the oracle's own numbers."""

import numpy as np
from scipy.optimize import least_squares

from ..errors import SolveError
from ..labels import Array
from ..memory import require_memory
from .exact import WIDEST_LOG_GAMMA
from .problem import Estimate, Problem
from .start import warm_start

SOLVER = "scipy_least_squares"


def solve_least_squares(problem: Problem) -> Estimate:
    settings = problem.settings
    layout = _Layout(problem)
    start, lower, upper = layout.start_and_bounds()
    size = len(start) * len(problem.schools) * (len(problem.years) + 1)
    require_memory(64 * size, f"The fit of {len(problem.schools):,} schools", "Use the single-score oracle.")

    def residuals(point: Array) -> Array:
        settings.time_left()
        return layout.residuals(point)

    # Demand has kinks in the cutoffs, along which the last digits would take for ever.
    enough = 1e-7 if layout.moving.any() else 1e-12
    options = {"xtol": 1e-12, "ftol": enough, "gtol": 1e-12, "max_nfev": 300, "verbose": 2 * settings.tee}
    found = least_squares(residuals, start, bounds=(lower, upper), **options | dict(settings.options or {}))
    if not found.success:
        raise SolveError(f"The fit did not converge: {found.message} A smaller prior_sd steadies a fit.")
    return problem.checked(layout.estimate(found.x).normalised())


class _Layout:
    """The unknowns as one vector: school effects, β, outside options, then the cutoffs that may move."""

    def __init__(self, problem: Problem) -> None:
        self.problem, years = problem, problem.years
        self.free = np.full(len(problem.schools), problem.prior_sd > 0) & problem.informed
        self.has_outside = np.array([year.surplus > 0 for year in years])
        self.published = np.array([year.cutoffs for year in years])
        self.errors = np.tile(problem.criterion.cutoff_sd, (len(years), 1))
        self.moving = np.array([year.used for year in years]) & (self.published > 0) & (self.errors > 0)
        self.ends = np.cumsum([self.free.sum(), len(problem.covariates.names), self.has_outside.sum()])

    def start_and_bounds(self) -> tuple[Array, Array, Array]:
        start, cutoffs = warm_start(self.problem), self.published[self.moving]
        effects = start.log_gamma - self.problem.log_prior
        centre = effects[self.problem.informed].mean()
        logs = np.concatenate([effects[self.free] - centre, start.beta, start.log_outside[self.has_outside] - centre])
        lower = np.append(logs - np.inf, np.zeros(len(cutoffs)))
        upper = np.append(logs + np.inf, np.full(len(cutoffs), self.problem.family.top))
        return np.append(logs, cutoffs), lower, upper

    def estimate(self, point: Array) -> Estimate:
        effects, beta, outside, moved = np.split(point, self.ends)
        log_gamma = self.problem.log_prior + self.problem.covariates.latest @ beta
        log_gamma[self.free] += effects
        log_outside, cutoffs = np.full(len(self.has_outside), -np.inf), self.published.copy()
        log_outside[self.has_outside], cutoffs[self.moving] = outside, moved
        reach = WIDEST_LOG_GAMMA / 2
        return Estimate(np.clip(log_gamma, -reach, reach), log_outside, beta, cutoffs, "nlp", SOLVER)

    def residuals(self, point: Array) -> Array:
        """Terms whose squares add up to the objective of the Pyomo formulation."""
        problem, estimate, effects = self.problem, self.estimate(point), point[: self.ends[0]]
        # With no prior, the mean effect stands in for it: it fixes the scale of γ, and is 0 at the optimum.
        pull = effects.sum(keepdims=True) / len(self.free)
        if problem.is_regularised and problem.prior_sd > 0:
            pull = effects * problem.demand_sd / problem.prior_sd
        terms = [pull, (estimate.cutoffs - self.published)[self.moving] * problem.demand_sd / self.errors[self.moving]]
        for at, year in enumerate(problem.years):
            gaps, weights = problem.gaps(at, estimate), problem.observed(year)[1]
            # Near 0 the Poisson loss is lost to rounding, and every loss is the square.
            misfit = np.where(np.abs(gaps) < 1e-5, gaps**2, problem.criterion.misfit(gaps, np))
            terms.append(np.sign(gaps) * np.sqrt(weights * misfit))
        return np.concatenate(terms)
