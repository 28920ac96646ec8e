"""The command that matches individual students."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, name_some, warn
from .options import Reading
from .terminal import say, show, tell

if TYPE_CHECKING:
    import pandas as pd

    from ..discrete import Applications, Match
    from ..files.table import Table

_LAYOUTS = ("long", "lists", "ratings")
_ROLES = ("student", "school", "rank", "score", "group", "capacity")
_RANKS_SHOWN = 10


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def match(
    applications: Annotated[
        Path, typer.Argument(metavar="APPLICATIONS", help="Columns student, school, rank, and perhaps score and group.")
    ],
    capacity: Annotated[Path, typer.Argument(metavar="CAPACITY", help="Columns school and capacity.")],
    *,
    layout: Annotated[
        str,
        _option(
            "--layout",
            "NAME",
            "long: a row for each application. lists: a row for each student and a column for each rank. "
            "ratings: a row for each student and a column for each school.",
        ),
    ] = "long",
    scores: Annotated[
        Path | None, _option("--scores", "FILE", "For lists and ratings: scores by student (rows) and school.")
    ] = None,
    closed: Annotated[list[str] | None, _option("--closed", "SCHOOL", "Give this school no seats. Repeatable.")] = None,
    rules: Annotated[Path | None, _option("--rules", "FILE", "A table of quotas and reserves.")] = None,
    proposing: Annotated[str, _option("--proposing", "SIDE", "students or schools.")] = "students",
    tie_break: Annotated[
        str, _option("--tie-break", "NAME", "single: one lottery for all schools. multiple: one at each.")
    ] = "single",
    seed: Annotated[int, _option("--seed", "N", "The lottery's seed.")] = 0,
    out: Annotated[Path | None, _option("--out", "FILE", "Write each student's school; - is standard output.")] = None,
    cutoffs_out: Annotated[
        Path | None, _option("--cutoffs-out", "FILE", "Write each school's cutoff and enrolment.")
    ] = None,
    rounds_out: Annotated[Path | None, _option("--rounds-out", "FILE", "Write the cutoffs round by round.")] = None,
    reading: Reading,
) -> None:
    """Assign students to schools by deferred acceptance."""
    from .. import discrete
    from ..files.rules import read_rules
    from ..settings import choose
    from .inputs import path_and_sheet
    from .results import Destination

    choose(layout, _LAYOUTS, "--layout")
    if unknown := reading.columns().keys() - set(_ROLES):
        raise InputError(f"--column has no role {name_some(unknown)}. The roles are {', '.join(_ROLES)}.")
    if scores is not None and layout == "long":
        raise InputError("--scores goes with --layout lists or ratings. A long table has its scores in a column.")
    inputs = [applications, *(path_and_sheet(path)[0] for path in (capacity, scores, rules) if path is not None)]
    outputs = [Destination(path, inputs) for path in (out, cutoffs_out, rounds_out)]
    targets = [output.target or "-" for output in outputs if output.target or output.is_stdout]
    if len(set(targets)) < len(targets):
        raise InputError("Two outputs go to the same place. Give each a file of its own.")

    found = _read_applications(applications, layout, scores, reading)
    seats = _read_seats(capacity, closed or [], found, reading)
    kept = []
    if rules is not None:
        table = _side_table(rules, reading)
        kept = read_rules(table, discrete.to_market(found, seats), None)
        tell(f"Read {table.describe()}")
    result = discrete.match(found, seats, proposing, tie_break, seed, rules=kept, rounds=rounds_out is not None)

    outputs[0].write(result.students_frame())
    outputs[1].write(result.to_frame())
    if result.rounds is not None:
        outputs[2].write(result.rounds.stack().rename_axis(["round", "school"]).to_frame("cutoff"))
    if not any(output.is_stdout for output in outputs):
        _summarise(result)


def _read_applications(path: Path, layout: str, scores: Path | None, reading: Reading) -> "Applications":
    import pandas as pd

    from ..discrete import from_lists, from_ratings
    from ..files.table import Table

    columns = {role: header for role, header in reading.columns().items() if role != "capacity"}
    options = reading.for_main_file()
    if layout != "long":
        options["key"] = None
        columns = {role: header for role, header in columns.items() if role != "school"}
    table = Table(path, columns=columns, **options)
    if layout == "long":
        return _from_long(table)

    students = _students(table)
    score, group = _column(table, "score"), _column(table, "group")
    if score is not None and scores is not None:
        raise InputError(f"{table.source} has a score column, and --scores gives scores too. Keep one.")
    given = None if score is None else pd.Series(table.numbers(score), students)
    if scores is not None:
        given = _read_scores(scores, reading)
    groups = None if group is None else pd.Series(table.text(group), students)
    tell(f"Read {table.describe()}")
    if layout == "ratings":
        return from_ratings(_matrix(table, students), scores=given, groups=groups)
    lists = pd.DataFrame({table.headers[c]: table.text(c) for c in _other_columns(table)}, students)
    return from_lists(lists, scores=given, groups=groups)


def _from_long(table: "Table") -> "Applications":
    import pandas as pd

    from ..discrete.applications import as_applications

    columns: dict[str, Any] = {"school": _keys(table)} if table.key else {}
    for role in (role for role in _ROLES[:-1] if role not in columns):
        if (column := _column(table, role)) is not None:
            columns[role] = table.numbers(column) if role in ("rank", "score") else table.text(column)
    if missing := [role for role in _ROLES[:3] if role not in columns]:
        raise InputError(
            f"{table.source} has no column for {name_some(missing)}. Its columns are {name_some(table.headers, 8)}. "
            f"Name the right one with --column {missing[0]}=HEADER or, if the file has one row for each student, "
            "pass --layout lists or --layout ratings."
        )
    if "score" not in columns and (unused := [table.headers[c] for c in _other_columns(table)]):
        warn(
            f"{table.source} has no column 'score', so the lottery alone decides. "
            f"If {name_some(unused)} holds the scores, pass --column score=HEADER."
        )
    tell(f"Read {table.describe()}")
    return as_applications(pd.DataFrame(columns, table.lines))


def _read_scores(path: Path, reading: Reading) -> "pd.DataFrame | pd.Series":
    table = _side_table(path, reading)
    frame = _matrix(table, _students(table))
    tell(f"Read {table.describe()}")
    return frame.iloc[:, 0] if [header.lower() for header in frame.columns] == ["score"] else frame


def _read_seats(path: Path, closed: list[str], found: "Applications", reading: Reading) -> "pd.Series":
    import pandas as pd

    from ..discrete.names import encode, locate

    given = reading.columns()
    table = _side_table(path, reading, key=reading.key, columns={r: given[r] for r in given.keys() & {"capacity"}})
    column = table.require("capacity")
    if not table.key:
        if given.get("school") in table.headers:
            table.roles["school"] = table.find(given["school"])
        elif len(table.headers) == 2:
            table.roles["school"] = 1 - column
        table.require("school")
    names = _keys(table) if table.key else table.text(table.roles["school"])
    codes, schools = encode(pd.Series(names))
    named_by = (table.key or [table.roles["school"]])[0]
    table.reject(codes < 0, named_by, "leaves the row without a school. Fill it in.")
    table.reject(pd.Index(codes).duplicated(), named_by, "has a row above already. Give each school one row.")
    values = table.numbers(column, counts=True)
    table.reject(~(values >= 0) | (values != values.round()), column, "is not a whole number of seats, 0 or more.")
    tell(f"Read {table.describe()}")

    seats = pd.Series(values, schools)
    for name in closed:
        place = locate([name], seats.index)[0]
        if place < 0 and locate([name], found.schools)[0] < 0:
            raise InputError(f"--closed names {name!r}, which is in neither file. Check its spelling.")
        seats[name if place < 0 else seats.index[place]] = 0
    try:
        found.among(seats.index, "capacity")
    except InputError as error:
        raise InputError(f"{error} Add a row to {table.source}, or pass --closed SCHOOL.") from None
    return seats


def _side_table(path: Path, reading: Reading, **options: Any) -> "Table":
    from ..files.table import Table
    from .inputs import path_and_sheet

    file, sheet = path_and_sheet(path)
    return Table(file, sheet=sheet, **reading.for_every_file(), **options)


def _column(table: "Table", role: str) -> int | None:
    """Only a role's own name counts as its header: in a table of students, "name" or "id" is seldom the school."""
    from ..files.words import fold

    if role not in table.roles and any(fold(header) == role for header in table.headers):
        table.roles[role] = table.find(role)
    return table.roles.get(role)


