"""The equations that tie a block's demand, appeal and welfare to its cutoffs."""

from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

from ..errors import InputError
from ..labels import Array
from ..markets.conditions import SMALLEST_SCALE
from ..markets.market import Market
from ..markets.segments import group_shares
from ..memory import require_memory
from ..oracles.algebra import Terms
from ..oracles.base import Measure, Oracle
from .algebra import PyomoAlgebra
from .levers import Levers
from .tangent import BYTES_PER_TERM, tangent

# exact: true everywhere. local: algebraic where that is small enough, on the present piece. linear: a tangent.
Style = Literal["exact", "local", "linear"]
# Smooth demand is written as algebra up to this many terms. Solvers do better on tangents well before that.
_LARGEST_FORM, _LARGEST_QUICK_FORM = 60_000, 4000
_FORMS = {"demand": "formulate", "appeal": "formulate_appeal", "welfare": "formulate_welfare"}


def has_compact_form(oracle: Oracle) -> bool:
    limit = np.inf if oracle.piecewise_linear else _LARGEST_FORM
    return oracle.can("formulate") and oracle.form_size(exact=False) <= limit


def quickest_style(oracle: Oracle) -> Style:
    limit = max(_LARGEST_QUICK_FORM, oracle.piecewise_linear * len(oracle.schools) ** 2)
    return "local" if oracle.can("formulate") and oracle.form_size(exact=False) <= limit else "linear"


def require_room(oracle: Oracle, style: Style) -> None:
    count = len(oracle.schools)
    tangent_size = count if oracle.can("linearise") else count**2
    size = tangent_size if style == "linear" else oracle.form_size(style == "exact")
    require_memory(BYTES_PER_TERM * size, f"A Pyomo model of these {count:,} schools", 'Use method="auto".')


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

    def measured(segment: Oracle, cutoffs: Terms, measure: Measure) -> Terms:
        own_gamma = gamma and oracle.segment_gamma(segment, gamma)
        if style != "linear" and segment.can(_FORMS[measure]):
            terms = getattr(segment, _FORMS[measure])(algebra, cutoffs, own_gamma)
            return [terms] if measure == "welfare" else terms
        if style == "exact":
            raise InputError(
                f"{type(segment).__name__} has no algebraic form of {measure}, so only a local solve applies."
            )
        target.is_tangent = True
        return tangent(algebra, segment, measure, cutoffs, own_gamma)

    segments: list[tuple[Any, float, Terms]] = [(oracle, 1.0, [block.cutoff[school] for school in schools])]
    if oracle.groups:
        segments = [(g, share, [block.group_cutoff[g.name, c] for c in schools]) for g, share in group_shares(oracle)]

    def total(measure: Measure) -> Terms:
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
            own = [share * term for term in measured(group, cutoffs, "demand")]
            for row in link([block.group_demand[group.name, school] for school in schools], own):
                algebra.require(row)
        demand: Terms = [sum(block.group_demand[g.name, c] for g in oracle.groups) / students for c in schools]
    else:
        demand = total("demand")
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
