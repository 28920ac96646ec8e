"""`match`: a stable assignment of individual students."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array, PerSchool
from ..markets.rules import Rule
from ..settings import choose
from .applications import Applications, as_applications
from .arrays import Integers, places_in_runs
from .direction import high_wins, in_given_unit, question_scores
from .lottery import TIE_BREAKS, Priorities, draw_priorities, with_strict_lists
from .names import pick
from .proposals import schools_propose, students_propose
from .seats import Bars, Seats
from .stability import no_cutoff, require_stable

_SIDES = {"students": students_propose, "schools": schools_propose}


def match(
    applications: pd.DataFrame | Applications,
    capacity: PerSchool,
    proposing: str = "students",
    tie_break: str = "single",
    seed: int = 0,
    *,
    rules: Iterable[Rule] = (),
    rounds: bool = False,
    best_score: str | None = None,
) -> "Match":
    """Run deferred acceptance, and check that the result is stable.

    Parameters
    ----------
    applications
        The columns student, school, rank (1 first), and perhaps score and group.
    capacity
        Seats by school.
    proposing
        "students" or "schools".
    tie_break, seed
        Equal scores are split by one lottery number for each student ("single"), or one for each application
        ("multiple").
    rules
        Reserves, and quotas that are nested or disjoint.
    rounds
        Whether to keep the cutoffs of every round.
    best_score
        "high", or "low" for scores such as exam ranks. If it is not given, high wins, and scores that look like
        ranks draw a warning.

    Returns
    -------
    Match
        Its cutoffs are in the unit of the scores.
    """
    choose(proposing, tuple(_SIDES), "proposing side")
    choose(tie_break, TIE_BREAKS, "tie_break")
    found = as_applications(applications)
    if best_score is None:
        question_scores(found)
    seats = Seats(with_strict_lists(high_wins(found, best_score), seed), capacity, rules)
    priorities = draw_priorities(seats.applications, tie_break, seed)
    history = [np.full(len(seats.places), -np.inf if proposing == "students" else np.inf)]

    def observe(held: Integers) -> None:
        history.append(seats.bars(held, -priorities.standing[held].astype(float)).school)

    admitted = _SIDES[proposing](seats, priorities, observe if rounds else None)
    if exceeded := seats.exceeded(admitted):
        raise InputError(
            f"The rules conflict: students in reserved seats alone exceed {name_some(exceeded)}. "
            "Raise the quota, or reserve fewer seats under it."
        )
    bars = require_stable(seats, admitted, -priorities.standing)
    kept_rounds = np.array(history) if rounds else None
    return Match(seats, priorities, admitted, bars, kept_rounds, proposing, tie_break, seed, best_score or "high")


class Match:
    """A stable assignment, as `match` returns it. Cutoffs are in the unit of the scores, or else lottery numbers."""

    def __init__(
        self,
        seats: Seats,
        priorities: Priorities,
        admitted: Integers,
        bars: Bars,
        history: Array | None,
        proposing: str,
        tie_break: str,
        seed: int,
        best_score: str = "high",
    ) -> None:
        self.best_score = best_score
        self.proposing, self.tie_break, self.seed = proposing, tie_break, seed
        self._seats, self._priorities, self._admitted, self._bars = seats, priorities, admitted, bars
        self._found, self._history = seats.applications, history
        self._scores = priorities.lottery if self._found.score is None else self._found.score

    @cached_property
    def assignment(self) -> pd.Series:
        """Each student's school, or None."""
        return self._found.assignment(self._admitted)

    @property
    def cutoffs(self) -> pd.Series:
        """The score of the last student in. It is 0 where seats are left, and above all scores where there are none.

        Where the best score is low, those two are inf and -inf.
        """
        return self._series(self._as_scores(self._bars.school), "cutoff")

    @property
    def group_cutoffs(self) -> pd.DataFrame:
        """By school and group: below the school's cutoff where a reserve admits students who miss it."""
        return pd.DataFrame(self._as_scores(self._bars.group).T, self._found.schools, list(self._found.groups))

    @property
    def demand(self) -> pd.Series:
        """The number of students at each school."""
        return self._series(self._seats.count(self._admitted), "demand")

    @property
    def group_demand(self) -> pd.DataFrame:
        found = self._found
        counts = np.zeros((len(found.schools), len(found.groups)), int)
        if found.group is not None:
            np.add.at(counts, (found.school[self._admitted], found.group[found.student[self._admitted]]), 1)
        return pd.DataFrame(counts, found.schools, list(found.groups))

    @property
    def rank_distribution(self) -> pd.Series:
        """How many students got the school that they gave each rank. The unmatched are left out."""
        counts = pd.Series(self._found.rank[self._admitted]).value_counts()
        ranks = pd.Index(np.sort(pd.unique(self._found.rank)).astype(int), name="rank")
        return counts.reindex(ranks, fill_value=0).rename("students")

    @property
    def unmatched(self) -> pd.Index:
        return self._found.students.delete(self._found.student[self._admitted])

    @property
    def rounds(self) -> pd.DataFrame | None:
        """The cutoffs by round and school, if they were asked for. Round 0 is the start."""
        if self._history is None:
            return None
        return pd.DataFrame(self._as_scores(self._history), columns=self._found.schools).rename_axis("round")

    @cached_property
    def applications(self) -> pd.DataFrame:
        """The long table, with the record of the draw.

        `choice` is the rank and `priority` the score (high wins) once all ties are broken.
        """
        return self._found.to_frame().assign(
            score=in_given_unit(self._scores, self.best_score),
            lottery=self._priorities.lottery,
            choice=places_in_runs(self._found.student) + 1,
            priority=len(self._scores) - self._priorities.standing,
            admitted=np.isin(np.arange(len(self._scores)), self._admitted),
        )

    def students_frame(self) -> pd.DataFrame:
        """A row for each student: her school, the rank that she gave it, and her score and lottery number there."""
        found, admitted = self._found, self._admitted
        columns = {"rank": pd.array(found.rank[admitted], dtype="Int64")}
        if found.score is not None:
            columns["score"] = in_given_unit(found.score[admitted], self.best_score)
        columns["lottery"] = self._priorities.lottery[admitted]
        frame = pd.DataFrame(columns, found.student[admitted]).reindex(range(len(found.students)))
        frame.index = found.students
        frame.insert(0, "school", self.assignment)
        if found.group is not None:
            frame["group"] = pick(pd.Index(found.groups), found.group)
        return frame

    def to_frame(self) -> pd.DataFrame:
        """A row for each school. At a score equal to the cutoff, it takes a lottery number of `lottery_cutoff`."""
        found = self._found
        frame = pd.DataFrame({"cutoff": self.cutoffs})
        if found.score is not None:
            frame["lottery_cutoff"] = self._read(self._bars.school, self._priorities.lottery, 0.0, 1.0)
        capacity = self._seats.capacity
        frame["demand"] = self.demand
        frame["capacity"] = self._series(capacity.round().astype(int) if capacity.max() < 2**53 else capacity, "")
        frame["applicants"] = np.bincount(found.school, minlength=len(frame))
        frame = frame.join(self.group_cutoffs.add_prefix("cutoff_")).join(self.group_demand.add_prefix("demand_"))
        return frame.rename_axis("school") if frame.index.nlevels == 1 else frame

    def summary(self) -> str:
        students, first = len(self._found.students), int((self._found.rank[self._admitted] == 1).sum())
        return (
            f"Match of {students:,} students to {len(self._found.schools):,} schools, {self.proposing} proposing, "
            f"{self.tie_break} lottery with seed {self.seed}{', low scores winning' * (self.best_score == 'low')}\n"
            f"{len(self._admitted):,} are placed, {first:,} at a first choice; "
            f"{students - len(self._admitted):,} are unmatched"
        )

    def __repr__(self) -> str:
        return f"{self.summary()}\n{self.to_frame().to_string(max_rows=10)}"

    def _as_scores(self, bars: Array) -> Array:
        closed = 1.0 if self._found.score is None else np.inf
        return in_given_unit(self._read(bars, self._scores, no_cutoff(self._scores), closed), self.best_score)

    def _read(self, bars: Array, values: Array, none: float, closed: float) -> Array:
        """The value that belongs to the last student in."""
        finite = np.isfinite(bars)
        last = self._priorities.order[np.where(finite, -bars, 0).astype(int)]
        return np.where(finite, values[last], np.where(bars < 0, none, closed))

    def _series(self, values: Array | Integers, name: str) -> pd.Series:
        return pd.Series(values, self._found.schools, name=name)
