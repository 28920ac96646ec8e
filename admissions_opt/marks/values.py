"""Conversions take one number, a list, a dict or a Series, and answer in kind."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..labels import Array, reject


class Values:
    """NaN passes through every conversion, so that a missing value stays missing."""

    def __init__(self, given: Any, what: str) -> None:
        self._given = pd.Series(given) if isinstance(given, Mapping) else given
        try:
            series = self._given if isinstance(self._given, pd.Series) else pd.Series(np.atleast_1d(given))
            self.numbers: Array = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be a number, or a list, dict or Series of numbers.") from None
        self.labels = series.index if series is self._given else pd.Index(series)
        self.reject(np.isnan(self.numbers) & series.notna().to_numpy(), f"{what} is not a number", "Correct it.")

    def reject(self, bad: Any, problem: str, fix: str) -> None:
        reject(bad, self.labels, problem, fix)

    def like(self, result: Array, name: str) -> Any:
        result = np.where(np.isnan(self.numbers), np.nan, result)
        if isinstance(self._given, pd.Series):
            return pd.Series(result, self._given.index, name=name)
        return result if np.ndim(self._given) else float(result[0])


def shares(given: Any) -> Values:
    values = Values(given, "The percentile")
    outside = (values.numbers < 0) | (values.numbers > 1)
    values.reject(outside, "The percentile is outside [0, 1]", "Give the share of students who score below.")
    return values
