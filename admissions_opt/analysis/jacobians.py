"""Derivatives labelled by school: at fixed cutoffs, and at equilibrium."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from ..errors import SolveError, name_some, warn
from ..labels import Array, PerSchool
from ..markets.conditions import TOLERANCE
from ..markets.parameters import seat_slopes
from ..markets.results import Equilibrium
from ..memory import require_memory
from ..oracles.base import Measure
from ..settings import choose
from .implicit import Linearisation
from .situation import Situation, equilibrium_of, situation_of
from .slopes import Ties, gamma_effects

_SIDES = {"increase": 1.0, "decrease": -1.0}
_ROUNDING = 5e-12  # as an elasticity
_NOT_DETERMINED = (
    "a school is closed, or the prices are not determined there, as when a quota equals the sum of its schools' "
    "capacities. Solve the market after a small change, and compare the two."
)


def jacobian(source: Any, of: str, wrt: str, *, cutoffs: PerSchool = None, side: str = "increase") -> pd.DataFrame:
    """∂ `of`[row] / ∂ `wrt`[column] when no other cutoff responds.

    `of` is "demand" or "appeal", and `wrt` is "cutoff" or "gamma". Where cutoffs tie, a column is the
    derivative on the given `side`, a warning says so, and `.attrs["one_sided"]` lists those columns.
    """
    choose(of, ("demand", "appeal"), "quantity")
    choose(wrt, ("cutoff", "gamma"), "parameter")
    choose(side, tuple(_SIDES), "side")
    situation = situation_of(source, cutoffs)
    market = situation.market
    _require_memory(situation)
    measure = cast(Measure, of)
    if wrt == "gamma":
        slopes = gamma_effects(situation, measure).sum(axis=0) / np.asarray(market.oracle.gamma)
        one_sided = np.zeros(len(slopes), dtype=bool)
    else:
        ties = [Ties(segment) for segment in situation.segments]
        slopes, one_sided = _on_side(lambda sign: _by_cutoff(situation, ties, measure, sign), side, any(ties))
    return _labelled(slopes * market.students, market.schools, market.schools, one_sided, wrt, side)


def equilibrium_jacobian(result: Any, of: str, wrt: str, *, side: str = "increase") -> Any:
    """∂ `of`[row] / ∂ `wrt`[column] when every cutoff moves to the new equilibrium.

    `of` is "cutoff", "demand" or "appeal". `wrt` is "gamma", "capacity" or "students", which gives a Series.
    At ties and knife edges, a column is the derivative on the given `side`, a warning says so, and
    `.attrs["one_sided"]` lists those columns.
    """
    choose(of, ("cutoff", "demand", "appeal"), "quantity")
    choose(wrt, ("gamma", "capacity", "students"), "parameter")
    choose(side, tuple(_SIDES), "side")
    result = equilibrium_of(result)
    result.conditions.require_derivatives()
    situation, market = situation_of(result), result.market
    _require_memory(situation)
    seats, demand, units = _pushes(result, situation, wrt)
    direct: Any = 0.0
    if of != "cutoff" and wrt == "gamma":
        direct = (demand if of == "demand" else gamma_effects(situation, "appeal")).sum(axis=0)
    elif of != "cutoff" and wrt == "students":
        direct = situation.total(of)[:, None]
    sizes = 1.0 if of == "cutoff" else np.maximum(result.point.demand, 1e-12)[:, None]
    linear = Linearisation(result)

    def elasticities(sign: float) -> Array:
        values = (direct + sign * linear.response(of, sign * seats, sign * demand)) / sizes
        if wrt == "capacity":
            values[:, market.shares == 0] = np.nan
        return np.where(np.abs(values) < _ROUNDING, 0.0, values)

    values, one_sided = _on_side(elasticities, side, linear.has_kinks)
    columns = pd.Index(["students"]) if wrt == "students" else market.schools
    if (missing := np.isnan(values).any(axis=0)).all():
        raise SolveError(f"No derivative in {wrt} was found: {_NOT_DETERMINED}")
    if missing.any():
        warn(f"The derivative in the {wrt} of {name_some(columns[missing])} is NaN: {_NOT_DETERMINED}")
    values = values * sizes * (1.0 if of == "cutoff" else market.students) / units
    table = _labelled(values, market.schools, columns, one_sided, wrt, side)
    return table["students"] if wrt == "students" else table


def _by_cutoff(situation: Situation, ties: list[Ties], of: Measure, sign: float) -> Array:
    cutoffs, size = situation.cutoffs, len(situation.cutoffs)
    # At an end of the scale there is only one way to go.
    signs = np.where(
        cutoffs <= TOLERANCE, 1.0, np.where(cutoffs >= situation.market.oracle.top - TOLERANCE, -1.0, sign)
    )
    slopes = np.zeros((size, size))
    for part in ties:
        # A group's cutoff that a reserve has lowered does not follow the school's.
        movements = np.diag(signs * (part.segment.cutoffs >= cutoffs - TOLERANCE))
        batches = defaultdict(list)
        for school, movement in enumerate(movements):
            batches[part.order(movement).tobytes()].append(school)
        for schools in batches.values():
            slopes[:, schools] += part.response(of, part.order(movements[schools[0]]), movements[:, schools])
    return slopes * signs + 0.0


def _pushes(result: Equilibrium, situation: Situation, wrt: str) -> tuple[Array, Array, Array]:
    """What each column does to the seats and to demand at fixed cutoffs, and how much of `wrt` it stands for."""
    conditions, market = result.conditions, result.market
    size = len(market.schools)
    count = 1 if wrt == "students" else size
    if wrt == "gamma":
        seats = np.zeros((len(conditions.scale), count))
        return seats, gamma_effects(situation, "demand"), np.asarray(market.oracle.gamma)
    units = market.students * (np.ones(1) if wrt == "students" else conditions.scale[conditions.own])
    return seat_slopes(conditions, wrt) @ np.diag(units), np.zeros((len(situation.segments), size, count)), units


def _on_side(derivative: Callable[[float], Array], side: str, has_kinks: bool) -> tuple[Array, Any]:
    """The derivative on one side, and the columns in which the other side differs."""
    wanted = derivative(_SIDES[side])
    if not has_kinks:
        return wanted, np.zeros(wanted.shape[1], dtype=bool)
    agree = np.abs(derivative(-_SIDES[side]) - wanted) <= 1e-6 * np.abs(wanted).max(axis=0) + 1e-9
    return wanted, ~agree.all(axis=0) & ~np.isnan(wanted).any(axis=0)


def _labelled(values: Array, rows: pd.Index, columns: pd.Index, one_sided: Any, wrt: str, side: str) -> pd.DataFrame:
    table = pd.DataFrame(values, rows, columns)
    table.attrs["one_sided"] = columns[one_sided].tolist()
    if one_sided.any():
        what = "the number of students" if wrt == "students" else f"the {wrt} of {name_some(columns[one_sided])}"
        other = next(name for name in _SIDES if name != side)
        warn(
            f"The derivative in {what} is one-sided: cutoffs tie, or a school or rule is on the edge of binding. "
            f'These values are for a small {side}; pass side="{other}" for the other.'
        )
    return table


def _require_memory(situation: Situation) -> None:
    size = len(situation.cutoffs)
    needed = 8 * size**2 * (10 + 5 * len(situation.segments))
    require_memory(needed, f"A Jacobian for {size:,} schools", "Solve the market after a small change, and compare.")
