"""The types of what users pass to `fit`, `backtest` and `InverseBlock.build`."""

from collections.abc import Callable, Hashable, Mapping
from typing import TypeAlias, TypedDict

import pandas as pd

from ..labels import Label, PerSchool
from ..oracles.base import Oracle

# One year's values, or a DataFrame with a row for each school and a column for each year.
PerSchoolAndYear: TypeAlias = PerSchool | pd.DataFrame
# One number, or one for each year.
PerYear: TypeAlias = float | Mapping[Label, float] | pd.Series
# A function of `gamma` and `outside`, or an oracle whose γ is to be replaced.
OracleSource: TypeAlias = Callable[..., Oracle] | Oracle
# A table with a row for each school and a column for each covariate, or one such table for each year.
CovariateTables: TypeAlias = pd.DataFrame | pd.Series | Mapping[Label, pd.DataFrame | pd.Series]
# New values for some covariates at some schools.
CovariateChanges: TypeAlias = pd.DataFrame | pd.Series | Mapping[Label, PerSchool]
# None stands for the one year of data that have no years.
YearLabel: TypeAlias = Hashable | None


class FitChoices(TypedDict, total=False):
    """The arguments of `fit` that `backtest` and `InverseBlock.build` take as further keywords."""

    capacity: PerSchoolAndYear | None
    oracle: OracleSource | None
    covariates: CovariateTables | None
    loss: str
    weights: PerSchoolAndYear | None
    demand_sd: float | None
    prior: PerSchool | None
    prior_sd: float | None
    cutoff_sd: PerSchool
