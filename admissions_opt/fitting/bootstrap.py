"""Other cohorts that the fitted market could have produced, and the fits to them."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..errors import InputError, SolveError, warn
from ..labels import Array, Positions, number, reindexed
from ..markets.market import Market
from ..numeric.automatic import equilibrium_of
from ..oracles.base import Oracle
from ..scenarios import sweep
from .family import Family
from .observations import Year
from .problem import Estimate, Problem
from .routes import estimate as refit

_FEWEST_DRAWS = 20
_MOST_FAILURES = 0.1


@dataclass(frozen=True)
class Bootstrap:
    """Each draw has a random stream of its own, so the answer does not depend on who runs which."""

    problem: Problem
    estimate: Estimate
    level: float
    draws: int
    seed: int
    drift: float

    def run(self, function: Callable[[Any], Array], draws: Sequence[Any], executor: Executor | None) -> Array:
        """`function(draw)` for each draw, by row."""
        table = sweep(partial(_attempt, function), {"draw": dict(enumerate(draws))}, executor=executor)
        if table["error"].notna().any():
            raise SolveError(f"The draws could not be run: {table['error'].dropna().iloc[0]}")
        failures = [answer for answer in table["answer"] if isinstance(answer, str)]
        if len(failures) > _MOST_FAILURES * self.draws:
            raise SolveError(f"{len(failures)} of {self.draws} draws failed. The first: {failures[0]}")
        if failures:
            warn(f"{len(failures)} of {self.draws} draws failed and are left out. The first: {failures[0]}")
        return np.array([answer for answer in table["answer"] if not isinstance(answer, str)])

    def limits(self, values: Array | Positions, method: Any = "weibull") -> Array:
        """Weibull's positions give the stated level with any number of draws."""
        return np.quantile(values, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0, method=method)

    def refits(self, executor: Executor | None) -> list[Estimate]:
        """The fits to all draws, moved to centre on the estimate, less any bias from pooling years."""
        estimate, rows = self.estimate, self.run(self._refit, range(self.draws), executor)
        bias = np.median(rows, axis=0) - _packed(estimate)
        # Cutoffs rise in a school's good years, which draws a pooled fit's γ together. The pull of a prior
        # that the user chose is wanted, so it is only kept from acting twice.
        pooled = len(self.problem.years) > 1 and self.drift > 0 and not self.problem.criterion.asks_for_compromise
        rows -= bias * (2 if pooled else 1)
        parts = np.split(rows, [len(estimate.log_gamma), rows.shape[1] - 1], axis=1)
        has_outside = np.isfinite(estimate.log_outside[-1])
        return [
            replace(estimate, log_gamma=log_gamma, beta=beta, log_outside=np.where(has_outside, outside, -np.inf))
            for log_gamma, beta, outside in zip(*parts, strict=True)
        ]

    def _refit(self, draw: int) -> Array:
        problem, rng = self.problem, np.random.default_rng([self.seed, draw, 0])
        criterion = problem.criterion
        if problem.is_regularised and self.estimate.method != "exact":
            criterion = replace(criterion, prior_sd=problem.prior_sd, demand_sd=problem.demand_sd)
        years = [self._redrawn(at, rng) for at in range(len(problem.years))]
        settings = replace(problem.settings, tee=False, started=time.perf_counter())
        found = refit(replace(problem, years=years, criterion=criterion, settings=settings), "auto")
        # An error in the lowest cutoff can leave a draw with no outside option to estimate.
        outside = np.where(np.isfinite(found.log_outside), found.log_outside, self.estimate.log_outside)
        return _packed(replace(found, log_outside=outside))

    def _redrawn(self, at: int, rng: np.random.Generator) -> Year:
        problem, family, year = self.problem, self.problem.family, self.problem.years[at]
        log_gamma = problem.log_gamma_in(at, self.estimate) + self.drift * rng.standard_normal(len(year.demand))
        oracle = family.oracle(log_gamma, self.estimate.log_outside[at])
        cutoffs = np.where(year.used, self.estimate.cutoffs[at], family.top)
        if self.drift > 0:
            seats = np.where(cutoffs > 0, problem.shares_in(at, self.estimate) * year.students, np.inf)
            cutoffs = equilibrium_cutoffs(problem, Market(oracle, pd.Series(seats, problem.schools), year.students))
        demand = year.students * cohort_shares(family, oracle, cutoffs, year.students, rng)
        errors = problem.criterion.cutoff_sd * (cutoffs > 0) * rng.standard_normal(len(cutoffs))
        published = np.where(year.used, np.clip(cutoffs + errors, 0, family.top - 0.5 / year.students), year.cutoffs)
        return replace(year, cutoffs=published, demand=demand, admitted=family.admitted(published, demand > 0))


def plan(problem: Problem, estimate: Estimate, level: float, draws: int, seed: int, drift: float | None) -> Bootstrap:
    if not all(year.is_counted for year in problem.years):
        raise InputError("Intervals depend on how many students there are. Fit to head counts, not shares.")
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level is {level!r}. Give a share between 0 and 1, such as 0.9.")
    for name, value, least in (("draws", draws, _FEWEST_DRAWS), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} is {value!r}. Give a whole number, at least {least}.")
    if problem.diagnosis.groups.max() > 1:
        warn("The data leave γ unidentified between groups of schools, and these intervals leave out that doubt.")
    spread = implied_drift(problem, estimate) if drift is None else number(drift, "drift", upper=5.0)
    return Bootstrap(problem, estimate, level, draws, seed, spread)


