"""Users' cutoffs and enrolments, for one year or several, as checked arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, name_some
from ..labels import Array, align, align_cutoffs, is_labelled, number, reject, school_index
from .family import Family

Mask: TypeAlias = NDArray[np.bool_]

_ROUNDING = 1e-9
_FULL = 1 - 1e-6
# Counts from separate sources disagree a little. Beyond this, `students` is simply wrong.
_MOST_ENROLLED_PER_STUDENT = 1.05


@dataclass(frozen=True)
class Year:
    """Arrays cover every school of every year. One that is absent admits nobody and has no seats."""

    label: Any
    present: Mask
    open: Mask  # present, with a cutoff that someone can reach
    cutoffs: Array
    demand: Array
    capacity: Array
    weights: Array
    emptied: Mask  # where empty seats replaced the published cutoff with 0
    students: float
    admitted: float  # the share of students with an offer from a school that enrolled anyone

    @cached_property
    def enrolling(self) -> Mask:
        return self.open & (self.demand > 0)

    @cached_property
    def used(self) -> Mask:
        """An empty school below every other cutoff says nothing about γ: no value would keep it empty."""
        return self.open & (self.cutoffs >= self.cutoffs[self.enrolling].min())

    @property
    def is_counted(self) -> bool:
        return self.students >= 10

    @cached_property
    def targets(self) -> Array:
        """Shares to fit. No positive γ gives an enrolment of 0, so half a student stands in for it."""
        least = self.demand[self.enrolling].min()
        stand_in = min(0.5, least / 2) if self.is_counted else least / 1000
        return np.where(self.demand > 0, self.demand, stand_in) / self.students

    @cached_property
    def surplus(self) -> float:
        """The share with an offer, less the share enrolled. The outside option takes what is left over."""
        gap = self.admitted - float(self.demand[self.open].sum()) / self.students
        return gap if abs(gap) > _ROUNDING * self.admitted else 0.0

    def named(self, what: str) -> str:
        return _named(what, self.label)


def schools_of(cutoffs: Any, demand: Any) -> pd.Index:
    labelled = cutoffs if is_labelled(cutoffs) or isinstance(cutoffs, pd.DataFrame) else demand
    if isinstance(labelled, pd.Series | pd.DataFrame):
        return school_index(labelled.index, "cutoffs" if labelled is cutoffs else "demand")
    if is_labelled(labelled):
        return school_index(labelled.keys(), "cutoffs")
    if isinstance(cutoffs, str) or not hasattr(cutoffs, "__len__") or getattr(cutoffs, "ndim", 1) == 0:
        raise InputError("cutoffs needs one value for each school: a Series, a dict or a list.")
    return school_index(len(cutoffs), "cutoffs")


def read_years(family: Family, cutoffs: Any, demand: Any, students: Any, capacity: Any, weights: Any) -> list[Year]:
    """Oldest first. Several years come as DataFrames, with a row for each school and a column for each year."""
    if not isinstance(cutoffs, pd.DataFrame) and not isinstance(demand, pd.DataFrame):
        return [_read_year(family, None, cutoffs, demand, students, capacity, weights)]
    if not isinstance(cutoffs, pd.DataFrame) or not isinstance(demand, pd.DataFrame):
        raise InputError("For several years, give both cutoffs and demand as DataFrames with a column for each year.")
    labels = _year_labels(cutoffs.columns)
    if extra := [label for label in demand.columns if label not in labels]:
        raise InputError(f"cutoffs has no column for {name_some(extra)}. Give cutoffs and demand the same years.")
    tables = {"cutoffs": cutoffs, "demand": demand, "students": students, "capacity": capacity, "weights": weights}
    return [
        _read_year(family, label, **{what: _in_year(table, label, what) for what, table in tables.items()})
        for label in labels
    ]


def _year_labels(columns: pd.Index) -> list[Any]:
    if len(columns) == 0 or not columns.is_unique:
        raise InputError("cutoffs needs exactly one column for each year. Name each column by its year.")
    # Labels that begin with a year sort by it. Others, such as "last" and "this", stay as they are given.
    dated = pd.api.types.is_numeric_dtype(columns) or all(str(label)[:4].isdigit() for label in columns)
    return sorted(columns, key=None if columns.dtype != object else str) if dated else list(columns)


def _in_year(table: Any, label: Any, what: str) -> Any:
    if not (isinstance(table, pd.DataFrame) or (what == "students" and is_labelled(table))):
        return table
    if label not in table:
        raise InputError(f"{what} has nothing for the year {label!r}. Label its years as those of cutoffs.")
    return table[label]


def _read_year(
    family: Family, label: Any, cutoffs: Any, demand: Any, students: Any, capacity: Any, weights: Any
) -> Year:
    schools = family.schools
    published = _with_gaps(cutoffs, schools, _named("cutoffs", label))
    enrolled = _with_gaps(demand, schools, _named("demand", label))
    present = np.full(len(schools), True) if label is None else ~(np.isnan(published) & np.isnan(enrolled))
    enrolled = _amounts(enrolled, present, schools, _named("demand", label))
    reject(np.isinf(enrolled), schools, f"{_named('demand', label)} is infinite", "Give the number enrolled.")
    seats, emptied = enrolled, np.full(len(schools), False)
    if capacity is not None:
        what = _named("capacity", label)
        seats = _amounts(_with_gaps(capacity, schools, what), present, schools, what)
        emptied = (enrolled < seats * _FULL) & (published != 0)
    reject(
        present & ~emptied & np.isnan(published),
        schools,
        f"{_named('The cutoff', label)} is missing or not a number",
        "Fill it in (0 if the school admitted everyone), give capacities if it had empty seats, or drop the school.",
    )
    known = np.where(present, np.nan_to_num(published, posinf=np.inf, neginf=-np.inf), family.top)
    levels = np.where(emptied, 0.0, align_cutoffs(known, schools, _named("The cutoff", label), family.top))
    is_open = present & (levels < family.top)
    if not (enrolled[is_open] > 0).any():
        raise InputError(f"{_named('Nobody enrolled', label)} at a school with a cutoff below 1: nothing to fit.")
    admitted = family.admitted(levels, is_open & (enrolled > 0))
    total = _students(students, float(enrolled.sum()), admitted, label)
    importance = np.ones(len(schools))
    if weights is not None:
        importance = _amounts(_with_gaps(weights, schools, "weights", 1.0), present, schools, "weights")
        reject(np.isinf(importance), schools, "weights is infinite", "Give a large, finite weight.")
        if not importance[is_open & (enrolled > 0)].any():
            raise InputError(f"{_named('Every weight', label)} is 0. Give some schools a positive weight.")
    return Year(label, present, is_open, levels, enrolled, seats, importance, emptied, total, admitted)


def _students(given: Any, enrolled: float, admitted: float, label: Any) -> float:
    if given is None:
        implied = enrolled / admitted
        return float(round(implied)) if abs(implied - round(implied)) < 1e-12 * implied else implied
    students = number(given, _named("students", label), strict=True)
    fix = "Give demand and students in one unit, head counts or shares, or leave students out."
    if enrolled > students * _MOST_ENROLLED_PER_STUDENT:
        raise InputError(
            f"{_named('demand', label)} adds up to {enrolled:,.10g}, but students is {students:,.10g}. {fix}"
        )
    if enrolled <= 1 + _ROUNDING and students >= 100:
        raise InputError(f"{_named('demand', label)} looks like shares, but students is {students:,.10g}. {fix}")
    return students


def _with_gaps(values: Any, schools: pd.Index, what: str, default: float | None = None) -> Array:
    """Like `align`, but a blank stays NaN."""
    if isinstance(values, pd.DataFrame):
        raise InputError(f"{what} is a DataFrame, but cutoffs has one year. Give one value for each school.")
    if np.isscalar(values) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        return align(values, schools, what)
    series = pd.Series(dict(values) if is_labelled(values) and not isinstance(values, pd.Series) else values)
    blank = series.isna()
    if not blank.any():
        return align(values, schools, what, default)
    filled, gaps = pd.Series(np.where(blank, 0.0, series.to_numpy(object)), series.index), blank.astype(float)
    if not is_labelled(values):
        filled, gaps = filled.to_numpy(), gaps.to_numpy()
    numbers = align(filled, schools, what, default)
    return np.where(align(gaps, schools, what, 0.0) > 0, np.nan, numbers)


def _amounts(values: Array, present: Mask, schools: pd.Index, what: str) -> Array:
    reject(present & np.isnan(values), schools, f"{what} is missing or not a number", "Fill it in, or drop the school.")
    reject(present & (values < 0), schools, f"{what} is negative", "Give 0 or more.")
    return np.where(present, values, 0.0)


def _named(what: str, year: Any) -> str:
    return what if year is None else f"{what} in {year}"
