"""Blocking pairs, and the two operators between cutoffs and assignments."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, SolveError, name_some, warn
from ..labels import Array, PerSchool, labelled, locate
from ..markets.rules import Rule
from .applications import Applications, as_applications
from .arrays import Integers, opens_run, ranges
from .direction import high_wins, in_given_unit
from .names import encode
from .seats import Bars, Seats


def blocking_pairs(
    applications: pd.DataFrame | Applications,
    capacity: PerSchool,
    assignment: Any,
    *,
    rules: Iterable[Rule] = (),
    best_score: str = "high",
) -> pd.DataFrame:
    """Every student and school that would rather have each other. The assignment is stable if there are none.

    `type_1`: a seat that she may take is empty. `type_2`: one is held by a student with a lower score.
    Equal scores and equal ratings do not block. `assignment` is a Series or dict of schools by student.
    `best_score` is as in `match`.
    """
    seats = Seats(high_wins(as_applications(applications), best_score), capacity, rules)
    found = seats.applications
    admitted = _admitted(found, assignment)
    if over := [*found.schools[seats.count(admitted) > seats.places], *seats.exceeded(admitted)]:
        warn(f"The assignment has more students than seats at {name_some(over)}, so it is not a matching.")
    score = np.zeros(len(found.student)) if found.score is None else found.score
    bars = seats.bars(admitted, score[admitted])
    attained = np.full(len(found.students), np.inf)
    attained[found.student[admitted]] = found.rank[admitted]
    wished = np.flatnonzero(found.rank < attained[found.student])
    bar = _bar_for(found, wished, bars.school, bars.group)
    empty_seat = bar == -np.inf
    outscores = score[wished] > np.where(empty_seat, bars.weakest[found.school[wished]], bar)
    pairs = high_wins(found, best_score).to_frame().iloc[wished].assign(type_1=empty_seat, type_2=outscores)
    return pairs[empty_seat | outscores].reset_index(drop=True)


def implied_cutoffs(
    applications: pd.DataFrame | Applications,
    capacity: PerSchool,
    assignment: Any,
    *,
    rules: Iterable[Rule] = (),
    by_group: bool = False,
    best_score: str = "high",
) -> Any:
    """The lowest score admitted at each full school, and 0 at one with seats left.

    The result is a Series, or a DataFrame by school and group if `by_group`. `best_score` is as in `match`.
    """
    seats = Seats(high_wins(as_applications(applications), best_score), capacity, rules)
    found, score = seats.applications, _scores(seats.applications)
    if by_group and not found.groups:
        raise InputError("by_group needs each student's group. Add a column 'group' to the applications.")
    admitted = _admitted(found, assignment)
    bars = seats.bars(admitted, score[admitted])
    cutoffs = in_given_unit(np.maximum(bars.group.T if by_group else bars.school, no_cutoff(score)), best_score)
    if by_group:
        return pd.DataFrame(cutoffs, found.schools, list(found.groups))
    return pd.Series(cutoffs, found.schools, name="cutoff")


def induced_assignment(
    applications: pd.DataFrame | Applications, cutoffs: PerSchool, *, best_score: str = "high"
) -> pd.Series:
    """Each student's favourite among the schools whose cutoff she meets, whatever their capacities.

    `cutoffs` is by school, or a DataFrame by school and group. Of schools that she rates alike, she takes the
    first in the table. `best_score` is as in `match`.
    """
    found = high_wins(as_applications(applications), best_score)
    score, everything = _scores(found), np.arange(len(found.student))
    if isinstance(cutoffs, pd.DataFrame):
        if not found.groups or any(group not in cutoffs.columns for group in found.groups):
            raise InputError(
                f"A DataFrame of cutoffs needs a column for each group of students "
                f"({name_some(found.groups) or 'the applications have none'}). Otherwise pass a Series."
            )
        found = found.among(cutoffs.index, "cutoff")
        by_group = np.array([labelled(cutoffs[group], "cutoff")[1] for group in found.groups])
        bar = _bar_for(found, everything, by_group[0], by_group)
    else:
        schools, values = labelled(cutoffs, "cutoff")
        found = found.among(schools, "cutoff")
        bar = values[found.school]
    passed = everything[score >= in_given_unit(bar, best_score)]
    return found.assignment(passed[opens_run(found.student[passed])])


def require_stable(seats: Seats, admitted: Integers, merit: NDArray[Any]) -> Bars:
    """Recompute the cutoffs from the admissions alone, and check that nobody beats one at a school she prefers."""
    found = seats.applications
    bars = seats.bars(admitted, merit[admitted].astype(float))
    ends = found.starts[1:].copy()
    ends[found.student[admitted]] = admitted
    wished = ranges(found.starts[:-1], ends - found.starts[:-1])
    blocking = merit[wished] > _bar_for(found, wished, bars.school, bars.group)
    if blocking.any() or (seats.count(admitted) > seats.places).any():
        raise SolveError("Deferred acceptance ended at an assignment that is not stable. Please report this as a bug.")
    return bars


def no_cutoff(scores: Array) -> float:
    """The cutoff of a school that takes everyone."""
    return 0.0 if scores.min() >= 0 else -np.inf


def _bar_for(found: Applications, chosen: Integers, by_school: Array, by_group: Array) -> Array:
    if found.group is None:
        return by_school[found.school[chosen]]
    return by_group[found.group[found.student[chosen]], found.school[chosen]]


def _scores(found: Applications) -> Array:
    if found.score is None:
        raise InputError(
            "Cutoffs need scores, and the applications have none. After a lottery, pass match.applications, "
            "whose scores are the numbers drawn."
        )
    return found.score


def _admitted(found: Applications, assignment: Any) -> Integers:
    """The applications that an assignment grants. Students whom it leaves out are unmatched."""
    if not isinstance(assignment, Mapping | pd.Series):
        raise InputError(f"assignment must be a Series or dict of schools by student, not {type(assignment).__name__}.")
    assignment = pd.Series(assignment, dtype=object)
    codes, schools = encode(assignment)
    names, codes = assignment.index[codes >= 0], codes[codes >= 0]
    student, school = locate(names, found.students), locate(schools, found.schools)[codes]
    if (student < 0).any():
        raise InputError(f"assignment places students who did not apply: {name_some(names[student < 0])}. Drop them.")
    if (again := pd.Index(student).duplicated()).any():
        raise InputError(f"assignment places student {name_some(names[again])} twice. Give each one school.")
    placed = np.full(len(found.students), -1)
    placed[student] = school
    admitted = np.flatnonzero(placed[found.student] == found.school)
    if len(admitted) < len(student):
        unlisted = names[~np.isin(student, found.student[admitted])]
        raise InputError(
            f"assignment places student {name_some(unlisted)} at a school that is not on her list. "
            "Add the application, or leave her unmatched."
        )
    return admitted
