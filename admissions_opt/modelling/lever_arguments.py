"""Check the levers that an analyst passes to `EquilibriumBlock.build`."""

from collections.abc import Mapping
from typing import TypeGuard

import numpy as np

from ..errors import InputError, name_some
from ..labels import PerSchool, is_labelled, positions
from ..markets.market import Market
from ..markets.rules import CutoffBounds
from ..oracles.algebra import Term
from .algebra import is_number
from .levers import Levers, Setting

# The rule that `min_cutoff` and `max_cutoff` add to the market.
CUTOFF_LEVERS = "cutoff levers"


def checked_levers(
    market: Market,
    capacity: PerSchool,
    gamma: PerSchool,
    levels: Mapping[str, PerSchool] | None,
    students: Term,
    bonus: Mapping[str, PerSchool] | None,
    min_cutoff: PerSchool,
    max_cutoff: PerSchool,
) -> tuple[Market, Levers]:
    """The levers, and the market with any rule that they need."""
    if gamma is not None and market.oracle.gamma is None:
        raise InputError(f"{type(market.oracle).__name__} has no γ to use as a lever. Use an MNL oracle.")
    levers = Levers(_by_position(capacity, market, "capacity"), _by_position(gamma, market, "gamma"))
    if levels is not None:
        levers.levels = _levels(levels, market)
    if students is not None:
        levers.others["students"] = _term(students, "number of students")
    if bonus is not None:
        for group, given in _bonuses(bonus, market).items():
            levers.others["bonus", group] = _setting(given, market, f"bonus of {group!r}")
    for side, given, what in ("lower", min_cutoff, "min_cutoff"), ("upper", max_cutoff, "max_cutoff"):
        if given is not None:
            levers.others[side, CUTOFF_LEVERS] = _setting(given, market, what)
    if min_cutoff is not None or max_cutoff is not None:
        market = market.replace(rules=[*market.rules, CutoffBounds(lower=0.0, name=CUTOFF_LEVERS)])
    return market, levers


def _is_by_label(given: PerSchool) -> TypeGuard[Mapping]:
    return is_labelled(given) or (hasattr(given, "is_indexed") and given.is_indexed())


def _setting(given: PerSchool, market: Market, what: str) -> Setting:
    is_by_school = _is_by_label(given) or isinstance(given, list | tuple | np.ndarray)
    return _by_position(given, market, what) if is_by_school else _term(given, what)


def _by_position(given: PerSchool, market: Market, what: str) -> dict[int, Term]:
    if given is None:
        return {}
    if _is_by_label(given):
        items = list(given.items())
    elif isinstance(given, list | tuple | np.ndarray) and len(given) == len(market.schools):
        items = list(zip(market.schools, given, strict=True))
    else:
        raise InputError(f"{what} must map schools to expressions: {{school: expression}}.")
    places = positions([school for school, _ in items], market.schools, what).tolist()
    return {c: _term(term, f"{what} of {school!r}") for c, (school, term) in zip(places, items, strict=True)}


def _levels(levels: Mapping[str, PerSchool], market: Market) -> dict[str, Term]:
    if not isinstance(levels, Mapping):
        raise InputError('levels must map the names of rules to expressions: levels={"name": expression}.')
    rules = dict(zip(market.rule_names, market.rules, strict=True))
    movable = [name for name, rule in rules.items() if rule.level is not None]
    if unknown := [name for name in levels if name not in movable]:
        fix = "Give the rule a name=, and use that."
        if any(name in rules for name in unknown):
            fix = "To move bounds on cutoffs, use build(market, min_cutoff=..., max_cutoff=...)."
        raise InputError(
            f"levels names {name_some(unknown)}, but the market's quotas and reserves are: "
            f"{name_some(movable) or 'none'}. {fix}"
        )
    return {
        name: {school: _term(term, name) for school, term in level.items()}
        if _is_by_label(level)
        else _term(level, name)
        for name, level in levels.items()
    }


def _bonuses(bonus: Mapping[str, PerSchool], market: Market) -> dict[str, PerSchool]:
    groups = [group.name for group in market.oracle.groups]
    if not groups:
        raise InputError("A bonus is for a group, and the market has none. Build it on StudentGroups([...]).")
    if not _is_by_label(bonus) or any(name not in groups for name, _ in bonus.items()):
        raise InputError(
            f"bonus must map groups to expressions: bonus={{{groups[0]!r}: expression}}. "
            f"The groups are {name_some(groups)}."
        )
    return dict(bonus.items())


def _term(term: Term, what: str) -> Term:
    if is_number(term):
        return float(term)
    if not (hasattr(term, "is_numeric_type") and term.is_numeric_type()):
        raise InputError(f"The {what} must be a number or a Pyomo expression, not {term!r}.")
    # No limit plus a lever is still no limit.
    unlimited = term.is_expression_type() and any(is_number(part) and part == np.inf for part in term.args)
    return np.inf if unlimited else term
