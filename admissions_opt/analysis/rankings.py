"""The ranking table: how strongly each school draws students, and whom it enrols."""

from typing import Any

import numpy as np
import pandas as pd

from ..labels import Array, PerSchool
from .situation import Situation, ratio, situation_of


def ranking(source: Any, *, cutoffs: PerSchool = None) -> pd.DataFrame:
    """Schools from the highest γ down, or from the highest cutoff if the oracle has no γ. Ties share a rank.

    `true_yield` is the share of all who meet the school's cutoff that enrol there. `appeal` is the sum of
    the scores in the class, before any bonus, and `mean_score` is their mean.
    """
    situation = situation_of(source, cutoffs)
    market = situation.market
    demand, appeal = situation.total("demand"), situation.total("appeal")
    columns = {
        "cutoff": situation.cutoffs,
        "demand": demand * market.students,
        "true_yield": true_yield(situation),
        "mean_score": ratio(appeal, demand),
        "appeal": appeal * market.students,
    }
    if market.oracle.gamma is not None:
        columns = {"gamma": market.oracle.gamma.to_numpy()} | columns
    table = pd.DataFrame(columns, market.schools)
    # Rounding error must not split a tie.
    keys = table["gamma"].map(np.log).round(11) if "gamma" in table else table["cutoff"].round(9)
    table.insert(0, "rank", keys.rank(method="min", ascending=False).astype(int))
    table = table.sort_values("rank", kind="stable")
    return table.rename_axis("school") if table.index.nlevels == 1 else table


def true_yield(situation: Situation) -> Array:
    qualified = [[part.share * part.above(score) for score in part.lowest_scores] for part in situation.segments]
    return ratio(situation.total("demand"), np.sum(qualified, axis=0))
