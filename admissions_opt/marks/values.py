"""Conversions take one number, a list, a dict or a Series, and answer in kind."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from ..labels import Array, Label, Mask, is_labelled, reject

# A number gives a number, a list or an array gives an array, and a Series or a dict gives a Series.
Listed: TypeAlias = Sequence[float] | Array
ByLabel: TypeAlias = pd.Series | Mapping[Label, float]
Numbers: TypeAlias = float | Listed | ByLabel
Converted: TypeAlias = float | Array | pd.Series


class Values:
    """NaN passes through every conversion, so that a missing value stays missing."""

    def __init__(self, given: Numbers, what: str) -> None:
        self._is_labelled = is_labelled(given)
        try:
            series = pd.Series(given if self._is_labelled else np.atleast_1d(np.asanyarray(given)))
            self.numbers: Array = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be a number, or a list, dict or Series of numbers.") from None
        self._is_one_number = not self._is_labelled and np.asanyarray(given).ndim == 0
        # In messages, a value with no label stands for itself.
        self.labels = series.index if self._is_labelled else pd.Index(series)
        self.reject(np.isnan(self.numbers) & series.notna().to_numpy(), f"{what} is not a number", "Correct it.")

    def reject(self, bad: Mask, problem: str, fix: str) -> None:
        reject(bad, self.labels, problem, fix)

    def like(self, result: Array, name: str) -> Converted:
        """The result in the form that the input had."""
        result = np.where(np.isnan(self.numbers), np.nan, result)
        if self._is_labelled:
            return pd.Series(result, self.labels, name=name)
        return float(result[0]) if self._is_one_number else result


def shares(given: Numbers) -> Values:
    """Percentiles, checked to lie between 0 and 1."""
    values = Values(given, "The percentile")
    outside = (values.numbers < 0) | (values.numbers > 1)
    values.reject(outside, "The percentile is outside [0, 1]", "Give the share of students who score below.")
    return values
