"""Options that several commands share. A command takes a group by naming its class as a parameter's type."""

import os
from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict, TypeVar

import typer
from typer.models import OptionInfo

from ..errors import InputError, name_some
from ..oracles.catalogue import PARAMETERS

if TYPE_CHECKING:
    from ..files.read_options import TableOptions
    from ..settings import SolverOptions

# The panels of the help.
MARKET = "The market"
RULES = "Rules"
RESULTS = "What to write"
SOLVING = "How to solve"
_READING = "Reading the file"

_Group = TypeVar("_Group")


def flag(panel: str | None, name: str, metavar: str, text: str) -> OptionInfo:
    """An option that takes a value. Its text states any default in words."""
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def switch(panel: str | None, name: str, text: str) -> OptionInfo:
    """An option that takes no value. Without a blank metavar, Typer's help would show one."""
    return flag(panel, name, " ", text)


Out = Annotated[
    Path | None,
    flag(
        RESULTS, "--out", "FILE", "Write the full table to a .csv, .tsv, .xlsx or .json file. With -, print it as CSV."
    ),
]
RulesOut = Annotated[
    Path | None, flag(RESULTS, "--rules-out", "FILE", "Write each rule's limit, how much of it is used, and its price.")
]
Scale = Annotated[
    str | None,
    flag(
        MARKET,
        "--scale",
        "SCALE",
        "What the cutoff column holds: percentile (0 to 1, the default), percent (0 to 100), rank (1 is best) or "
        "score (exam marks, the default with --score-table).",
    ),
]
BestScore = Annotated[
    str | None,
    flag(MARKET, "--best-score", "END", "Which marks win: high (the default), or low, as where the best grade is 1.0."),
]
SkipIncomplete = Annotated[
    bool, switch(_READING, "--skip-incomplete", "Leave out rows that lack a value, with a warning, and carry on.")
]
ScoreFile = Annotated[
    Path | None,
    flag(
        MARKET,
        "--score-table",
        "FILE",
        "A table of how many students got each mark, to read and show cutoffs as marks.",
    ),
]


