"""Applications from tables that have one row for each student."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError, name_some, warn
from ..labels import Array, locate
from .applications import Applications, numbers, with_groups
from .arrays import Integers, Mask, opens_run, places_in_runs, ranges
from .direction import are_rankings
from .names import encode

ByStudent: TypeAlias = pd.Series | Mapping[Hashable, object]
_BLANK = re.compile(r"[\s\-–—−－]*|\s*#?n/a\s*", re.IGNORECASE)
# A number, with the ending of an ordinal if it has one.
_NUMERAL = re.compile(r"(\d{1,4})(?:[^\W\d_]{1,3}\b)?")


def from_lists(lists: Any, *, scores: Any = None, groups: Any = None) -> Applications:
    """Preference lists of any length, favourite first.

    `lists` is a DataFrame indexed by student with a column for each rank, a dict or Series of lists, or a list
    of lists. A school named twice counts at its first place, and a dash or N/A is a blank.
    `scores` is a Series or dict by student, or a
    DataFrame by student and school. `groups` is a Series or dict by student.
    """
    if isinstance(lists, pd.DataFrame):
        students = _distinct(lists.index, "lists", "student")
        lists = _in_rank_order(lists)
        student, place = np.nonzero(lists.notna().to_numpy())
        named = lists.to_numpy(object)[student, place]
    else:
        students, rows = _rows_of(lists)
        lengths = np.array([len(row) for row in rows], dtype=int)
        student, place = np.repeat(np.arange(len(rows)), lengths), ranges(np.zeros_like(lengths), lengths)
        named = np.fromiter((school for row in rows for school in row), object, len(student))
    school, schools = encode(named)
    if blanks := [at for at, label in enumerate(schools) if _is_blank(label)]:
        school, schools = encode(np.where(np.isin(school, blanks), np.array(None), named))
    listed = np.flatnonzero(school >= 0)
    found = Applications(students, schools, student[listed], school[listed], place[listed] + 1)
    again = pd.Index(found.student * len(schools) + found.school).duplicated()
    if again.any():
        repeaters = students[np.unique(found.student[again])]
        warn(
            f"A school is named more than once in {len(repeaters):,} of the lists (student {name_some(repeaters)}). "
            "It counts at its first place."
        )
    return _completed(found.take(np.flatnonzero(~again)), scores, groups)


def from_ratings(ratings: pd.DataFrame, *, scores: Any = None, groups: Any = None) -> Applications:
    """Students' ratings of schools, in a DataFrame by student and school. High is good, and equal ratings tie.

    A student does not apply where her rating is 0 or blank. `scores` and `groups` are as in `from_lists`:
    the schools' ratings of the students are a DataFrame of the same layout.
    """
    students, schools, values = _by_school(ratings, "rating")
    if are_rankings(values):
        warn(
            "The highest rating is the favourite, but these look like ranks: the rows count 1, 2, 3 and so on. "
            "If 1 is the first choice, give --layout ranks (ao.discrete.from_ranks)."
        )
    student, school = _in_order(-values, values > 0)
    tier = np.cumsum(opens_run(student) | opens_run(values[student, school]))
    rank = tier - tier[np.arange(len(tier)) - places_in_runs(student)] + 1
    return _completed(Applications(students, schools, student, school, rank), scores, groups)


def from_ranks(
    ranks: pd.DataFrame, *, scores: pd.DataFrame | ByStudent | None = None, groups: ByStudent | None = None
) -> Applications:
    """Students' ranks of schools, where 1 is the first choice.

    Parameters
    ----------
    ranks
        By student and school. Equal ranks tie, and a student does not apply where her rank is 0 or blank.
    scores, groups
        As in `from_lists`.

    Raises
    ------
    InputError
        If a rank is not a whole number.
    """
    students, schools, values = _by_school(ranks, "rank")
    if (bad := (values % 1 > 0) | (values >= 2**31)).any():
        raise InputError(
            f"A rank is not a whole number for {_cells(students, schools, *np.nonzero(bad))}. Give 1 for a first "
            "choice or, if high is good, --layout ratings (ao.discrete.from_ratings)."
        )
    if 2 * (values == 1).any(axis=1).sum() < (values > 0).any(axis=1).sum():
        warn(
            "The lowest rank is the favourite, but most students give no school the rank 1. "
            "If high is good, give --layout ratings (ao.discrete.from_ratings)."
        )
    student, school = _in_order(values, values > 0)
    rank = values[student, school].astype(int)
    return _completed(Applications(students, schools, student, school, rank), scores, groups)


def numbered_series(headers: Iterable[object]) -> list[list[int]]:
    """The positions of headers that differ only in a number that counts from 0 or 1, in the order of those numbers.

    There is a list for each series of two or more, such as "choice 1", "choice 2" or "1st", "2nd".
    """
    members = defaultdict(list)
    for at, header in enumerate(map(str, headers)):
        for numeral in _NUMERAL.finditer(header):
            stem = (header[: numeral.start()], header[numeral.end() :])
            members[tuple(re.sub(r"[\W_]", "", part.casefold()) for part in stem)].append((int(numeral[1]), at))
    in_order = (sorted(each) for each in members.values() if len(each) > 1)
    return [[at for _, at in each] for each in in_order if _counts_up([number for number, _ in each])]


def _counts_up(numbers: list[int]) -> bool:
    return numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _by_school(matrix: pd.DataFrame, noun: str) -> tuple[pd.Index, pd.Index, Array]:
    """The students, schools and values of a matrix of ratings or ranks."""
    if not isinstance(matrix, pd.DataFrame):
        raise InputError(f"{noun}s must be a DataFrame with a row for each student and a column for each school.")
    students, schools = _distinct(matrix.index, f"{noun}s", "student"), _distinct(matrix.columns, f"{noun}s", "school")
    values = _matrix(matrix)
    bad = matrix.notna().to_numpy(bool) & ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        bad[bad] = [not _is_blank(cell) for cell in matrix.to_numpy(object)[bad]]
    if bad.any():
        raise InputError(
            f"A {noun} is negative or not a number for {_cells(students, schools, *np.nonzero(bad))}. "
            "Give a number above 0, or else 0 or a blank for no application."
        )
    return students, schools, values


def _in_order(keys: Array, applies: Mask) -> tuple[Integers, Integers]:
    """The student and school of each application, by student and then by key."""
    student, school = np.nonzero(applies)
    order = np.lexsort((keys[student, school], student))
    return student[order], school[order]


def _is_blank(label: object) -> bool:
    return isinstance(label, str) and bool(_BLANK.fullmatch(label))


def _in_rank_order(lists: pd.DataFrame) -> pd.DataFrame:
    """Numbered headers go by their numbers: a pivot puts "choice 10" before "choice 2"."""
    numerals = [re.findall(r"[0-9]+", str(header)) for header in lists.columns]
    ranks = [int(found[0]) for found in numerals if len(found) == 1]
    if ranks and len(ranks) == len(numerals) and _counts_up(sorted(ranks)):
        return lists.iloc[:, np.argsort(ranks)]
    series = max(numbered_series(lists.columns), key=len, default=[])
    if len(series) == len(numerals):
        return lists.iloc[:, series]
    if series:
        warn(
            f"Every column of the lists is a choice, from the left: {name_some(lists.columns.delete(series))} too. "
            "Drop any column that is not."
        )
    elif locate(lists.columns[:1], encode(lists.to_numpy(object).ravel())[1])[0] >= 0:
        warn(
            f"The first column of the lists is headed {name_some(lists.columns[:1])}, which is a school. "
            "If the table has no header, add one: its first student has been taken for it."
        )
    return lists


def _rows_of(lists: Any) -> tuple[pd.Index, list[list[Any]]]:
    problem = InputError('lists must be a DataFrame, or hold a list of schools for each student: {"ann": ["a", "b"]}.')
    if not isinstance(lists, Iterable):
        raise problem
    pairs = list(lists.items() if isinstance(lists, Mapping | pd.Series) else enumerate(lists))
    if any(isinstance(row, str | set | frozenset | Mapping) or not isinstance(row, Iterable) for _, row in pairs):
        raise problem
    students = pd.Index([student for student, _ in pairs], tupleize_cols=False)
    return _distinct(students, "lists", "student"), [list(row) for _, row in pairs]


def _completed(applications: Applications, scores: Any, groups: Any) -> Applications:
    if scores is not None:
        applications = replace(applications, score=_scores(applications, scores))
    if groups is None:
        return applications
    groups = _by_student(groups, "groups")
    if (strangers := locate(groups.index, applications.students) < 0).any():
        raise InputError(f"groups names students who have no list: {name_some(groups.index[strangers])}. Drop them.")
    places = locate(applications.students, groups.index)
    return with_groups(applications, np.append(groups.to_numpy(object), np.array([None]))[places])


def _scores(applications: Applications, scores: Any) -> Array:
    # The position -1, of a label that is not there, reads the NaN that is added at the end.
    if isinstance(scores, pd.DataFrame):
        rows = locate(applications.students, _distinct(scores.index, "scores", "student"))
        columns = locate(applications.schools, _distinct(scores.columns, "scores", "school"))
        values = np.pad(_matrix(scores), (0, 1), constant_values=np.nan)
        score = values[rows[applications.student], columns[applications.school]]
    else:
        scores = _by_student(scores, "scores")
        score = np.append(numbers(scores), np.nan)[locate(applications.students, scores.index)][applications.student]
    if (bad := ~np.isfinite(score)).any():
        cells = _cells(applications.students, applications.schools, applications.student[bad], applications.school[bad])
        raise InputError(
            f"score is missing or not a finite number for {cells}. "
            "Scores line up by label, with students in the rows: give one for every application."
        )
    return score


def _by_student(values: Any, what: str) -> pd.Series:
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{what} must be a Series or dict by student, not {type(values).__name__}.")
    series = pd.Series(values)
    return series.set_axis(_distinct(series.index, what, "student"))


def _distinct(labels: pd.Index, what: str, kind: str) -> pd.Index:
    codes, distinct = encode(labels.to_flat_index())
    if (codes < 0).any():
        places = name_some(np.flatnonzero(codes < 0) + 1)
        raise InputError(f"{what} has a {kind} with no label (number {places}, counting from 1). Label it or drop it.")
    if len(distinct) < len(labels):
        repeated = name_some(distinct[np.bincount(codes) > 1])
        raise InputError(f"{what} has {kind} {repeated} more than once. Give each {kind} a label of its own.")
    return distinct.rename(kind)


def _matrix(frame: pd.DataFrame) -> Array:
    return np.array([numbers(column) for _, column in frame.items()]).reshape(frame.shape[::-1]).T


def _cells(students: pd.Index, schools: pd.Index, student: Integers, school: Integers) -> str:
    return "(student, school) " + name_some(zip(students[student].tolist(), schools[school].tolist(), strict=True))
