"""Draw individual students from a continuum market, and estimate its cutoffs by matching them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..errors import InputError, name_some, warn
from ..labels import locate, number
from ..markets.market import Market
from ..markets.rules import Quota, Reserve, Rule
from ..memory import require_memory
from .applications import Applications
from .lottery import generator
from .matching import match
from .seats import require_countable

_BYTES_PER_APPLICATION = 120
_FEW_SEATS = 10


@dataclass(frozen=True, eq=False)
class SampledMarket:
    """Synthetic students, with the seats and rules of their market scaled to their number: what `match` takes."""

    applications: Applications
    capacity: pd.Series
    rules: tuple[Rule, ...]


def sample_market(market: Market, size: int, *, seed: int = 0) -> SampledMarket:
    """Draw `size` students. A fraction of a seat becomes a whole seat with that probability."""
    _check(market, size)
    return _draw(market, int(size), generator(seed, 3))


def estimate_cutoffs(
    market: Market, size: int = 10_000, *, samples: int = 20, level: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """The mean `cutoff` over `samples` matches of `size` students, with its `standard_error`, `lower` and `upper`.

    The interval covers sampling error. It leaves out the bias of a finite market, which only `size` reduces.
    """
    _check(market, size)
    _count(samples, "samples", 2)
    if number(level, "level", upper=1.0, strict=True) == 1:
        raise InputError("level must be below 1, such as 0.95.")
    seats = np.where(market.shares > 0, market.shares * size, np.inf)
    if (few := seats < _FEW_SEATS).any():
        warn(
            f"Among {int(size):,} students, {name_some(market.schools[few])} would have under {_FEW_SEATS} seats, "
            f"which biases the estimate. Raise size to {np.ceil(size * _FEW_SEATS / seats.min()):,.0f} or more."
        )
    rng, top = generator(seed, 3), market.oracle.top
    drawn = (_draw(market, int(size), rng) for _ in range(int(samples)))
    cutoffs = np.minimum([match(one.applications, one.capacity, rules=one.rules).cutoffs for one in drawn], top)
    mean, error = cutoffs.mean(axis=0), cutoffs.std(axis=0, ddof=1) / np.sqrt(samples)
    margin = stdtrit(samples - 1, (1 + level) / 2) * error
    lower, upper = np.maximum(mean - margin, 0), np.minimum(mean + margin, top)
    return pd.DataFrame({"cutoff": mean, "standard_error": error, "lower": lower, "upper": upper}, market.schools)


def _check(market: Market, size: int) -> None:
    if not isinstance(market, Market):
        raise InputError(f"Students are drawn from a Market, not {type(market).__name__}: ao.Market(oracle, capacity).")
    _count(size, "size", 1)
    require_countable(market.provisions)
    length = market.oracle.sample(100, np.random.default_rng(0)).choices.shape[1]
    what = f"{int(size):,} students with lists of {length:,} schools"
    require_memory(_BYTES_PER_APPLICATION * size * length, what, "Lower size.")


def _count(value: Any, what: str, least: int) -> None:
    if number(value, what, lower=least) != value or value % 1:
        raise InputError(f"{what} must be a whole number, not {value!r}.")


def _draw(market: Market, size: int, rng: np.random.Generator) -> SampledMarket:
    sample = market.oracle.sample(size, rng)
    student, place = np.nonzero(sample.choices >= 0)
    students, school = pd.RangeIndex(size, name="student"), sample.choices[student, place]
    found = Applications(students, market.schools, student, school, place + 1, sample.scores[student, place])
    groups = tuple(group.name for group in market.oracle.groups)
    if groups and sample.groups is not None:
        found = replace(found, groups=groups, group=locate(sample.groups, pd.Index(groups)))

    # Each school's remainder passes to the next, so the total is right to within a seat. A school's
    # reserves are rounded with its own offset, so they still fit inside its capacity.
    first = rng.uniform(1e-6, 1 - 1e-6)
    limited = np.where(np.isfinite(market.shares), market.shares * size, 0.0)
    offsets = (first + np.cumsum(limited) - limited) % 1

    def seats(share: Any, offset: Any = first) -> Any:
        return np.floor(share * size + offset)

    rules: list[Rule] = []
    for limit in market.provisions.limits:
        rules.append(
            Quota(market.schools[limit.weights > 0], seats(limit.level / limit.weights.max()), name=limit.name)
        )
    held = np.zeros(len(market.schools))
    reserves: dict[tuple[str, int, bool], dict[Any, float]] = {}
    for holding in market.provisions.holdings:
        before = held[holding.school]
        held[holding.school] += holding.seats
        by_school = reserves.setdefault((holding.name, holding.group, holding.hard), {})
        offset = offsets[holding.school]
        by_school[market.schools[holding.school]] = seats(held[holding.school], offset) - seats(before, offset)
    rules += [Reserve(groups[k], seats=own, hard=hard, name=name) for (name, k, hard), own in reserves.items()]
    return SampledMarket(found, pd.Series(seats(market.shares, offsets), market.schools, name="capacity"), tuple(rules))