@dataclass(frozen=True)
class ReadingFlags:
    column: Annotated[
        list[str] | None,
        flag(
            _READING,
            "--column",
            "ROLE=HEADER",
            "Say which column is which, as in capacity=Places. ROLE= alone means that there is none. Repeatable, "
            "also for one role, if files differ in their headers.",
        ),
    ] = None
    key: Annotated[
        list[str] | None,
        flag(
            _READING,
            "--key",
            "HEADER",
            "A column that names the school. Repeat it to join several, such as town and name.",
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        flag(_READING, "--where", "HEADER=VALUE", "Keep only the rows with this value, as in Year=2023. Repeatable."),
    ] = None
    missing: Annotated[
        list[str] | None, flag(_READING, "--missing", "TEXT", "Read this text as a missing value. Repeatable.")
    ] = None
    sheet: Annotated[
        str | None, flag(_READING, "--sheet", "NAME", "The sheet to read, by name or by number from 1.")
    ] = None
    header_row: Annotated[
        list[int] | None,
        flag(
            _READING,
            "--header-row",
            "N",
            "The header's row number, or 0 if there is no header. Repeat it for a header of several rows.",
        ),
    ] = None
    encoding: Annotated[
        str | None,
        flag(_READING, "--encoding", "NAME", "The encoding of a text file that is not UTF-8, such as cp1250 or gbk."),
    ] = None
    separator: Annotated[
        str | None, flag(_READING, "--separator", "CHAR", "The character between fields, or the word tab.")
    ] = None
    decimal: Annotated[str | None, flag(_READING, "--decimal", "MARK", "The decimal mark: a point or a comma.")] = None
    ignore: Annotated[
        list[str] | None,
        flag(_READING, "--ignore", "HEADER", "Leave out this column. A * matches any text. Repeatable."),
    ] = None
    score_where: Annotated[
        list[str] | None,
        flag(_READING, "--score-where", "HEADER=VALUE", "Keep only these rows of the table of scores. Repeatable."),
    ] = None
    fill_down: Annotated[
        list[str] | None,
        flag(_READING, "--fill-down", "HEADER", "In this column, read a blank as the label above it. Repeatable."),
    ] = None
    keep_row: Annotated[
        list[str] | None,
        flag(
            _READING, "--keep-row", "TEXT", "Keep a row that has this cell, even if it looks like a total. Repeatable."
        ),
    ] = None
    skip_row: Annotated[
        list[str] | None, flag(_READING, "--skip-row", "TEXT", "Leave out any row that has this cell. Repeatable.")
    ] = None
    replace: Annotated[
        list[str] | None,
        flag(
            _READING,
            "--replace",
            "TEXT=NEW",
            "Read a cell or a header as another, as in 'No limit=0'. HEADER:TEXT=NEW is for one column. Repeatable.",
        ),
    ] = None
    merge: Annotated[
        list[str] | None,
        flag(
            _READING,
            "--merge",
            "COLUMN=HOW",
            "Make one row of each school's or student's rows, by count, sum, min, max, first or last, as in "
            "demand=count. The column * means all others. Repeatable.",
        ),
    ] = None
    join: Annotated[
        list[Path] | None,
        flag(_READING, "--join", "FILE", "Add this table's columns, matching rows by name or --key. Repeatable."),
    ] = None

    @property
    def joined_paths(self) -> list[Path]:
        return [path_and_sheet(given)[0] for given in self.join or ()]

    def columns(self) -> dict[str, str]:
        """Headers by role, with "" for a role that no column plays."""
        return {role.lower(): header for role, header in pairs(self.column, "--column", "ROLE=HEADER")}

    def other_headers(self) -> dict[str, list[str]]:
        """By role, the headers that were given before the last one, latest first."""
        given: dict[str, list[str]] = {}
        for role, header in reversed(pairs(self.column, "--column", "ROLE=HEADER")):
            given.setdefault(role.lower(), []).append(header)
        return {role: list(filter(None, headers[1:])) for role, headers in given.items()}

    def columns_for(self, roles: tuple[str, ...]) -> dict[str, str]:
        return {role: header for role, header in self.columns().items() if role in roles}

    def check_roles(self, roles: tuple[str, ...], score_roles: tuple[str, ...] = ()) -> None:
        """Refuse a --column for a role that neither the command's files nor a score table has."""
        if unknown := self.columns().keys() - {*roles, *score_roles}:
            of_scores = f", and in a score table {', '.join(score_roles)}" if score_roles else ""
            raise InputError(f"--column has no role {name_some(unknown)}. The roles are {', '.join(roles)}{of_scores}.")

    def filters(self) -> dict[str, list[str]]:
        """The values to keep in the main file, by header."""
        return _filters(self.where, "--where")

    def score_filters(self) -> dict[str, list[str]]:
        return _filters(self.score_where, "--score-where")

    def for_every_file(self) -> "TableOptions":
        """Keywords for `Table` that hold for side tables too."""
        return {
            "encoding": self.encoding,
            "decimal": self.decimal,
            "missing": self.missing,
            "keep_rows": self.keep_row,
            "skip_rows": self.skip_row,
            "fill_if_present": self.fill_down,
            "other_headers": self.other_headers(),
            "replace": dict(pairs(self.replace, "--replace", "TEXT=NEW", at_last_sign=True)),
        }

    def for_main_file(self, columns: dict[str, str]) -> "TableOptions":
        from ..files.read_options import JoinedFile

        # The main file must have each column to fill, unless that is one of the score table's.
        of_scores = {header.casefold() for header in self.score_filters()}
        return self.for_every_file() | {
            "columns": columns,
            "sheet": self.sheet,
            "header": self.header_row or None,
            "separator": self.separator,
            "key": self.key,
            "where": self.filters(),
            "ignore": self.ignore,
            "fill_down": [header for header in self.fill_down or () if header.casefold() not in of_scores],
            "merge": dict(pairs(self.merge, "--merge", "COLUMN=HOW", at_last_sign=True)),
            "join": [
                JoinedFile(path, self.for_side_file(sheet)) for path, sheet in map(path_and_sheet, self.join or ())
            ],
        }

    def for_side_file(self, sheet: str | None) -> "TableOptions":
        return self.for_every_file() | {"sheet": sheet}

    def for_score_table(self, sheet: str | None, columns: dict[str, str]) -> "TableOptions":
        return self.for_side_file(sheet) | {"columns": columns, "where": self.score_filters()}

    def refuse_score_options(self) -> None:
        """For a command that was given no table of scores."""
        if self.score_where:
            raise InputError("--score-where filters a table of scores, and none is given. For FILE, use --where.")


def _with_oracle_parameters(group: type[_Group]) -> type[_Group]:
    """Add an option for each parameter in the catalogue of oracles."""
    fields = []
    for column, parameter in PARAMETERS.items():
        kind = {"number": float, "table": list[str]}.get(parameter.kind, str)
        option = flag(MARKET, parameter.flag, "NUMBER" if kind is float else "COLUMN", parameter.help)
        fields.append((column, Annotated[kind | None, option], None))
    return make_dataclass(group.__name__, fields, bases=(group,), frozen=True)


@_with_oracle_parameters
@dataclass(frozen=True)
class DemandFlags:
    students: Annotated[
        float | None,
        flag(MARKET, "--students", "N", "How many students there are in all, including those who get no place."),
    ] = None
    oracle: Annotated[
        str | None,
        flag(
            MARKET,
            "--oracle",
            "NAME",
            "How schools score students: single (one score counts everywhere), independent (each school has its own) "
            "or correlated. The default is single, but a market file keeps its own unless it is fitted again.",
        ),
    ] = None
    skip_incomplete: SkipIncomplete = False
    best_score: BestScore = None
    full_at: Annotated[
        float | None,
        flag(
            MARKET,
            "--full-at",
            "SHARE",
            "In a fit, a school that filled this share of its seats keeps its published cutoff, and the others get 0. "
            "By default, 0.9, or all but one seat.",
        ),
    ] = None

    def parameters(self) -> dict[str, float | str | list[str]]:
        """Those of the oracle that were given."""
        return {column: value for column in PARAMETERS if (value := getattr(self, column)) not in (None, [])}


@dataclass(frozen=True)
class RuleFlags:
    rules: Annotated[
        Path | None,
        flag(RULES, "--rules", "FILE", "A table of joint quotas, minimum or maximum cutoffs, and reserved seats."),
    ] = None
    groups: Annotated[
        Path | None,
        flag(RULES, "--groups", "FILE", "A table of groups of students. Reserved seats and bonus points need it."),
    ] = None


class SolverKeywords(TypedDict):
    """What both `fit` and `solve` take."""

    solver: str | None
    options: "SolverOptions | None"
    time_limit: float | None
    tee: bool


@dataclass(frozen=True)
class SolverFlags:
    solver: Annotated[
        str | None, flag(SOLVING, "--solver", "NAME", "Use this solver. The solvers command lists them.")
    ] = None
    option: Annotated[
        list[str] | None, flag(SOLVING, "--option", "NAME=VALUE", "Pass an option to the solver. Repeatable.")
    ] = None
    time_limit: Annotated[float | None, flag(SOLVING, "--time-limit", "SECONDS", "Give up after this long.")] = None
    tee: Annotated[bool, switch(SOLVING, "--tee", "Show the solver's log on standard error.")] = False

    def keywords(self) -> SolverKeywords:
        options = {name: _typed(value) for name, value in pairs(self.option, "--option", "NAME=VALUE")}
        return {"solver": self.solver, "options": options or None, "time_limit": self.time_limit, "tee": self.tee}


def pairs(given: list[str] | None, option: str, form: str, at_last_sign: bool = False) -> list[tuple[str, str]]:
    """Split each NAME=VALUE that was given for an option."""
    split = [text.rpartition("=") if at_last_sign else text.partition("=") for text in given or ()]
    for name, sign, value in split:
        if not sign or not name.strip():
            raise InputError(f"{option} takes {form}, not {name + sign + value!r}.")
    return [(name.strip(), value.strip()) for name, _, value in split]


def path_and_sheet(given: Path) -> tuple[Path, str | None]:
    """A side table may be one sheet of a workbook: book.xlsx#Rules."""
    path, sign, sheet = str(given).rpartition("#")
    return (Path(path), sheet) if sign and os.path.isfile(path) and not os.path.exists(given) else (given, None)


def _filters(given: list[str] | None, option: str) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for header, value in pairs(given, option, "HEADER=VALUE"):
        filters.setdefault(header, []).append(value)
    return filters


def _typed(text: str) -> int | float | str:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text
