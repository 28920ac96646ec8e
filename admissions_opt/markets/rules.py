"""Rules that have prices of their own: quotas, bounds on cutoffs, and reserved seats."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array, PerSchool, align, is_labelled, number, positions, refuse_levers, reject, values_at
from ..oracles.algebra import Term, Terms
from ..oracles.base import Oracle


@dataclass(frozen=True)
class Limit:
    """weights · demand ≤ level."""

    name: str
    weights: Array
    level: Term


@dataclass(frozen=True)
class Bound:
    """lower ≤ cutoffs ≤ upper."""

    name: str
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Holding:
    """Seats held for one group at one school, both given by position."""

    name: str
    group: int
    school: int
    seats: Term
    hard: bool


@dataclass
class Provisions:
    """What a market's rules come to, in shares of the students. Every method works from these alone."""

    oracle: Oracle
    students: float
    capacity: Terms | Array
    limits: list[Limit] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)


class Rule(ABC):
    """A rule adds limits, bounds or holdings to a market's provisions."""

    name: str | None = None
    level: Any = None  # the number that a lever may move

    @abstractmethod
    def apply(self, provisions: Provisions, name: str) -> None: ...

    def at_level(self, level: Any) -> Self:
        """The same rule at another level, which may be a Pyomo expression."""
        other = copy.copy(self)
        other.level = level
        return other

    def typical_level(self, students: float) -> Any:
        """A level by which to scale the rule's equations while a lever moves it."""
        return self.level

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={self.name!r})"


class Quota(Rule):
    """At most `seats` students, in the market's unit, enrol in `schools` together.

    With `weights`, such as a cost for each student, the limit is on the weighted enrolment.
    """

    def __init__(
        self, schools: Iterable[Any], seats: float, weights: PerSchool = None, name: str | None = None
    ) -> None:
        self.schools = _school_list(schools, "A Quota")
        self.level = number(seats, "A Quota's seats")
        self.weights, self.name = weights, name

    @property
    def seats(self) -> float:
        return self.level

    def typical_level(self, students: float) -> float:
        return max(self.level, students / 100)

    def apply(self, provisions: Provisions, name: str) -> None:
        everyone = provisions.oracle.schools
        members = positions(self.schools, everyone, name)
        given: PerSchool = 1.0 if self.weights is None else self.weights
        if is_labelled(given):
            by_place = values_at(given, everyone, members, f"The weight in {name}")
            given = dict(zip(everyone[list(by_place)], by_place.values(), strict=True))
        own = align(given, everyone[members], f"The weight in {name}")
        reject(
            (own < 0) | np.isinf(own),
            everyone[members],
            f"The weight in {name} is not valid",
            "Give 0 or more.",
        )
        if not own.any():
            raise InputError(f"Every weight in {name} is 0, so it limits nothing. Drop the rule.")
        if provisions.students == 1 and self.weights is None and isinstance(self.level, float) and self.level >= 2:
            raise InputError(f"{name} looks like a head count, but the market is in shares. Give it as a share.")
        weights = np.zeros(len(everyone))
        weights[members] = own
        provisions.limits.append(Limit(name, weights, self.level / provisions.students))


class CutoffBounds(Rule):
    """Minimum and maximum cutoffs: one number for all schools, or a Series or dict for some.

    A binding minimum leaves seats empty. A binding maximum leaves demand above capacity.
    """

    def __init__(self, lower: PerSchool = None, upper: PerSchool = None, name: str | None = None) -> None:
        if lower is None and upper is None:
            raise InputError("CutoffBounds needs lower=, upper= or both.")
        refuse_levers(lower, "A CutoffBounds' lower")
        refuse_levers(upper, "A CutoffBounds' upper")
        self.lower, self.upper, self.name = lower, upper, name

    def apply(self, provisions: Provisions, name: str) -> None:
        schools, top = provisions.oracle.schools, provisions.oracle.top
        sides = []
        for given, default in ((self.lower, 0.0), (self.upper, top)):
            side = align(default if given is None else given, schools, name, default)
            reject(
                (side < 0) | (side > top),
                schools,
                f"{name} is outside [0, {top:g}]",
                "Give percentiles, 0-1.",
            )
            sides.append(side)
        provisions.bounds.append(Bound(name, *sides))


class Reserve(Rule):
    """A guarantee of seats for `group`, as `seats` or as a `share` of capacity, at each of `schools`.

    The group's cutoff drops below the school's only as far as it takes to fill the reserve. Seats that
    the group cannot fill return to everyone, or stay empty if `hard`. `seats` or `share` is one number,
    or a Series or dict by school.
    """

    def __init__(
        self,
        group: str,
        seats: PerSchool = None,
        share: PerSchool = None,
        schools: Iterable[Any] | None = None,
        hard: bool = False,
        name: str | None = None,
    ) -> None:
        if (seats is None) == (share is None):
            raise InputError("A Reserve needs either seats= or share=, and not both.")
        self.group, self.hard, self.name = group, hard, name
        self.is_share = seats is None
        self.schools = None if schools is None else _school_list(schools, "A Reserve")
        given = share if self.is_share else seats
        what, most = ("A Reserve's share", 1.0) if self.is_share else ("A Reserve's seats", np.inf)
        if is_labelled(given):
            self.level = {school: number(x, f"{what} at {school!r}", upper=most) for school, x in given.items()}
        else:
            self.level = number(given, what, upper=most)

    def levels(self, schools: pd.Index, name: str) -> dict[int, Term]:
        """The seats or share at each school that has the reserve, by position."""
        by_school = is_labelled(self.level)
        covered = self.schools or list(self.level.keys() if by_school else schools)
        places = positions(covered, schools, name)
        if not by_school:
            return dict.fromkeys(places.tolist(), self.level)
        given = values_at(self.level, schools, places, name)
        if missing := [school for school, place in zip(covered, places, strict=True) if place not in given]:
            raise InputError(f"{name} has no value for {name_some(missing)}. Give one for each of its schools.")
        return {place: given[place] for place in places.tolist()}

    def apply(self, provisions: Provisions, name: str) -> None:
        groups = [group.name for group in provisions.oracle.groups]
        if self.group not in groups:
            fix = f"The groups are {name_some(groups)}." if groups else "Build the market on StudentGroups([...])."
            raise InputError(f"{name} is for group {self.group!r}, which the market does not have. {fix}")
        for school, level in self.levels(provisions.oracle.schools, name).items():
            capacity = provisions.capacity[school]
            # Nothing needs holding at a school that is closed or has no limit.
            if not (isinstance(capacity, float) and capacity in (0, np.inf)):
                seats = level * capacity if self.is_share else level / provisions.students
                provisions.holdings.append(Holding(name, groups.index(self.group), school, seats, self.hard))


def _school_list(schools: Iterable[Any], what: str) -> list[Any]:
    if isinstance(schools, str) or not isinstance(schools, Iterable):
        raise InputError(f"{what} takes a list of schools, not {schools!r}. Put it in brackets.")
    listed = list(dict.fromkeys(schools))
    if not listed:
        raise InputError(f"{what} has no schools. Give at least one.")
    if all(isinstance(school, bool | np.bool_) for school in listed):
        raise InputError(f"{what} takes labels, not a mask. Pass market.schools[mask].")
    return listed
