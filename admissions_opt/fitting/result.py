"""A fitted market."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from ..labels import Array, PerSchool
from ..markets.market import Market
from ..oracles.base import Oracle
from .bootstrap import Bootstrap, gamma_intervals, plan
from .diagnosis import Diagnosis
from .forecasting import forecast
from .misses import note_on_misses
from .problem import Estimate, Problem

_USABLE_ORDERS = 15


class Fit:
    """Preferabilities, and the market that they imply. With several years, values are those of the latest."""

    def __init__(self, problem: Problem, estimate: Estimate, repeatable: bool) -> None:
        """A fit is `repeatable` on other data unless constraints of the user's own shaped it."""
        self._problem, self._estimate, self._repeatable = problem, estimate, repeatable
        self.method, self.solver = estimate.method, estimate.solver
        self.optimum = "local" if self.method == "nlp" else None
        self.students = problem.years[-1].students
        self.outside = float(np.exp(estimate.log_outside[-1]))

    @property
    def gamma(self) -> pd.Series:
        """It sums to 1 over the schools. `outside` is on the same scale."""
        return self._series(np.exp(self._estimate.log_gamma), "gamma")

    @property
    def beta(self) -> pd.Series:
        """The change in log γ for one unit of each covariate."""
        covariates = self._problem.covariates
        return pd.Series(self._estimate.beta / covariates.spread, covariates.names, name="beta")

    @property
    def oracle(self) -> Oracle:
        return self._problem.family.oracle(self._estimate.log_gamma, self._estimate.log_outside[-1])

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """What the data cannot say, where they contradict the model, and where this fit misses them."""
        of_data = self._problem.diagnosis
        misses = note_on_misses(self._problem.schools, self._problem.years, self._fitted_demand)
        return of_data if misses is None else replace(of_data, notes=(*of_data.notes, misses))

    @cached_property
    def residual(self) -> float:
        """The largest gap between the oracle's demand and an enrolment above 0, relative to the enrolment."""
        pairs = zip(self._fitted_demand, self._problem.years, strict=True)
        return max(float(np.abs(d[y.demand > 0] / y.demand[y.demand > 0] - 1).max()) for d, y in pairs)

    def market(self, capacity: PerSchool = None, students: float | None = None, *, covariates: Any = None) -> Market:
        """The fitted market. `capacity` and `covariates` may name only the schools that change."""
        return self._problem.market(self._estimate, capacity, students, covariates)

    def to_frame(self, *, year: Any = None) -> pd.DataFrame:
        """What was observed and fitted in one year, by default the latest. An absent school is shown as closed."""
        at = self._problem.place_of(year)
        seen, gamma = self._problem.years[at], np.exp(self._problem.log_gamma_in(at, self._estimate))
        columns = {
            "cutoff": seen.cutoffs,
            "demand": seen.demand,
            "gamma": gamma / gamma.sum(),
            "capacity": seen.capacity,
        }
        if self.method != "exact":
            columns["fitted_demand"] = self._fitted_demand[at]
        if self._problem.criterion.cutoff_sd.any():
            columns["fitted_cutoff"] = self._estimate.cutoffs[at]
        return self._problem.frame(columns)

    def intervals(
        self,
        level: float = 0.9,
        *,
        draws: int = 200,
        seed: int = 0,
        drift: float | None = None,
        executor: Executor | None = None,
    ) -> pd.DataFrame:
        """Bootstrap intervals for each school's γ and rank, taking the demand model as true.

        `drift` is the standard deviation of log γ from one cohort to another. By default it is estimated
        from the fit's errors, so it is 0 for an exact fit.
        """
        return gamma_intervals(self._plan(level, draws, seed, drift), executor)

    def forecast(
        self,
        capacity: PerSchool = None,
        students: float | None = None,
        *,
        covariates: Any = None,
        level: float = 0.9,
        draws: int = 200,
        seed: int = 0,
        drift: float | None = None,
        executor: Executor | None = None,
    ) -> pd.DataFrame:
        """Next year's cutoffs, with intervals for the error in γ, its drift, and the luck of a new cohort.

        It takes the demand model as true, and warns if `drift` is 0, as it is by default after an exact fit. For a
        real market with one score, `ao.forecast` has intervals from real errors.
        """
        return forecast(self._plan(level, draws, seed, drift), (capacity, students, covariates), executor)

    def __repr__(self) -> str:
        years = f" over {len(self._problem.years)} years" if len(self._problem.years) > 1 else ""
        route = self.method + (f" on {self.solver}" if self.solver else "")
        lines = [
            f"Fit of {len(self._problem.schools):,} schools{years} by {route}; enrolment is off by at most "
            f"{self.residual:.1e} of itself",
            f"{self.students:,.10g} students" + (f"; outside option {self.outside:.4g}" if self.outside else ""),
            self.to_frame().to_string(max_rows=10),
        ]
        lines += [f"β of {name}: {value:.4g}" for name, value in self.beta.items()]
        return "\n".join([*lines, *self.diagnosis.notes])

    def _plan(self, level: float, draws: int, seed: int, drift: float | None) -> Bootstrap:
        if not self._repeatable:
            raise InputError(
                "Intervals repeat the fit, and cannot repeat the constraints of your model. Use fit(), or "
                "solve(fit.market(...)) for a forecast without intervals."
            )
        return plan(self._problem, self._estimate, level, draws, seed, drift)

    @cached_property
    def _fitted_demand(self) -> list[Array]:
        years = enumerate(self._problem.years)
        return [self._problem.shares_in(at, self._estimate) * year.students for at, year in years]

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._problem.schools, name=name, copy=True)


def announced(fit: Fit) -> Fit:
    """Warn of all that the analyst should know before using the fit."""
    for note in fit.diagnosis.notes:
        warn(note)
    orders = np.ptp(np.log10(fit.gamma.to_numpy()))
    # Between groups the span means nothing, and a note has said so.
    if orders > _USABLE_ORDERS and not (fit.method != "nlp" and fit.diagnosis.groups.max() > 1):
        warn(f"γ spans {orders:.0f} orders of magnitude, more than data can support. A smaller prior_sd narrows it.")
    return fit
