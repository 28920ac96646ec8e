"""How an oracle's students choose, for those who must say what its γ and its welfare mean."""

import numpy as np
import pandas as pd

from .base import Oracle


def chooser(oracle: Oracle) -> Oracle:
    """The model of choice, apart from any groups."""
    return getattr(oracle.groups[0], "oracle", oracle) if oracle.groups else oracle


def first_choices_of(oracle: Oracle) -> pd.Series | None:
    """The share of all students who put each school first. Where that is known, γ concerns only later choices."""
    if not oracle.groups:
        return getattr(oracle, "first_choices", None)
    shares = [getattr(getattr(group, "oracle", group), "first_choices", None) for group in oracle.groups]
    if any(share is None for share in shares):
        return None
    sizes = [group.size for group in oracle.groups]
    return pd.Series(np.average(np.array(shares), axis=0, weights=sizes), oracle.schools)
