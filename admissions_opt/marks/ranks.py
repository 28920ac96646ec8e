"""Cutoffs published as the rank of the last student admitted."""

from typing import overload

import pandas as pd

from ..labels import Array, number
from .values import ByLabel, Converted, Listed, Numbers, Values, shares


@overload
def from_ranks(ranks: float, cohort: float) -> float: ...
@overload
def from_ranks(ranks: Listed, cohort: float) -> Array: ...
@overload
def from_ranks(ranks: ByLabel, cohort: float) -> pd.Series: ...
def from_ranks(ranks: Numbers, cohort: float) -> Converted:
    """Turn the rank of the last student admitted into a cutoff: `1 - rank / cohort`.

    Parameters
    ----------
    ranks : float, sequence, dict or Series
        Closing ranks, where 1 is the best. A missing value stays missing.
    cohort : float
        How many students were ranked.

    Returns
    -------
    float, ndarray or Series
        The share of the cohort that ranks below each. A dict or Series gives a Series.

    Raises
    ------
    InputError
        If a rank is not a number from 1 to `cohort`.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> ao.marks.from_ranks({"North": 2_500, "South": 5_000}, cohort=10_000).to_dict()
    {'North': 0.75, 'South': 0.5}
    """
    size = number(cohort, "cohort", 1.0)
    values = Values(ranks, "The rank")
    values.reject(
        (values.numbers < 1) | (values.numbers > size),
        f"The rank is outside 1 to {size:,.10g}",
        "Rank 1 is the best, and the cohort is everyone who was ranked.",
    )
    return values.like(1 - values.numbers / size, "cutoff")


@overload
def to_ranks(cutoffs: float, cohort: float) -> float: ...
@overload
def to_ranks(cutoffs: Listed, cohort: float) -> Array: ...
@overload
def to_ranks(cutoffs: ByLabel, cohort: float) -> pd.Series: ...
def to_ranks(cutoffs: Numbers, cohort: float) -> Converted:
    """Turn a cutoff into the rank of the last student admitted, to the nearest whole number.

    Parameters
    ----------
    cutoffs : float, sequence, dict or Series
        Shares of the students, from 0 to 1. A missing value stays missing.
    cohort : float
        How many students were ranked.

    Returns
    -------
    float, ndarray or Series
        Ranks, where 1 is the best and 0 means that nobody is admitted. A dict or Series gives a Series.

    Raises
    ------
    InputError
        If a cutoff is not a number from 0 to 1.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> ao.marks.to_ranks(0.75, cohort=10_000)
    2500.0
    """
    values = shares(cutoffs)
    return values.like(((1 - values.numbers) * number(cohort, "cohort", 1.0)).round(), "rank")