def implied_drift(problem: Problem, estimate: Estimate) -> float:
    """The drift in log γ that, with the luck of each cohort, would give errors as large as the fit's."""
    if estimate.method == "exact":
        return 0.0
    family, rng, step = problem.family, np.random.default_rng(0), 0.01
    repeats = max(2000 // len(problem.schools), 2)
    seen = luck = response = 0.0
    for at, year in enumerate(problem.years):
        log_gamma, outside = problem.log_gamma_in(at, estimate), estimate.log_outside[at]
        cutoffs, fitted = np.where(year.used, estimate.cutoffs[at], family.top), problem.shares_in(at, estimate)
        seen += _log_distance(year.targets, fitted, year)
        for _ in range(repeats):
            cohort = cohort_shares(family, family.oracle(log_gamma, outside), cutoffs, year.students, rng)
            nudged = family.oracle(log_gamma + step * rng.standard_normal(len(log_gamma)), outside)
            luck += _log_distance(cohort, fitted, year) / repeats
            response += _log_distance(family.shares(nudged, cutoffs), fitted, year) / step**2 / repeats
    # The fit has absorbed a part of the errors, unless it is of one year that contradicts the model.
    counts = sum(year.enrolling.sum() - (year.surplus <= 0) for year in problem.years)
    spare = counts - (problem.informed.sum() - 1) * (problem.prior_sd > 0) - np.isfinite(estimate.log_outside).sum()
    excess = seen * (counts / spare if spare > 0 else 1) - luck
    return float(np.sqrt(excess / response)) if excess > 0 and response > 0 else 0.0


def _log_distance(shares: Array, fitted: Array, year: Year) -> float:
    # Weighted by size, so that the few students of a tiny school do not decide the drift of all.
    at = year.enrolling
    return float(year.targets[at] @ np.log(np.maximum(shares[at], 1e-100) / fitted[at]) ** 2)


def equilibrium_cutoffs(problem: Problem, market: Market) -> Array:
    return reindexed(equilibrium_of(market).cutoffs, problem.schools).to_numpy()


def cohort_shares(family: Family, oracle: Oracle, cutoffs: Array, students: float, rng: np.random.Generator) -> Array:
    """Enrolments of another cohort at the same cutoffs.

    Cutoffs are percentiles of the cohort itself, so only choices are drawn, not how many are eligible. The
    draws are Dirichlet, as in the Bayesian bootstrap: as spread as counts, but never 0.
    """
    shares = family.shares(oracle, cutoffs)
    order = np.flatnonzero(shares > 0)
    order = order[np.argsort(-cutoffs[order])]
    drawn = np.zeros(len(shares))
    if not len(order):
        return drawn
    admitted = family.admitted(cutoffs, shares > 0)
    declined = admitted - shares.sum()
    has_outside = declined > 1e-9 * admitted
    takers = rng.gamma(np.maximum(shares[order] * students, 0.5))
    if not family.is_single_score:
        drawn[order] = admitted * takers / (takers.sum() + has_outside * rng.gamma(max(declined * students, 0.5)))
        return drawn
    # From the top down, each school takes its part of those who are eligible and still free.
    others = rng.gamma(np.maximum((1 - cutoffs[order] - np.cumsum(shares[order])) * students, 0.5))
    others[-1] *= has_outside
    taken = 0.0
    for school, part in zip(order.tolist(), (takers / (takers + others)).tolist(), strict=True):
        drawn[school] = part * (1 - cutoffs[school] - taken)
        taken += drawn[school]
    return drawn


def gamma_intervals(bootstrap: Bootstrap, executor: Executor | None) -> pd.DataFrame:
    logs = np.array([draw.log_gamma for draw in bootstrap.refits(executor)])
    logs -= logsumexp(logs, axis=1, keepdims=True)
    gamma, size = pd.Series(np.exp(bootstrap.estimate.log_gamma)), logs.shape[1]
    rank, known = gamma.rank(ascending=False, method="min").to_numpy(int), bootstrap.problem.informed
    low, high = np.exp(bootstrap.limits(logs))
    best, worst = bootstrap.limits(np.argsort(np.argsort(-logs)) + 1, "inverted_cdf")
    columns = {
        "gamma": gamma.to_numpy(),
        "gamma_low": np.where(known, np.minimum(low, gamma), 0.0),
        "gamma_high": np.where(known, np.maximum(high, gamma), 1.0),
        "rank": rank,
        "rank_best": np.where(known, np.minimum(best, rank), 1),
        "rank_worst": np.where(known, np.maximum(worst, rank), size),
    }
    return bootstrap.problem.frame(columns)


def _packed(estimate: Estimate) -> Array:
    """log γ, β, and the latest outside option, or 0 for none."""
    return np.concatenate([estimate.log_gamma, estimate.beta, np.nan_to_num(estimate.log_outside[-1:], neginf=0.0)])


def _attempt(function: Callable[[Any], Array], draw: Any) -> dict[str, Array | str]:
    try:
        return {"answer": function(draw)}
    except SolveError as error:
        return {"answer": str(error)}
