"""The equations that tie a block's demand, appeal and welfare to its cutoffs."""

from collections.abc import Callable
from operator import mul
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from ..errors import InputError
from ..labels import Array
from ..markets.conditions import SMALLEST_SCALE
from ..markets.market import Market
from ..markets.segments import group_shares
from ..memory import require_memory
from ..oracles.algebra import Terms
from ..oracles.base import Oracle, moved
from ..oracles.failures import require_finite
from .algebra import PyomoAlgebra, is_number
from .levers import Levers

# exact: true everywhere. local: algebraic where that is small enough, on the present piece. linear: a tangent.
Style = Literal["exact", "local", "linear"]
# Smooth demand is written as algebra up to this many terms. Solvers do better on tangents well before that.
_LARGEST_FORM, _LARGEST_QUICK_FORM = 60_000, 4000
_FORMS = {"evaluate": "formulate", "appeal": "formulate_appeal", "welfare": "formulate_welfare"}


def has_compact_form(oracle: Oracle) -> bool:
    limit = np.inf if oracle.piecewise_linear else _LARGEST_FORM
    return oracle.can("formulate") and oracle.form_size(exact=False) <= limit


def quickest_style(oracle: Oracle) -> Style:
    limit = max(_LARGEST_QUICK_FORM, oracle.piecewise_linear * len(oracle.schools) ** 2)
    return "local" if oracle.can("formulate") and oracle.form_size(exact=False) <= limit else "linear"


def require_room(oracle: Oracle, style: Style) -> None:
    count = len(oracle.schools)
    size = count**2 if style == "linear" else oracle.form_size(style == "exact")
    require_memory(2000 * size, f"A Pyomo model of these {count:,} schools", 'Use method="auto".')


def write_demand(
    target: Any,
    block: Any,
    market: Market,
    levers: Levers,
    style: Style,
    tie_break: Array | None = None,
    fenced: bool = True,
) -> Terms:
    """Write to `target`, around the present values of `block`'s cutoffs. Return demand, in shares.

    `target.is_tangent` says afterwards whether any of it is only a linearisation.
    """
    oracle, students, schools = market.oracle, market.students, list(market.schools)
    if style == "local" and not has_compact_form(oracle):
        style = "linear"
    require_room(oracle, style)
    algebra = PyomoAlgebra(target, style == "exact", tie_break, fenced)
    gamma = levers.gamma_terms(market)
    target.is_tangent = False

    def measured(segment: Oracle, cutoffs: Terms, measure: str) -> Terms:
        own_gamma = gamma and oracle.segment_gamma(segment, gamma)
        if style != "linear" and segment.can(_FORMS[measure]):
            terms = getattr(segment, _FORMS[measure])(algebra, cutoffs, own_gamma)
            return [terms] if measure == "welfare" else terms
        if style == "exact":
            what = "demand" if measure == "evaluate" else measure
            raise InputError(
                f"{type(segment).__name__} has no algebraic form of {what}, so only a local solve applies."
            )
        target.is_tangent = True
        return _tangent(segment, measure, cutoffs, own_gamma)

    segments: list[tuple[Any, float, Terms]] = [(oracle, 1.0, [block.cutoff[school] for school in schools])]
    if oracle.groups:
        segments = [(g, share, [block.group_cutoff[g.name, c] for c in schools]) for g, share in group_shares(oracle)]

    def total(measure: str) -> Terms:
        parts = [[share * term for term in measured(part, cutoffs, measure)] for part, share, cutoffs in segments]
        return [sum(terms) for terms in zip(*parts, strict=True)]

    # Rows are relative to capacity, as the residual is.
    shares = np.where(market.shares > 0, market.shares, 1 / len(schools))
    units = np.clip(shares, 1e-3 / len(schools) if levers.capacity else SMALLEST_SCALE, 1.0).tolist()

    def link(variables: list[Any], terms: Terms) -> list[Any]:
        rows = zip(variables, terms, units, strict=True)
        return [(variable / students - term) / unit == 0 for variable, term, unit in rows]

    if oracle.groups:
        for group, share, cutoffs in segments:
            own = [share * term for term in measured(group, cutoffs, "evaluate")]
            for row in link([block.group_demand[group.name, school] for school in schools], own):
                algebra.require(row)
        demand: Terms = [sum(block.group_demand[g.name, c] for g in oracle.groups) / students for c in schools]
    else:
        demand = total("evaluate")
    if block.component("demand") is not None:
        target.balance = pyo.Constraint(block.schools)
        for school, row in zip(schools, link([block.demand[school] for school in schools], demand), strict=True):
            target.balance[school] = row
        demand = [block.demand[school] / students for school in schools]
    if block.component("appeal") is not None:
        for row in link([block.appeal[school] for school in schools], total("appeal")):
            algebra.require(row)
    if block.component("welfare") is not None:
        algebra.require(block.welfare == total("welfare")[0])
    return demand


def _tangent(oracle: Oracle, measure: str, cutoffs: Terms, gamma: Terms | None) -> Terms:
    def of(source: Oracle, at: Array) -> Array:
        return np.atleast_1d(getattr(source, measure)(at))

    here = np.clip([pyo.value(cutoff) for cutoff in cutoffs], 0.0, oracle.top)
    values = of(oracle, here)
    if measure == "evaluate":
        slopes = require_finite(oracle.differentiate(here), oracle, "Jacobian")
    else:
        steps = np.where(here + 1e-7 > oracle.top, -1e-7, 1e-7)
        slopes = _differences(lambda at: of(oracle, at), here, steps, list(range(len(here))))
    terms = []
    for constant, row in zip((values - slopes @ here).tolist(), slopes, strict=True):
        used = np.flatnonzero(row).tolist()
        linear = {"linear_coefs": row[used].tolist(), "linear_vars": [cutoffs[c] for c in used]}
        terms.append(LinearExpression(constant=constant, **linear))
    if gamma is not None:
        today = np.array([pyo.value(term) for term in gamma])
        moving = [c for c, term in enumerate(gamma) if not is_number(term)]
        changes = [gamma[c] - float(today[c]) for c in moving]
        by_gamma = _differences(lambda at: of(oracle.with_gamma(at), here), today, 1e-7 * today, moving)
        terms = [
            term + pyo.quicksum(map(mul, row, changes)) for term, row in zip(terms, by_gamma.tolist(), strict=True)
        ]
    return terms


def _differences(function: Callable[[Array], Array], at: Array, steps: Array, columns: list[int]) -> Array:
    base = function(at)
    return np.column_stack([(function(moved(at, c, at[c] + steps[c])) - base) / steps[c] for c in columns])
