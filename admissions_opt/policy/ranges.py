"""Where the analyst's variables and levers can go, and how large a move in each is."""

from collections.abc import Iterator

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.base.var import VarData
from pyomo.repn import StandardRepn
from scipy import sparse

from ..errors import InputError
from ..labels import Array, Mask
from ..markets.market import Market
from ..modelling.algebra import bounds
from ..modelling.levers import Lever, values_today
from .levered import LeveredMarket
from .problem import Columns
from .terms import TermVector

# γ and the number of students must stay positive, so their levers stop at this share of today's value.
_LEAST_SHARE = 1e-6
# A bound such as 1e9 says nothing of a variable's size. This many times its start is the most that counts.
_WIDEST_RANGE = 1e3
# A school passes others in the order of cutoffs when its seats change by about this share.
_STRIDE = 0.25
_PROPAGATION_ROUNDS = 3
_WHOLE = 1e-9


def columns_for(
    variables: list[VarData],
    lower: Array,
    upper: Array,
    start: Array,
    switches: ComponentSet,
    functions: TermVector,
    limits: Array,
    markets: list[LeveredMarket],
) -> Columns:
    whole = np.array([not variable.is_continuous() for variable in variables], dtype=bool)
    for at in np.flatnonzero(whole).tolist():
        if not variables[at].is_integer():
            raise InputError(
                f"{variables[at].name} has the domain {variables[at].domain}, which has gaps. "
                "Use a variable of whole numbers, and multiply it by the step."
            )
    lower, upper = _rounded_inwards(lower, upper, whole)
    for at in np.flatnonzero(lower > upper).tolist():
        raise InputError(f"No value of {variables[at].name} lies within its bounds. Widen them.")
    first = functions.linear.shape[1] - len(variables)
    is_linear = np.diff(functions.linear[:, :first].indptr) == 0
    is_linear[functions.nonlinear_rows] = False
    matrix = functions.linear[is_linear][:, first:]
    least, most = _implied_bounds(matrix, (limits - functions.constant)[:, is_linear], lower, upper, whole)
    is_switch = np.array([variable in switches for variable in variables], dtype=bool)
    size, stride = _sizes(least, most, start, markets, first)
    return Columns(lower, upper, least, most, size, stride, whole, is_switch)


def settings_at_rest(market: Market, lever: Lever, parts: list[StandardRepn]) -> Iterator[tuple[VarData, float]]:
    """For each term that is linear in one variable, the value at which it leaves the market as it is."""
    for part, today in zip(parts, values_today(market, lever).tolist(), strict=True):
        if part.is_linear() and len(part.linear_vars) == 1 and today < np.inf:
            yield part.linear_vars[0], (today - part.constant) / part.linear_coefs[0]


def lever_limits(market: LeveredMarket, lower: Array, upper: Array) -> Iterator[tuple[int, float, float, str]]:
    """The terms that could leave the range in which they have a meaning: the place of each, that range, and a name."""
    terms = market.terms
    least, most = activity_range(terms.linear[:, terms.linear.shape[1] - len(lower) :], lower, upper)
    least, most = least + terms.constant, most + terms.constant
    expressions = [term for lever in market.levers for term in lever.terms]
    for at in terms.nonlinear_rows.tolist():
        least[at], most[at] = bounds(expressions[at])
    for lever, places in zip(market.levers, market.places, strict=True):
        is_positive = lever.kind in ("gamma", "students")
        floors = _LEAST_SHARE * values_today(market.market, lever) if is_positive else np.zeros(len(places))
        ceiling = _ceiling(market.market, lever)
        too_low = least[places] <= 0 if is_positive else least[places] < 0
        for k in np.flatnonzero(too_low | (most[places] > ceiling)).tolist():
            where = "" if lever.places is None else f" of {market.market.schools[lever.places[k]]!r}"
            floor = float(floors[k]) if too_low[k] else -np.inf
            yield int(places[k]), floor, ceiling, f"the range of the {lever.kind} lever{where}"


def activity_range(matrix: sparse.csr_array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the most that each row can come to."""
    entries = matrix.tocoo()
    ends = entries.data * np.array([lower[entries.col], upper[entries.col]])
    count = matrix.shape[0]
    least, most = (np.bincount(entries.row, end, count).astype(float) for end in (ends.min(axis=0), ends.max(axis=0)))
    return least, most


def _ceiling(market: Market, lever: Lever) -> float:
    if lever.kind == "level":
        rule = market.rules[market.rule_names.index(lever.parameter[1])]
        return 1.0 if getattr(rule, "is_share", False) else np.inf
    return {"bonus": 1.0, "lower": market.oracle.top, "upper": market.oracle.top}.get(lever.kind, np.inf)


def _implied_bounds(
    matrix: sparse.csr_array, limits: Array, lower: Array, upper: Array, whole: Mask
) -> tuple[Array, Array]:
    """Bound propagation, on every row written as Σ a x ≤ b."""
    entries = sparse.vstack([matrix, -matrix]).tocoo()
    row, column, coefficient = entries.row, entries.col, entries.data
    limit = np.concatenate([limits[1], -limits[0]])
    least, most = lower.copy(), upper.copy()
    for _ in range(_PROPAGATION_ROUNDS):
        smallest = coefficient * np.where(coefficient > 0, least[column], most[column])
        is_open = np.isinf(smallest)
        smallest[is_open] = 0.0
        others_are_open = np.bincount(row, is_open, len(limit))[row] > is_open
        others = np.bincount(row, smallest, len(limit))[row] - smallest
        implied = np.where(others_are_open, np.inf, limit[row] - others) / coefficient
        np.minimum.at(most, column[coefficient > 0], implied[coefficient > 0])
        np.maximum.at(least, column[coefficient < 0], implied[coefficient < 0])
        least, most = _rounded_inwards(least, most, whole)
        if (least > most).any():
            # The rows conflict, or rounding makes it seem so. The solvers will say which.
            return lower, upper
    return least, most


def _rounded_inwards(lower: Array, upper: Array, whole: Mask) -> tuple[Array, Array]:
    return np.where(whole, np.ceil(lower - _WHOLE), lower), np.where(whole, np.floor(upper + _WHOLE), upper)


def _sizes(least: Array, most: Array, start: Array, markets: list[LeveredMarket], first: int) -> tuple[Array, Array]:
    """Each variable's size and stride."""
    usual = np.maximum(np.abs(start), 1.0)
    useful = _WIDEST_RANGE * usual
    stride = np.full(len(start), np.inf)
    for market in markets:
        for lever, places in zip(market.levers, market.places, strict=True):
            if lever.kind in ("capacity", "students"):
                entries = market.terms.linear[places].tocoo()
                columns, slopes = entries.col - first, np.abs(entries.data)
                # No school needs more seats than there are students.
                usual[columns] = useful[columns] = market.market.students / slopes
                today = values_today(market.market, lever)[entries.row]
                np.minimum.at(stride, columns, np.where(today > 0, _STRIDE * today / slopes, np.inf))
    span = most - least
    size = np.where(np.isfinite(span) & (span > 0), np.minimum(span, useful), usual)
    return size, np.minimum(stride, size)
