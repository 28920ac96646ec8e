"""How forecasts of past years compare with "same as last year"."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from ..forecasting.record import Backtest, same_rank
from ..settings import Settings
from .bootstrap import equilibrium_cutoffs
from .problem import Problem, pose
from .routes import estimate


def backtest(
    cutoffs: pd.DataFrame,
    demand: pd.DataFrame,
    students: Any = None,
    method: str = "auto",
    *,
    window: int | None = None,
    solver: Any = None,
    options: Any = None,
    tee: bool = False,
    time_limit: float | None = None,
    **choices: Any,
) -> Backtest:
    """Forecast each year's cutoffs from a fit to the years before it, or to the last `window` of them.

    A forecast knows its year's capacities, students and covariates. `choices` are those of `fit`. This tests a
    fitted γ held fixed. `forecasting.track_record` tests `forecast`, which does better on real markets.
    """
    settings = Settings(solver=solver, options=options, tee=tee, time_limit=time_limit)
    problem = pose(cutoffs, demand, students, settings, **choices)
    if len(problem.years) < 2:
        raise InputError("A backtest needs two years or more: DataFrames with a column for each year.")
    if window is not None and (not isinstance(window, int | np.integer) or window < 1):
        raise InputError(f"window is {window!r}. Give a whole number of years, at least 1.")
    if students is None or choices.get("capacity") is None:
        warn(
            "Without both capacity and students, each forecast takes them from the enrolments that it is to predict, "
            "which flatters the model. Give both."
        )
    for note in problem.diagnosis.notes:
        warn(note)
    spans = [slice(max(at - window, 0) if window else 0, at) for at in range(1, len(problem.years))]
    return Backtest(pd.concat([_forecast_after(problem, span, method) for span in spans]))


def _forecast_after(problem: Problem, span: slice, method: str) -> pd.DataFrame:
    covariates, year, previous = problem.covariates, problem.years[span.stop], problem.years[span.stop - 1]
    past = replace(problem, years=problem.years[span], covariates=replace(covariates, values=covariates.values[span]))
    known = pd.DataFrame(covariates.values[span.stop], problem.schools, covariates.names)
    market = past.market(estimate(past, method), year.capacity, year.students, known)
    forecast = equilibrium_cutoffs(problem, market)
    columns = {"year": year.label, "cutoff": year.cutoffs, "forecast": forecast, "last_year": previous.cutoffs}
    columns["same_rank"] = same_rank(previous.cutoffs, previous.students, year.students)
    return problem.frame(columns)[year.open & previous.open]
