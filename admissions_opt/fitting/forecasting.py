"""Next year's cutoffs."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from ..labels import Array, reindexed
from ..numeric.automatic import equilibrium_of
from .bootstrap import Bootstrap, cohort_shares, equilibrium_cutoffs
from .problem import Estimate


def forecast(bootstrap: Bootstrap, changes: tuple[Any, Any, Any], executor: Executor | None) -> pd.DataFrame:
    """`changes` are the capacity, the students and the covariates."""
    problem = bootstrap.problem
    market = problem.market(bootstrap.estimate, *changes)
    if market.students < 10:
        raise InputError("Intervals depend on how many students there are. Give capacity and students as head counts.")
    if bootstrap.drift == 0:
        warn(
            "These intervals assume that γ does not drift from year to year, so they are too narrow for a real market. "
            "Give `drift`, or use ao.forecast, whose intervals come from real errors."
        )
    expected = reindexed(equilibrium_of(market).to_frame(), problem.schools)
    refits = bootstrap.refits(executor)
    low, high = bootstrap.limits(
        bootstrap.run(partial(_next_year, bootstrap, changes), list(enumerate(refits)), executor)
    )
    cutoffs = expected["cutoff"].to_numpy()
    columns = {
        "cutoff": cutoffs,
        "cutoff_low": np.minimum(low, cutoffs),
        "cutoff_high": np.maximum(high, cutoffs),
        "demand": expected["demand"].to_numpy(),
        "capacity": expected["capacity"].to_numpy(),
    }
    return problem.frame(columns)


def _next_year(bootstrap: Bootstrap, changes: tuple[Any, Any, Any], numbered: tuple[int, Estimate]) -> Array:
    draw, refit = numbered
    problem, rng = bootstrap.problem, np.random.default_rng([bootstrap.seed, draw, 1])
    drifted = refit.log_gamma + bootstrap.drift * rng.standard_normal(len(refit.log_gamma))
    market = problem.market(replace(refit, log_gamma=drifted), *changes)
    cutoffs, family = equilibrium_cutoffs(problem, market), problem.family
    # A cohort that wants a school more than expected acts on the cutoffs as would fewer seats.
    luck = cohort_shares(family, market.oracle, cutoffs, market.students, rng) - family.shares(market.oracle, cutoffs)
    seats = reindexed(market.capacity, problem.schools)
    return equilibrium_cutoffs(
        problem, market.replace(capacity=np.maximum(seats - luck * market.students, seats / 1000))
    )
