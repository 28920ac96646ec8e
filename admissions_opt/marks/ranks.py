"""Cutoffs published as the rank of the last student admitted."""

from typing import Any

from ..labels import number
from .values import Values, shares


def from_ranks(ranks: Any, cohort: float) -> Any:
    """The share of the cohort that ranks below each rank, where 1 is the best."""
    size, values = number(cohort, "cohort", 1.0), Values(ranks, "The rank")
    values.reject(
        (values.numbers < 1) | (values.numbers > size),
        f"The rank is outside 1 to {size:,.10g}",
        "Rank 1 is the best, and the cohort is everyone who was ranked.",
    )
    return values.like(1 - values.numbers / size, "cutoff")


def to_ranks(cutoffs: Any, cohort: float) -> Any:
    """The rank of the last student above each cutoff, to the nearest whole number."""
    values = shares(cutoffs)
    return values.like(((1 - values.numbers) * number(cohort, "cohort", 1.0)).round(), "rank")
