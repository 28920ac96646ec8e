"""The files that `match` reads."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ...discrete import Applications, annotate, from_lists, from_ranks, from_ratings
from ...discrete.inputs.direction import BEST_SCORES, are_counts, may_name_a_rank, names_a_rank, question_scores
from ...discrete.inputs.long_table import as_applications
from ...discrete.inputs.names import encode
from ...errors import InputError, name_some, warn
from ...files.respondents import KEEP_THE_LAST, student_column
from ...files.schemas.choices_file import (
    ADVICE,
    choice_columns,
    choices_in,
    matrix_columns,
    named_columns,
    read_ordinals,
    school_headers,
)
from ...files.table import Table
from ...files.words import could_name, fold
from ...labels import Array, locate
from ...settings import choose
from ..inputs import path_and_sheet
from ..options import ReadingFlags, pairs
from ..terminal import tell
from .match_flags import ApplicationFlags
from .school_side import holds_school_lists, marked_unacceptable, with_school_lists, with_zeros_unranked

LAYOUTS = ("long", "lists", "ratings", "ranks")
_NEEDED = ("student", "school", "rank")
_ROLES = (*_NEEDED, "score", "group", "lottery", "acceptable", "present_school", "reserves", "capacity")


@dataclass
class MatchInputs:
    file: Path
    capacity_file: Path
    flags: ApplicationFlags
    closed: list[str]
    reading: ReadingFlags

    def __post_init__(self) -> None:
        choose(self.flags.layout, LAYOUTS, "--layout")
        self.layout = self.flags.layout
        self.choices = self.flags.choice or []
        self.score_file = self.flags.scores or self.flags.priorities
        if self.flags.best_score is not None:
            choose(self.flags.best_score, BEST_SCORES, "--best-score")
        if self.flags.scores and self.flags.priorities:
            raise InputError("--scores and --priorities both say whom the schools prefer. Give one.")
        self.reading.check_roles(_ROLES)
        if self.score_file is None:
            self.reading.refuse_score_options()

    def applications(self) -> Applications:
        """Every school in them has a capacity, or is closed."""
        is_long = self.layout == "long" and self._table.alternatives is None
        if is_long and (self.flags.scores or self.choices):
            raise InputError(
                f"{'--choice' if self.choices else '--scores'} goes with --layout lists, ranks or ratings. "
                "A long table has its schools and its scores in a column each. For schools' lists, give --priorities."
            )
        found = self._from_long() if is_long else self._from_wide()
        if self._has_school_lists:
            found = with_school_lists(found, self._score_table)
        if self.flags.unacceptable and (found.score is None or self._has_school_lists):
            raise InputError("--unacceptable names a score, and no scores were read. Leave it out.")
        for name in self.closed:
            if locate([name], self._listed_seats.index)[0] < 0 and locate([name], found.schools)[0] < 0:
                raise InputError(f"--closed names {name!r}, which is in neither file. Check its spelling.")
        try:
            found.among(self.seats.index, "capacity")
        except InputError as error:
            columns = "" if is_long else f" If that is no school, check the columns that were read. {ADVICE}"
            advice = f"Add a row to {self.capacity_file}, with 0 if it is closed. `match` also takes --closed SCHOOL."
            raise InputError(f"{error} {advice}{columns}") from None
        return found

    @cached_property
    def seats(self) -> pd.Series:
        seats = self._listed_seats.copy()
        for name in self.closed:
            place = locate([name], seats.index)[0]
            seats[name if place < 0 else seats.index[place]] = 0
        return seats

    def best_score(self, found: Applications) -> str:
        """The end that wins. If the user does not say, "low" where both the header and the values are of ranks."""
        if self._has_school_lists:
            if self.flags.best_score == "high":
                raise InputError("The first on a school's list is its best, so leave out --best-score high.")
            return "low"
        if self.flags.best_score is not None:
            return self.flags.best_score
        if found.score is None:
            return "high"
        table = self._table if self.score_file is None else self._score_table
        header = table.headers[table.roles["score"]] if "score" in table.roles else ""
        if names_a_rank(header) and are_counts(found.score, max(np.nanmin(found.score), 1)):
            warn(
                f"{table.source}: column {header!r} was read as ranks, so the lowest wins. Give --best-score low to "
                "confirm that, or --best-score high if the highest should win."
            )
            return "low"
        if names_a_rank(header) or may_name_a_rank(header):
            warn(
                f"{table.source}: the highest {header!r} wins, though that header may mean that low is good. "
                "If so, give --best-score low, and if not, --best-score high."
            )
        else:
            question_scores(found, fewest=3)
        return "high"

    @cached_property
    def _has_school_lists(self) -> bool:
        if self.flags.scores is None:
            return self.flags.priorities is not None
        return holds_school_lists(self._score_table, self.seats.index)

    @property
    def _has_score_matrix(self) -> bool:
        return self.score_file is not None and not self._has_school_lists

    def _scores_in(self, table: Table, column: int) -> Array:
        return marked_unacceptable(_numbers(table, column), self.flags.unacceptable)

    @cached_property
    def _table(self) -> Table:
        columns = {role: header for role, header in self.reading.columns().items() if role != "capacity"}
        if self.layout != "long":
            columns.pop("school", None)
            if columns.get("rank"):
                warn("Only --layout long reads the role rank. For exam ranks, give --column score=HEADER.")
        options = self.reading.for_main_file(columns)
        if self.layout != "long":
            # The key then names schools in the file of capacities alone.
            options["key"] = None
        options["split"] = dict(pairs(self.flags.split, "--split", "HEADER=CHAR"))
        if options["split"] and self.layout != "lists":
            raise InputError("--split makes a column for each choice, so it goes with --layout lists.")
        return Table(self.file, of_people=True, **options)

    def _from_long(self) -> Applications:
        table = self._table
        columns: dict[str, object] = {"school": table.joined_text(table.key)} if table.key else {}
        for role in (role for role in _ROLES[:-1] if role not in columns):
            if (column := _column(table, role)) is not None:
                if role == "rank":
                    read_ordinals(table, [column])
                read = {"rank": _numbers, "lottery": _numbers, "score": self._scores_in}.get(role, Table.text)
                columns[role] = read(table, column)
        if missing := [role for role in _NEEDED if role not in columns]:
            raise InputError(
                f"{table.source} has no column for {name_some(missing)}. Its columns are "
                f"{name_some(table.headers, 8)}. Name the right one with --column {missing[0]}=HEADER or, if the file "
                "has one row for each student, pass --layout lists, ranks or ratings."
            )
        _require_students(table)
        self._question_lottery([column for column in table.free_columns() if column not in table.key])
        tell(f"Read {table.describe()}")
        # As objects, the names are not copied again into pandas' type for text.
        rows = pd.Index(np.array(table.lines))
        series = {
            role: pd.Series(values, rows, object if isinstance(values, list) else float)
            for role, values in columns.items()
        }
        return as_applications(pd.DataFrame(series, copy=False))

    def _from_wide(self) -> Applications:
        table = self._table
        students = _students(table, KEEP_THE_LAST)
        details = {role: _column(table, role) for role in ("lottery", "present_school", "reserves")}
        found = self._from_rows(students)
        given = {
            role: pd.Series(_numbers(table, column) if role == "lottery" else table.text(column), students)
            for role, column in details.items()
            if column is not None
        }
        return annotate(found, **given)

    def _from_rows(self, students: pd.Index) -> Applications:
        table = self._table
        if "acceptable" in table.roles:
            raise InputError("Only --layout long reads the role acceptable. Give --unacceptable SCORE instead.")
        score = _column(table, "score")
        group = _column(table, "group")
        if score is not None and self.score_file is not None:
            raise InputError(
                f"{table.source} has a score column, and --scores gives scores too. To use the second, give "
                "--column score= alone."
            )
        is_matrix = self.layout in ("ranks", "ratings") and table.alternatives is None
        if self.choices:
            columns = named_columns(table, self.choices)
        elif table.alternatives is not None:
            columns = table.free_columns()
        elif is_matrix:
            columns = matrix_columns(table, self.seats.index)
        else:
            columns = choice_columns(table, self.seats.index)
        unused = sorted(set(table.free_columns()) - set(columns))
        numeric = [column for column in unused if any(table.text(column)) and not table.words(column)]
        self._question_lottery([column for column in numeric if not could_name(table.headers[column], "year")])
        left_out = f"; not read: {name_some((table.headers[c] for c in unused), 12)}" if unused else ""
        tell(f"Read {table.describe()}; {'schools' if is_matrix else 'choices'} from {_span(table, columns)}{left_out}")

        scores = None if score is None else pd.Series(self._scores_in(table, score), students)
        scores = self._read_scores() if self._has_score_matrix else scores
        groups = None if group is None else pd.Series(table.text(group), students)
        if table.alternatives is not None:
            return self._from_orders(students, columns, scores, groups)
        if is_matrix:
            build = from_ranks if self.layout == "ranks" else from_ratings
            if self.layout == "ranks":
                read_ordinals(table, columns)
            matrix = _matrix(table, columns, students, ADVICE)
            matrix.columns = school_headers(table, columns, self.seats.index)
            return build(matrix, scores=scores, groups=groups)
        if locate([table.headers[column] for column in columns[:1]], self.seats.index).max(initial=-1) >= 0:
            self._question_headers(columns)
        lists = {rank: choices_in(table, column, self.seats.index) for rank, column in enumerate(columns, 1)}
        return from_lists(pd.DataFrame(lists, students, dtype=object), scores=scores, groups=groups)

    def _from_orders(
        self, students: pd.Index, columns: list[int], scores: pd.DataFrame | pd.Series | None, groups: pd.Series | None
    ) -> Applications:
        """PrefLib's alternatives go by number, or by name if that is how the capacities go."""
        names = self._table.alternatives or {}
        by_number, by_name = (locate(labels, self.seats.index) >= 0 for labels in (names, names.values()))
        names = names if by_name.sum() > by_number.sum() else {}
        orders = zip(*map(self._table.text, columns), strict=True)
        ranks = [
            {
                names.get(number, number): rank
                for rank, tier in enumerate(order, 1)
                if tier
                for number in tier.split(",")
            }
            for order in orders
        ]
        if any(len(set(own.values())) < len(own) for own in ranks):
            return from_ranks(pd.DataFrame(ranks, students), scores=scores, groups=groups)
        return from_lists(dict(zip(students, map(list, ranks), strict=False)), scores=scores, groups=groups)

    def _question_headers(self, columns: list[int]) -> None:
        """The first choice is headed by a school."""
        headers = [self._table.headers[column] for column in columns]
        if headers[:2] not in (["1"], ["0"], ["1", "2"], ["0", "1"]):
            warn(
                f"The first column of the lists is headed {headers[0]!r}, which is a school. If the table has no "
                "header, give --header-row 0, and if it has a column for each school, --layout ranks or ratings."
            )

    def _question_lottery(self, unused: list[int]) -> None:
        table = self._table
        if unused and self.score_file is None and "score" not in {*table.roles, *table.unfilled}:
            warn(
                f"{table.source} has no column 'score', so the lottery alone decides. If "
                f"{name_some(table.headers[c] for c in unused)} holds the scores, pass --column score=HEADER, with "
                "--best-score low if they are ranks. If there are none, give --column score= alone."
            )

    @cached_property
    def _score_table(self) -> Table:
        path, sheet = path_and_sheet(self.score_file or Path())
        return Table(path, of_people=True, **self.reading.for_score_table(sheet, {}))

    def _read_scores(self) -> pd.DataFrame | pd.Series:
        """A column for each school, or else one for all. Other columns, such as a year, are not read."""
        table = self._score_table
        students = _students(table)
        free = table.free_columns()
        places = locate([table.headers[column] for column in free], self.seats.index)
        schools = [column for column, place in zip(free, places, strict=True) if place >= 0]
        if schools:
            tell(f"Read {table.describe()}; scores at {_span(table, schools)}")
            matrix = _matrix(table, schools, students)
            scores = marked_unacceptable(matrix.to_numpy(), self.flags.unacceptable)
            if self.flags.best_score == "low" and not self.flags.unacceptable:
                scores = with_zeros_unranked(scores, table.source)
            return pd.DataFrame(scores, matrix.index, matrix.columns)
        named = [column for column in free if fold(table.headers[column]) == "score"]
        named = named or [column for column in free if len(free) == 1 and not table.words(column)]
        if not named:
            raise InputError(
                f"{table.source} needs a column for each school, or one headed 'score'. Its columns are "
                f"{name_some(table.headers, 8)}. Rename them. If each row is a school's list, give it as --priorities."
            )
        table.roles["score"] = named[0]
        tell(f"Read {table.describe()}")
        return pd.Series(self._scores_in(table, named[0]), students)

    @cached_property
    def capacity_table(self) -> Table:
        path, sheet = path_and_sheet(self.capacity_file)
        options = self.reading.for_side_file(sheet)
        options["key"] = self.reading.key
        options["columns"] = self.reading.columns_for(("capacity",))
        return Table(path, **options)

    @cached_property
    def _listed_seats(self) -> pd.Series:
        given = self.reading.columns()
        table = self.capacity_table
        if table.headers == ["column 1", "column 2"]:
            table.roles.setdefault("capacity", 1)
        column = table.require("capacity")
        if not table.key:
            if given.get("school") in table.headers:
                table.roles["school"] = table.find(given["school"])
            elif len(table.headers) == 2:
                table.roles["school"] = 1 - column
            table.require("school")
        names = table.joined_text(table.key) if table.key else table.text(table.roles["school"])
        codes, schools = encode(pd.Series(names))
        named_by = (table.key or [table.roles["school"]])[0]
        table.reject(codes < 0, named_by, "leaves the row without a school. Fill it in.")
        table.reject(pd.Index(codes).duplicated(), named_by, "has a row above already. Give each school one row.")
        values = table.numbers(column, counts=True)
        table.reject(~(values >= 0) | (values != values.round()), column, "is not a whole number of seats, 0 or more.")
        tell(f"Read {table.describe()}")
        return pd.Series(values, schools)


