"""The ranking table: how strongly each school draws students, and whom it enrols."""

import numpy as np
import pandas as pd

from ..labels import Array, PerSchool
from ..oracles.choice_model import first_choices_of
from .situation import Situation, Source, ratio, situation_of

# Values that agree to this many decimals share a rank, so that rounding error does not split a tie.
_LOG_GAMMA_DECIMALS = 11
_SHARE_DECIMALS = 9


def ranking(source: Source, *, cutoffs: PerSchool | None = None) -> pd.DataFrame:
    """Rank the schools by how strongly they draw students, and say whom each enrols.

    Parameters
    ----------
    source : Equilibrium, Policy, Plan, Fit or Market
        A solved market, or a fit at the cutoffs that it was fitted to. A `Market` needs `cutoffs`.
    cutoffs : Series, dict or sequence, optional
        Cutoffs to use in place of the source's own. Capacities and rules then play no part.

    Returns
    -------
    DataFrame
        A row for each school, from the highest γ down, or from the highest cutoff if the oracle has no γ. With an
        oracle of first choices, whose γ concerns only later choices, they are in order of `first_choices`.

        - `rank`: 1 is first, and ties share a rank.
        - `first_choices`: how many put the school first, if the oracle knows that.
        - `gamma`, `cutoff`, `demand`: as in the market.
        - `true_yield`: of all the students who meet the cutoff, the share that enrol.
        - `mean_score`: the mean score in the class, before any bonus. It is NaN for an empty class.
        - `appeal`: the sum of those scores.

    Raises
    ------
    InputError
        If `source` is none of these, or is a `Market` with no `cutoffs`.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> table = ao.analysis.ranking(ao.solve(ao.datasets.pallet_town()))
    >>> table["true_yield"].round(3).to_dict()
    {'D': 0.5, 'C': 0.333, 'A': 0.375, 'B': 0.143}
    """
    situation = situation_of(source, cutoffs)
    market = situation.market
    demand = situation.total("demand")
    appeal = situation.total("appeal")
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
    first_choices = first_choices_of(market.oracle)
    if first_choices is not None:
        table.insert(0, "first_choices", first_choices.to_numpy() * market.students)
        keys = first_choices.round(_SHARE_DECIMALS)
    elif "gamma" in table:
        keys = table["gamma"].map(np.log).round(_LOG_GAMMA_DECIMALS)
    else:
        keys = table["cutoff"].round(_SHARE_DECIMALS)
    table.insert(0, "rank", keys.rank(method="min", ascending=False).astype(int))
    table = table.sort_values("rank", kind="stable")
    return table.rename_axis("school") if table.index.nlevels == 1 else table


def true_yield(situation: Situation) -> Array:
    """Of all the students who meet each school's cutoff, the share that enrol there."""
    qualified = [[part.share * part.above(score) for score in part.lowest_scores] for part in situation.segments]
    return ratio(situation.total("demand"), np.sum(qualified, axis=0))
