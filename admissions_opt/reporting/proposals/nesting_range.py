"""How a policy fares under other values of a nested logit's nesting, which one year's data cannot tell apart."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ... import prose
from ...errors import AdmissionsError, AdmissionsWarning
from ...fitting.estimation import fit
from ...markets.market import Market
from ...oracles.base import Oracle
from ...oracles.choice_model import chooser
from ...oracles.groups import Group, StudentGroups
from ...oracles.logit.nested_logit import NestedLogit
from ...solving.entry import solve
from ..cells import Column, numbers, words
from ..document import Block, Section, TableBlock, Text
from .change_sections import outcome_columns
from .effects import Effects

NESTINGS = (0.0, 0.25, 0.5, 0.75)
_WITHIN = "Of the change in enrolment at other schools, the part that falls in the nests where seats change."
_NOBODY = 1e-7  # as a share of the students


def nesting_sections(effects: Effects, goal_columns: Callable[[list[Effects]], list[Column]]) -> list[Section]:
    """One section, if the market's students choose by nested logit."""
    oracle = chooser(effects.before.market.oracle)
    nests = getattr(oracle, "nests", None)
    if nests is None:
        return []
    assumed = vars(oracle)["nesting"]
    outcomes = {}
    failed = []
    for nesting in sorted({assumed, *NESTINGS}):
        try:
            if nesting == assumed:
                outcomes[f"{nesting:g}, as assumed"] = effects
            else:
                outcomes[f"{nesting:g}"] = _with_nesting(effects, nests, nesting)
        except AdmissionsError:
            failed.append(f"{nesting:g}")
    solved = list(outcomes.values())
    nearby = [_share_nearby(outcome, nests) for outcome in solved]
    columns = [
        words("Nesting", outcomes),
        *outcome_columns(solved, effects.students),
        *goal_columns(solved),
        numbers("Within the nests", nearby, prose.percent, _WITHIN),
    ]
    text = (
        "The nesting says how far students keep to their nest when seats change. At 0 they pay it no heed. Today's "
        "figures fit every value equally well, so each row fits the model again, and sets the same plan against "
        "changing nothing. Trust only what holds in every row."
    )
    blocks: list[Block] = [Text(text), TableBlock("nestings", "nestings", columns)]
    if failed:
        blocks.append(
            Text(f"The market could not be fitted and solved at a nesting of {' or '.join(failed)}.", "caution")
        )
    return [Section("nesting", "Other nestings", "If students keep to their nests more, or less", blocks)]


def _with_nesting(effects: Effects, nests: pd.Series, nesting: float) -> Effects:
    # A school that the policy opens has no demand today, so its γ is matched at the cutoff that it will have.
    cutoffs = np.minimum(np.where(effects.seats_before > 0, effects.before.cutoffs, effects.after.cutoffs), 1.0)

    def refitted(oracle: Oracle, today: Oracle) -> Oracle:
        """Any change that the policy makes in γ is kept, in proportion."""
        observed = pd.Series(cutoffs, effects.schools)
        family = partial(NestedLogit, nests=nests, nesting=nesting)
        with warnings.catch_warnings(action="ignore", category=AdmissionsWarning):
            fitted = fit(observed, today.demand(observed), 1.0, oracle=family).oracle
        return fitted.with_gamma(np.asarray(fitted.gamma) * np.asarray(oracle.gamma) / np.asarray(today.gamma))

    def rebuilt(market: Market) -> Market:
        today = effects.before.market.oracle
        if not today.groups:
            return market.replace(oracle=refitted(market.oracle, today))
        groups = [
            Group(own.name, refitted(own.oracle, old.oracle), own.size, pd.Series(own.below, own.knots), own.bonus)
            for own, old in zip(market.oracle.groups, today.groups, strict=True)
        ]
        return market.replace(oracle=StudentGroups(groups))

    return Effects(solve(rebuilt(effects.before.market)), solve(rebuilt(effects.after.market)), effects.name)


def _share_nearby(effects: Effects, nests: pd.Series) -> float:
    """Of the change in enrolment at schools that keep their seats, the part in nests where some school's change."""
    is_changed = effects.seat_change != 0
    moved = np.abs((effects.after.demand - effects.before.demand).to_numpy()) * ~is_changed
    nest = pd.factorize(nests)[0]
    is_noticeable = moved.sum() > _NOBODY * effects.students
    return float(moved[np.isin(nest, nest[is_changed])].sum() / moved.sum()) if is_noticeable else np.nan
