"""Everything that defines a fit, and the parameters that answer it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..errors import InputError, SolveError, name_some
from ..labels import Array, align
from ..markets.market import Market
from ..settings import Settings
from .covariates import Covariates, read_covariates
from .criterion import USUAL_DEMAND_SD, Criterion, read_criterion
from .diagnosis import Diagnosis, diagnose, informed_schools
from .exact import Inverse, has_limit, invert
from .family import Family
from .observations import Mask, Year, read_years, schools_of

DEFAULT_PRIOR_SD = 2.0
STATIONARY = 1e-4  # the step, in log γ or the like, that an optimum may still have to make
LEAST_CURVATURE = 1e-2  # in that step, for a variable in which the objective is flat, against a typical variable
STEADIER = "A smaller prior_sd steadies a fit."
# For data that the model can match, where the prior is needed only to keep γ finite.
_MATCHED_DEMAND_SD = 1e-4


@dataclass(frozen=True)
class Estimate:
    log_gamma: Array  # at the latest covariates
    log_outside: Array  # by year; −∞ where there is no outside option
    beta: Array
    cutoffs: Array  # by year and school: the observed ones, unless they were allowed an error
    method: str
    solver: str | None = None

    def normalised(self) -> "Estimate":
        total = logsumexp(self.log_gamma)
        return replace(self, log_gamma=self.log_gamma - total, log_outside=self.log_outside - total)


@dataclass(frozen=True, eq=False)
class Problem:
    family: Family
    years: list[Year]
    covariates: Covariates
    criterion: Criterion
    settings: Settings

    @property
    def schools(self) -> pd.Index:
        return self.family.schools

    @cached_property
    def inverses(self) -> list[Inverse]:
        return [invert(self.family, year, self.settings) for year in self.years]

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return diagnose(self.family, self.years, self.inverses)

    @cached_property
    def informed(self) -> Mask:
        return informed_schools(self.years)

    @cached_property
    def is_regularised(self) -> bool:
        """Whether the prior acts on every school. If not, it only places those that the data leave free."""
        return (
            self.criterion.asks_for_compromise
            or len(self.covariates.names) > 0
            or self.diagnosis.groups.max() > 1
            or not any(inverse.is_exact for inverse in self.inverses)
        )

    @cached_property
    def can_be_matched(self) -> bool:
        """Whether this is one year with no call for compromise, which some γ fits exactly or in the limit."""
        if len(self.years) > 1 or self.criterion.asks_for_compromise:
            return False
        (year,), (inverse,) = self.years, self.inverses
        return inverse.is_exact or (self.family.is_single_score and has_limit(year, inverse))

    @property
    def has_perfect_fit(self) -> bool:
        """Whether the best fit is known to leave no error, whatever the loss."""
        year = self.years[0]
        return (
            len(self.years) == 1
            and not self.is_regularised
            and np.array_equal(year.used, year.enrolling & (year.weights > 0))
        )

    @property
    def demand_sd(self) -> float:
        """A prior weighed as if contradictory data were precise would let γ run off."""
        criterion = self.criterion
        if self.can_be_matched and self.is_regularised and not len(self.covariates.names):
            return criterion.demand_sd or _MATCHED_DEMAND_SD
        absorbed = criterion.loss == "robust" or criterion.cutoff_sd.any()
        return criterion.demand_sd or max(USUAL_DEMAND_SD, 0.0 if absorbed else self.diagnosis.misfit / 2)

    @property
    def prior_sd(self) -> float:
        return DEFAULT_PRIOR_SD if self.criterion.prior_sd is None else self.criterion.prior_sd

    @property
    def log_prior(self) -> Array:
        return np.zeros(len(self.schools)) if self.criterion.log_prior is None else self.criterion.log_prior

    def observed(self, year: Year) -> tuple[Array, Array]:
        """The shares to fit and their weights: the year's used schools, then its outside option if it has one."""
        shares, weights = year.targets[year.used], year.weights[year.used]
        typical = float(shares.mean())
        if year.surplus > 0:
            shares, weights = np.append(shares, year.surplus), np.append(weights, weights.mean())
        return shares, weights * self.criterion.importance(shares, typical)

    def log_gamma_in(self, at: int, estimate: Estimate) -> Array:
        return estimate.log_gamma + self.covariates.shift(at) @ estimate.beta

    def shares_in(self, at: int, estimate: Estimate) -> Array:
        """Demand in one year, from the oracle."""
        oracle = self.family.oracle(self.log_gamma_in(at, estimate), estimate.log_outside[at])
        return self.family.shares(oracle, np.where(self.years[at].used, estimate.cutoffs[at], self.family.top))

    def gaps(self, at: int, estimate: Estimate) -> Array:
        """Log of fitted over observed, for the shares of `observed`."""
        year = self.years[at]
        shares = self.shares_in(at, estimate)[year.used]
        if year.surplus > 0:
            shares = np.append(shares, self.family.admitted(estimate.cutoffs[at], year.used) - shares.sum())
        return np.log(np.maximum(shares, 1e-100) / self.observed(year)[0])

    def checked(self, estimate: Estimate) -> Estimate:
        """A solver's claim is no proof: where a perfect fit exists, accept nothing less."""
        if self.has_perfect_fit:
            error = np.abs(self.gaps(0, estimate))[: self.years[0].used.sum()].max()
            if not error < 1e-7:
                raise SolveError(
                    f"{estimate.solver} stopped with an enrolment off by {error:.1e} of itself, although an exact "
                    'fit exists. Use method="exact".'
                )
        return estimate

    def market(self, estimate: Estimate, capacity: Any, students: float | None, covariates: Any) -> Market:
        """The latest year's market, with changes."""
        log_gamma, latest = estimate.log_gamma, self.years[-1]
        if covariates is not None:
            log_gamma = log_gamma + self.covariates.change(covariates) @ estimate.beta
        seats = latest.capacity
        if capacity is not None:
            given = align(capacity, self.schools, "capacity", default=np.nan)
            seats = np.where(np.isnan(given), seats, given)
        oracle = self.family.oracle(log_gamma, estimate.log_outside[-1])
        return Market(oracle, pd.Series(seats, self.schools), latest.students if students is None else students)

    def frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        table = pd.DataFrame(columns, self.schools)
        return table.rename_axis("school") if self.schools.nlevels == 1 else table

    def place_of(self, year: Any) -> int:
        labels = [seen.label for seen in self.years]
        if year is not None and year not in labels:
            have = "one year, with no label" if labels == [None] else name_some(labels, 10)
            raise InputError(f"The fit has no year {year!r}. It has {have}.")
        return len(labels) - 1 if year is None else labels.index(year)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        # Cloning a Pyomo model must not copy the data, which never change.
        return self


def pose(
    cutoffs: Any,
    demand: Any,
    students: Any,
    settings: Settings,
    *,
    capacity: Any = None,
    oracle: Any = None,
    covariates: Any = None,
    loss: str = "poisson",
    weights: Any = None,
    demand_sd: float | None = None,
    prior: Any = None,
    prior_sd: float | None = None,
    cutoff_sd: Any = 0.0,
) -> Problem:
    """Check what the user gave."""
    family = Family(oracle, schools_of(cutoffs, demand))
    years = read_years(family, cutoffs, demand, students, capacity, weights)
    criterion = read_criterion(family.schools, loss, demand_sd, prior, prior_sd, cutoff_sd)
    return Problem(family, years, read_covariates(covariates, family.schools, years), criterion, settings)
