"""A market: demand, seats, a number of students, and rules."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array, PerSchool, align, number, reject
from ..oracles.base import Oracle
from .rules import Provisions, Rule


class Market:
    """`capacity` is in the unit of `students`: head counts, or shares if `students` is 1.

    A capacity of 0 closes a school, and `inf` lifts its limit. A market does not change once built:
    `replace` makes a new one.
    """

    def __init__(self, oracle: Oracle, capacity: PerSchool, students: float = 1.0, rules: Iterable[Rule] = ()) -> None:
        if not isinstance(oracle, Oracle):
            raise InputError(
                f"A Market starts with a demand oracle, not {type(oracle).__name__}. "
                "Pass SingleScoreMNL(gamma), or FunctionOracle(function, schools)."
            )
        self._oracle = oracle
        self._students = number(students, "students", strict=True)
        self._seats = align(capacity, oracle.schools, "capacity")
        reject(self._seats < 0, self.schools, "capacity is negative", "Give 0 for a closed school.")
        if self._students == 1:
            _reject_head_counts(self._seats, self.schools)
        self._rules = (rules,) if isinstance(rules, Rule) else tuple(rules or ())
        self.rule_names = _names(self._rules)
        self.shares: Array = self._seats / self._students
        self.shares.flags.writeable = False
        self.provisions = Provisions(oracle, self._students, self.shares)
        for rule, name in zip(self._rules, self.rule_names, strict=True):
            rule.apply(self.provisions, name)
        self._check_provisions()

    @property
    def oracle(self) -> Oracle:
        return self._oracle

    @property
    def schools(self) -> pd.Index:
        return self._oracle.schools

    @property
    def capacity(self) -> pd.Series:
        return pd.Series(self._seats, self.schools, name="capacity", copy=True)

    @property
    def students(self) -> float:
        return self._students

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self._rules

    def replace(
        self,
        *,
        oracle: Oracle | None = None,
        gamma: PerSchool = None,
        capacity: PerSchool = None,
        students: float | None = None,
        rules: Iterable[Rule] | None = None,
    ) -> "Market":
        """A changed copy. `gamma` and `capacity` may name only the schools that change."""
        oracle = self.oracle if oracle is None else oracle
        if gamma is not None:
            oracle = oracle.with_gamma(gamma if oracle.gamma is None else _updated(oracle.gamma, gamma, "gamma"))
        return Market(
            oracle,
            self.capacity if capacity is None else _updated(self.capacity, capacity, "capacity"),
            self.students if students is None else students,
            self.rules if rules is None else rules,
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "Market":
        # Cloning a Pyomo model must not copy an oracle, which may hold anything.
        return self

    def __repr__(self) -> str:
        return (
            f"Market({self.oracle!r}, seats={self._seats.sum():,.10g}, students={self.students:,.10g}, "
            f"rules={self.rule_names})"
        )

    def _check_provisions(self) -> None:
        if bounds := self.provisions.bounds:
            crossed = np.max([b.lower for b in bounds], axis=0) > np.min([b.upper for b in bounds], axis=0)
            reject(crossed, self.schools, "The minimum cutoff is above the maximum", "Change one of them.")
        if holdings := self.provisions.holdings:
            counts = Counter((holding.group, holding.school) for holding in holdings)
            if twice := [self.schools[school] for (_, school), count in counts.items() if count > 1]:
                raise InputError(f"One group has two reserves at {name_some(twice)}. Merge them.")
            held = np.bincount([h.school for h in holdings], [h.seats for h in holdings], len(self.schools))
            too_many = held > self.shares * (1 + 1e-12)
            reject(too_many, self.schools, "Reserves exceed the capacity", "Reserve fewer seats, or use share=.")


def _reject_head_counts(seats: Array, schools: pd.Index) -> None:
    # A share a little above 1 is a fair way to say "no limit"; whole numbers from 2 up are head counts.
    if seats.max() >= 2:
        finite = seats[np.isfinite(seats) & (seats > 0)]
        if finite.size and finite.max() >= 2 and (finite.min() >= 1 or finite.max() >= 10):
            reject(
                np.isfinite(seats) & (seats >= 2),
                schools,
                "capacity looks like a head count, but students is 1, so it is read as a share,",
                "Give the number of students (students=N, or --students N). For no limit, use inf.",
            )


def _names(rules: tuple[Rule, ...]) -> list[str]:
    if not all(isinstance(rule, Rule) for rule in rules):
        raise InputError("rules must be a list of Quota, CutoffBounds and Reserve.")
    names = [rule.name or f"{type(rule).__name__} {place}" for place, rule in enumerate(rules, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two rules are named {name_some(repeated)}. Rename one.")
    return names


def _updated(old: pd.Series, changes: PerSchool, what: str) -> pd.Series:
    new = align(changes, old.index, what, default=np.nan)
    return old.where(np.isnan(new), new)