def _column(table: Table, role: str) -> int | None:
    """Only a role's own name counts as its header: in a table of students, "name" or "id" is seldom the school."""
    if role not in table.roles and role not in table.unfilled:
        own = [c for c in table.free_columns() if fold(table.headers[c]) == fold(role)]
        alike = [c for c in table.free_columns() if role == "student" and could_name(table.headers[c], role)]
        if own or alike:
            table.roles[role] = table.find(role) if len(own) > 1 else (own or alike)[0]
    return table.roles.get(role)


def _numbers(table: Table, column: int) -> Array:
    """In a column of exam ranks, 1.200 is not taken for 1.2 unasked."""
    return table.numbers(column, counts=column != table.roles.get("rank") and names_a_rank(table.headers[column]))


def _require_students(table: Table) -> None:
    names = table.text(table.roles["student"])
    if "" in names:
        table.reject(
            [not name for name in names], table.roles["student"], "leaves the row without a student. Fill it in."
        )


def _students(table: Table, advice: str = "") -> pd.Index:
    """If no column has that role, they go by their rows. `advice` is for one who has two."""
    if "student" in table.unfilled:
        return pd.Index(table.lines)
    column = student_column(table)
    _require_students(table)
    students = pd.Index(table.text(table.roles["student"]))
    table.reject(students.duplicated(), column, f"has a row above already. Give each student one row. {advice}".strip())
    return students


def _matrix(table: Table, columns: list[int], students: pd.Index, advice: str = "") -> pd.DataFrame:
    try:
        return pd.DataFrame({table.headers[column]: table.numbers(column) for column in columns}, students)
    except InputError as error:
        raise InputError(f"{error} The column was read as a school. {advice}".strip()) from None


def _span(table: Table, columns: list[int]) -> str:
    headers = [table.headers[column] for column in columns]
    if not headers:
        raise InputError(f"{table.source} has no column left for choices. Its columns are {name_some(table.headers)}.")
    if len(headers) <= 12:
        return name_some(headers, 12)
    return f"{len(headers):,} columns, {name_some(headers[:3])} … {name_some(headers[-3:])}"
