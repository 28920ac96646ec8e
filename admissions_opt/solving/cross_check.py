"""Solve one market by every method that applies, side by side."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, SolveError
from ..labels import PerSchool
from ..markets.market import Market
from .entry import solve
from .methods import METHODS, obstacle


def cross_check(
    market: Market, *, methods: Iterable[str] | None = None, initial: PerSchool = None, time_limit: float | None = 60
) -> pd.DataFrame:
    """One row for each method. `distance` is the largest difference in cutoffs from the first that solved.

    A method that fails, or runs past `time_limit` seconds, is a row with the reason in `note`.
    """
    if not isinstance(market, Market):
        raise InputError(f"cross_check takes a Market, not {type(market).__name__}.")
    rows: dict[str, dict[str, Any]] = {}
    reference = None
    for method in [name for name in METHODS if not obstacle(name, market)] if methods is None else methods:
        started = time.perf_counter()
        try:
            result = solve(market, method, initial=initial, time_limit=time_limit)
        except SolveError as error:
            reason = str(error).splitlines()[0]
            row = {"solved": False, "residual": np.nan, "distance": np.nan, "solver": "", "note": reason}
        else:
            reference = result.cutoffs if reference is None else reference
            row = {"solved": True, "residual": result.residual, "distance": (result.cutoffs - reference).abs().max()}
            row |= {"solver": result.solver or "", "note": "not unique" if result.unique is False else ""}
        rows[method] = row | {"seconds": time.perf_counter() - started}
    columns = ["solved", "residual", "distance", "seconds", "solver", "note"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="method"), columns)
