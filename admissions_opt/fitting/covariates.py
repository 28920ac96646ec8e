"""What is known about each school, by year, as regressors of log γ."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array, align, reject
from .observations import Year


@dataclass(frozen=True)
class Covariates:
    """Coefficients here are per standard deviation, so that tuition in dollars does not upset a solver."""

    names: pd.Index
    schools: pd.Index
    values: Array  # by year, school and covariate, in the user's units
    spread: Array

    @property
    def latest(self) -> Array:
        return (self.values[-1] - self.values[-1].mean(axis=0)) / self.spread

    def shift(self, year: int) -> Array:
        """How far one year's covariates lie from the latest."""
        return (self.values[year] - self.values[-1]) / self.spread

    def change(self, new: Any) -> Array:
        """How far a what-if lies from the latest. It may name only the covariates and schools that change."""
        new = new.to_frame() if isinstance(new, pd.Series) else new
        if not isinstance(new, pd.DataFrame | Mapping):
            raise InputError('covariates must be a DataFrame, or a dict such as {"tuition": {school: value}}.')
        if unknown := [name for name in new if name not in self.names]:
            have = name_some(self.names) or "none: pass covariates= to fit"
            raise InputError(f"The fit has no covariate {name_some(unknown)}. It has {have}.")
        change = np.zeros(self.values[-1].shape)
        for name in new:
            column, values = self.names.get_loc(name), new[name]
            given = align(values.dropna() if isinstance(new, pd.DataFrame) else values, self.schools, name, np.nan)
            reject(np.isinf(given), self.schools, f"{name} is infinite", "Give a finite value.")
            change[:, column] = np.nan_to_num(given - self.values[-1, :, column])
        return change / self.spread


def read_covariates(given: Any, schools: pd.Index, years: list[Year]) -> Covariates:
    """`given` is a DataFrame by school, or a dict of them by year."""
    if given is None:
        return Covariates(pd.Index([]), schools, np.zeros((len(years), len(schools), 0)), np.ones(0))
    frames = [_frame(given, year) for year in years]
    names = frames[-1].columns
    if not names.is_unique or any(set(frame.columns) != set(names) for frame in frames):
        raise InputError("covariates needs the same columns in every year, each with a name of its own.")
    values = np.empty((len(years), len(schools), len(names)))
    for column, name in enumerate(names):
        rows = [_column(frame[name], schools, year) for frame, year in zip(frames, years, strict=True)]
        # A school keeps its nearest known value through the years in which it is absent.
        values[:, :, column] = pd.DataFrame(np.array(rows)).ffill().bfill()
        reject(np.isnan(values[0, :, column]), schools, f"The covariate {name!r} is missing", "Fill it in.")
    # What is the same for all of a year's schools cannot move their shares.
    varying = np.vstack([x[year.used] - x[year.used].mean(axis=0) for x, year in zip(values, years, strict=True)])
    spread = varying.std(axis=0)
    for count, name in enumerate(names, 1):
        constant = spread[count - 1] <= 1e-12 * np.abs(values[:, :, count - 1]).max()
        if constant or np.linalg.matrix_rank(varying[:, :count] / spread[:count], tol=1e-8) < count:
            raise InputError(
                f"The covariate {name!r} is the same at every school, or follows from the columns before it, "
                "so its effect cannot be told apart. Drop it."
            )
    return Covariates(names, schools, values, spread)


def _frame(given: Any, year: Year) -> pd.DataFrame:
    frame = given.get(year.label) if isinstance(given, Mapping) else given
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame) or frame.shape[1] == 0:
        raise InputError(
            f"{year.named('covariates')} must be a DataFrame with a row for each school and a column for each "
            "covariate. For covariates that change, give a dict of such frames by year."
        )
    return frame


def _column(column: pd.Series, schools: pd.Index, year: Year) -> Array:
    what = year.named(f"The covariate {column.name!r}")
    values = align(column.dropna(), schools, what, default=np.nan)
    reject(
        np.isinf(values) | (year.present & np.isnan(values)), schools, f"{what} is missing or infinite", "Fill it in."
    )
    return values
