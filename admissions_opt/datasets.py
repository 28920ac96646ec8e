"""Markets that ship with the library. None of them is real."""

import numpy as np
import pandas as pd

from .markets.market import Market
from .oracles.single_score import SingleScoreMNL

__all__ = ["pallet_town", "synthetic_market"]


def pallet_town() -> Market:
    """The four-school example of Kapur's paper. Its cutoffs are 0.2, 0.3, 0.4 and 0.6."""
    gamma = pd.Series([2.0, 1.0, 3.0, 6.0], index=["A", "B", "C", "D"])
    return Market(SingleScoreMNL(gamma), [0.3, 0.1, 0.2, 0.2])


def synthetic_market(schools: int = 700, seed: int = 0) -> Market:
    """A synthetic national market: γ spans about five orders of magnitude, and seats exceed students by 3%."""
    rng = np.random.default_rng(seed)
    labels = [f"Synthetic {number:0{len(str(schools))}}" for number in range(1, schools + 1)]
    size = rng.normal(size=schools)
    seats = np.round(np.exp(6.6 + 0.9 * size)) + 20
    gamma = np.exp(size + 1.8 * rng.normal(size=schools))
    oracle = SingleScoreMNL(pd.Series(gamma / gamma.sum(), labels))
    return Market(oracle, seats, students=round(seats.sum() / 1.03))
