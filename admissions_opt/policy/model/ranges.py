"""Where the analyst's variables and levers can go, and how large a move in each is.

The searches scale every step by these sizes, so that a model behaves alike whether it counts seats or shares.
"""

from collections.abc import Iterator

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.base.var import VarData
from pyomo.repn import StandardRepn
from scipy import sparse

from ...errors import InputError
from ...labels import Array, Mask, Positions
from ...modelling.forms.pyomo_algebra import bounds
from ...modelling.levers import Lever
from ..reduced.levered import LeveredMarket
from ..reduced.reduced_problem import Columns
from ..reduced.terms import TermVector
from ..tolerances import WHOLE_BOUND_TOLERANCE

# γ and the number of students must stay positive, so their levers stop at this share of today's value.
_POSITIVE_LEVER_SHARE_MIN = 1e-6
# A bound such as 1e9 says nothing of a variable's size. This many times its start is the most that counts.
_SIZE_FACTOR_MAX = 1e3
# A school passes others in the order of cutoffs when its seats change by about this share.
_TANGENT_RANGE_SHARE = 0.25
_PROPAGATION_ITERATIONS = 3


def columns_for(
    variables: list[VarData],
    lower: Array,
    upper: Array,
    start: Array,
    switches: ComponentSet,
    functions: TermVector,
    row_lower: Array,
    row_upper: Array,
    markets: list[LeveredMarket],
) -> Columns:
    """Describe the variables, given their declared bounds. Raises InputError if a domain is empty or has gaps."""
    is_whole = np.array([not variable.is_continuous() for variable in variables], dtype=bool)
    for at in np.flatnonzero(is_whole).tolist():
        if not variables[at].is_integer():
            raise InputError(
                f"{variables[at].name} has the domain {variables[at].domain}, which has gaps. "
                "Use a variable of whole numbers, and multiply it by the step."
            )
    lower, upper = rounded_inwards(lower, upper, is_whole)
    empty = np.flatnonzero(lower > upper).tolist()
    if empty:
        raise InputError(f"No value of {variables[empty[0]].name} lies within its bounds. Widen them.")

    output_count = functions.linear.shape[1] - len(variables)
    is_linear = ~functions.nonlinear_constraints(output_count)
    matrix = functions.linear[is_linear][:, output_count:]
    linear_lower = (row_lower - functions.constant)[is_linear]
    linear_upper = (row_upper - functions.constant)[is_linear]
    implied_lower, implied_upper = _implied_bounds(matrix, linear_lower, linear_upper, lower, upper, is_whole)
    size, tangent_range = _sizes(implied_upper - implied_lower, start, markets, output_count)
    is_switch = np.array([variable in switches for variable in variables], dtype=bool)
    return Columns(lower, upper, implied_lower, implied_upper, size, tangent_range, is_whole, is_switch)


def settings_at_rest(lever: Lever, parts: list[StandardRepn]) -> Iterator[tuple[VarData, float]]:
    """For each term that is linear in one variable, the value at which it leaves the market as it is."""
    for part, today in zip(parts, lever.at_rest().tolist(), strict=True):
        if part.is_linear() and len(part.linear_vars) == 1 and today < np.inf:
            yield part.linear_vars[0], (today - part.constant) / part.linear_coefs[0]


def lever_limits(market: LeveredMarket, lower: Array, upper: Array) -> Iterator[tuple[int, float, float, str]]:
    """The terms that could leave the range in which they have a meaning: the place of each, that range, and a name."""
    lowest, highest = _term_ranges(market, lower, upper)
    for lever, places in zip(market.levers, market.places, strict=True):
        if lever.kind.must_be_positive:
            floors = _POSITIVE_LEVER_SHARE_MIN * lever.at_rest()
            too_low = lowest[places] <= 0
        else:
            floors = np.zeros(len(places))
            too_low = lowest[places] < 0
        ceiling = lever.kind.ceiling
        too_high = highest[places] > ceiling
        for k in np.flatnonzero(too_low | too_high).tolist():
            where = "" if lever.places is None else f" of {market.market.schools[lever.places[k]]!r}"
            floor = float(floors[k]) if too_low[k] else -np.inf
            yield int(places[k]), floor, ceiling, f"the range of the {lever.kind.name} lever{where}"