def _other_columns(table: "Table") -> list[int]:
    return [column for column in range(len(table.headers)) if column not in (*table.roles.values(), *table.key)]


def _keys(table: "Table") -> list[str]:
    return [" | ".join(filter(None, parts)) for parts in zip(*map(table.text, table.key), strict=True)]


def _students(table: "Table") -> "pd.Index":
    """The column for students, or else the first."""
    import pandas as pd

    column = table.roles["student"] = _column(table, "student") or 0
    students = pd.Index(table.text(column))
    table.reject(students == "", column, "leaves the row without a student. Fill it in.")
    table.reject(students.duplicated(), column, "has a row above already. Give each student one row.")
    return students


def _matrix(table: "Table", students: "pd.Index") -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame({table.headers[column]: table.numbers(column) for column in _other_columns(table)}, students)


def _summarise(result: "Match") -> None:
    from .results import show_highest

    say(result.summary())
    show_highest(result.to_frame(), "cutoff", "schools", "--cutoffs-out")
    ranks = result.rank_distribution
    rows = [(str(rank), count) for rank, count in ranks.iloc[:_RANKS_SHOWN].items()]
    if len(ranks) > _RANKS_SHOWN:
        rows.append(("lower", int(ranks.iloc[_RANKS_SHOWN:].sum())))
    say("")
    show(["rank", "students"], [*rows, ("unmatched", len(result.unmatched))])
