"""Solve one market by every method that applies, side by side."""

import time
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import InputError, SolveError
from ..labels import PerSchool
from ..markets.market import Market
from .entry import solve
from .methods import METHODS, obstacle

# With no constraints of the user's, the variational inequality is solved as the complementarity problem.
_SAME_COMPUTATION = {"vi": "ncp", "ncp": "vi"}


def cross_check(
    market: Market, *, methods: Iterable[str] | None = None, initial: PerSchool = None, time_limit: float | None = 60
) -> pd.DataFrame:
    """Solve a market by several methods, and compare their answers.

    Parameters
    ----------
    methods
        By default, every method that applies.
    initial
        The cutoffs from which each starts.
    time_limit
        Seconds for each.

    Returns
    -------
    DataFrame
        A row for each method. `distance` is the largest difference in cutoffs from the first that solved. A method
        that fails or runs out of time has the reason in `note`. `independent` is False for a method that repeats the
        computation of an earlier row, as `vi` does that of `ncp`: its agreement confirms nothing.
    """
    if not isinstance(market, Market):
        raise InputError(f"cross_check takes a Market, not {type(market).__name__}.")
    rows: dict[str, dict[str, object]] = {}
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
        twin = _SAME_COMPUTATION.get(method)
        if twin in rows and row["solved"]:
            row["note"] = f"repeats {twin}"
        rows[method] = row | {"seconds": time.perf_counter() - started, "independent": twin not in rows}
    columns = ["solved", "residual", "distance", "seconds", "solver", "note", "independent"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="method"), columns)