def activity_range(matrix: sparse.csr_array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the most that each row can come to, with the variables between these bounds."""
    entries = matrix.tocoo()
    at_lower = entries.data * lower[entries.col]
    at_upper = entries.data * upper[entries.col]
    row_count = matrix.shape[0]
    lowest = np.bincount(entries.row, np.minimum(at_lower, at_upper), row_count)
    highest = np.bincount(entries.row, np.maximum(at_lower, at_upper), row_count)
    return lowest.astype(float), highest.astype(float)


def _term_ranges(market: LeveredMarket, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the most that each term of the market's levers can come to."""
    terms = market.terms
    output_count = terms.linear.shape[1] - len(lower)
    lowest, highest = activity_range(terms.linear[:, output_count:], lower, upper)
    lowest += terms.constant
    highest += terms.constant
    expressions = [term for lever in market.levers for term in lever.terms]
    for at in terms.nonlinear_rows.tolist():
        lowest[at], highest[at] = bounds(expressions[at])
    return lowest, highest


def _implied_bounds(
    matrix: sparse.csr_array, row_lower: Array, row_upper: Array, lower: Array, upper: Array, is_whole: Mask
) -> tuple[Array, Array]:
    """Bound propagation: in a row Σ a x ≤ b, each term is at most b less the least that the others can add."""
    limit = np.concatenate([row_upper, -row_lower])
    is_limited = np.isfinite(limit)
    entries = sparse.vstack([matrix, -matrix], format="csr")[is_limited].tocoo()
    limit = limit[is_limited]
    row = entries.row
    column = entries.col
    coefficient = entries.data
    is_positive = coefficient > 0
    is_negative = coefficient < 0
    implied_lower = lower.copy()
    implied_upper = upper.copy()
    for _ in range(_PROPAGATION_ITERATIONS):
        smallest = coefficient * np.where(is_positive, implied_lower[column], implied_upper[column])
        implied = (limit[row] - _sums_of_others(smallest, row, len(limit))) / coefficient
        np.minimum.at(implied_upper, column[is_positive], implied[is_positive])
        np.maximum.at(implied_lower, column[is_negative], implied[is_negative])
        implied_lower, implied_upper = rounded_inwards(implied_lower, implied_upper, is_whole)
        if (implied_lower > implied_upper).any():
            # The constraints conflict, or rounding makes it seem so. The solvers will say which.
            return lower, upper
    return implied_lower, implied_upper


def _sums_of_others(terms: Array, row: Positions, row_count: int) -> Array:
    """For each term, the sum of the others in its row. Terms may be −∞.

    A term that dwarfs the rest cannot be taken back out of their sum, so each constraint's largest is kept apart.
    """
    by_size = np.lexsort((-np.abs(terms), row))
    is_largest = np.zeros(len(terms), dtype=bool)
    is_largest[by_size[np.diff(row[by_size], prepend=-1) > 0]] = True
    largest = np.bincount(row[is_largest], terms[is_largest], row_count)[row]
    rest = np.bincount(row[~is_largest], terms[~is_largest], row_count)[row]
    # If one of the rest is infinite then so is the largest, and the sum is infinite without it.
    own = np.where(np.isinf(terms), 0.0, terms)
    return np.where(is_largest, rest, largest + (rest - own))


def rounded_inwards(lower: Array, upper: Array, is_whole: Mask) -> tuple[Array, Array]:
    lower = np.where(is_whole, np.ceil(lower - WHOLE_BOUND_TOLERANCE), lower)
    upper = np.where(is_whole, np.floor(upper + WHOLE_BOUND_TOLERANCE), upper)
    return lower, upper


def _sizes(span: Array, start: Array, markets: list[LeveredMarket], output_count: int) -> tuple[Array, Array]:
    """Each variable's `size` and `tangent_range`, as Columns defines them."""
    size_if_unbounded = np.maximum(np.abs(start), 1.0)
    size_max = _SIZE_FACTOR_MAX * size_if_unbounded
    tangent_range = np.full(len(start), np.inf)
    for market in markets:
        for lever, places in zip(market.levers, market.places, strict=True):
            if not lever.kind.counts_students:
                continue
            entries = market.terms.linear[places].tocoo()
            columns = entries.col - output_count
            derivatives = np.abs(entries.data)
            # No school needs more seats than there are students.
            room_for_everyone = market.market.students / derivatives
            size_if_unbounded[columns] = room_for_everyone
            size_max[columns] = room_for_everyone
            today = lever.at_rest()[entries.row]
            np.minimum.at(
                tangent_range, columns, np.where(today > 0, _TANGENT_RANGE_SHARE * today / derivatives, np.inf)
            )
    has_span = np.isfinite(span) & (span > 0)
    size = np.where(has_span, np.minimum(span, size_max), size_if_unbounded)
    return size, np.minimum(tangent_range, size)
