"""Options that several commands share. A command takes a group by naming its class as a parameter's type."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError


def _option(panel: str | None, flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_READ, _MARKET, _RULES, _SOLVE = "Reading the file", "The market", "Rules", "The solver"

Out = Annotated[
    Path | None,
    _option(None, "--out", "FILE", "Write every row to a .csv, .tsv, .xlsx or .json file; - is standard output."),
]
RulesOut = Annotated[Path | None, _option(_RULES, "--rules-out", "FILE", "Write each rule's level, use and price.")]
Scale = Annotated[
    str | None,
    _option(_MARKET, "--scale", "SCALE", "What the cutoffs are: percentile (0-1), percent (0-100), rank or score."),
]
ScoreFile = Annotated[
    Path | None,
    _option(_MARKET, "--score-table", "FILE", "Candidates at each mark, to read and show cutoffs as marks."),
]
TimeLimit = Annotated[float | None, _option(_SOLVE, "--time-limit", "SECONDS", "Give up after this long.")]


@dataclass(frozen=True)
class Reading:
    column: Annotated[
        list[str] | None,
        _option(_READ, "--column", "ROLE=HEADER", "The column that plays a role; ROLE= for none. Repeatable."),
    ] = None
    key: Annotated[
        list[str] | None, _option(_READ, "--key", "HEADER", "Name schools by several columns. Repeatable.")
    ] = None
    where: Annotated[
        list[str] | None, _option(_READ, "--where", "HEADER=VALUE", "Keep only these rows. Repeatable.")
    ] = None
    missing: Annotated[
        list[str] | None, _option(_READ, "--missing", "TOKEN", "Another mark for a missing value. Repeatable.")
    ] = None
    sheet: Annotated[str | None, _option(_READ, "--sheet", "NAME", "The sheet's name, or its number from 1.")] = None
    header_row: Annotated[
        list[int] | None, _option(_READ, "--header-row", "N", "The header's row, from 1; 0 for none. Repeatable.")
    ] = None
    encoding: Annotated[
        str | None, _option(_READ, "--encoding", "NAME", "For text that is not UTF-8, such as cp1250 or gbk.")
    ] = None
    separator: Annotated[str | None, _option(_READ, "--separator", "CHAR", "What divides the fields, or tab.")] = None
    decimal: Annotated[str | None, _option(_READ, "--decimal", "MARK", "The decimal mark: a point or a comma.")] = None
    ignore: Annotated[
        list[str] | None, _option(_READ, "--ignore", "HEADER", "Leave out a column; * matches any text. Repeatable.")
    ] = None
    score_where: Annotated[
        list[str] | None, _option(_READ, "--score-where", "HEADER=VALUE", "--where, for the table of scores.")
    ] = None
    fill_down: Annotated[
        list[str] | None, _option(_READ, "--fill-down", "HEADER", "A blank here is the label above. Repeatable.")
    ] = None
    keep_row: Annotated[
        list[str] | None, _option(_READ, "--keep-row", "TEXT", "A row with this cell is not a total. Repeatable.")
    ] = None
    skip_row: Annotated[
        list[str] | None, _option(_READ, "--skip-row", "TEXT", "Leave out rows with this cell. Repeatable.")
    ] = None

    def columns(self) -> dict[str, str]:
        """Headers by role, with "" for a role that no column plays."""
        return {role.lower(): header for role, header in pairs(self.column, "--column", "ROLE=HEADER")}

    def for_every_file(self) -> dict[str, Any]:
        """Keywords for `Table` that hold for side tables too."""
        values = {"encoding": self.encoding, "decimal": self.decimal, "missing": self.missing}
        return values | {"keep_rows": self.keep_row, "skip_rows": self.skip_row, "fill_if_present": self.fill_down}

    def for_main_file(self) -> dict[str, Any]:
        """Keywords for `Table`, apart from `columns`."""
        layout = {"sheet": self.sheet, "header": self.header_row or None, "separator": self.separator}
        # The main file must have each column to fill, unless that is one of the score table's.
        of_scores = {header.casefold() for header in self.for_score_table()["where"]}
        fill_down = [header for header in self.fill_down or () if header.casefold() not in of_scores]
        chosen = {"key": self.key, "where": _filters(self.where, "--where"), "ignore": self.ignore}
        return self.for_every_file() | layout | chosen | {"fill_down": fill_down}

    def for_score_table(self) -> dict[str, Any]:
        """Keywords for `read_score_table`, apart from `columns` and `sheet`."""
        return self.for_every_file() | {"where": _filters(self.score_where, "--score-where")}

    def refuse_score_options(self) -> None:
        """For a command that was given no table of scores."""
        if self.score_where:
            raise InputError("--score-where filters a table of scores, and none is given. For FILE, use --where.")


@dataclass(frozen=True)
class Demand:
    students: Annotated[
        float | None, _option(_MARKET, "--students", "N", "How many students there are, placed or not.")
    ] = None
    oracle: Annotated[
        str | None,
        _option(_MARKET, "--oracle", "NAME", "How schools score students: single, independent or correlated."),
    ] = None
    rho: Annotated[float | None, _option(_MARKET, "--rho", "R", "The correlation of scores, from 0 to 1.")] = None
    skip_incomplete: Annotated[
        bool, _option(_READ, "--skip-incomplete", None, "Leave out, and name, rows that lack a value.")
    ] = False


@dataclass(frozen=True)
class Rules:
    rules: Annotated[
        Path | None, _option(_RULES, "--rules", "FILE", "A table of quotas, cutoff bounds and reserves.")
    ] = None
    groups: Annotated[
        Path | None, _option(_RULES, "--groups", "FILE", "A table of groups of students, for reserves and bonuses.")
    ] = None


@dataclass(frozen=True)
class Solver:
    solver: Annotated[str | None, _option(_SOLVE, "--solver", "NAME", "A solver that `solvers` lists.")] = None
    option: Annotated[
        list[str] | None, _option(_SOLVE, "--option", "NAME=VALUE", "An option for the solver. Repeatable.")
    ] = None
    time_limit: TimeLimit = None
    tee: Annotated[bool, _option(_SOLVE, "--tee", None, "Show the solver's log on standard error.")] = False

    def keywords(self) -> dict[str, Any]:
        options = {name: _typed(value) for name, value in pairs(self.option, "--option", "NAME=VALUE")}
        return {"solver": self.solver, "options": options or None, "time_limit": self.time_limit, "tee": self.tee}


def pairs(given: list[str] | None, flag: str, form: str) -> list[tuple[str, str]]:
    split = [text.partition("=") for text in given or ()]
    for name, sign, value in split:
        if not sign or not name.strip():
            raise InputError(f"{flag} takes {form}, not {name + sign + value!r}.")
    return [(name.strip(), value.strip()) for name, _, value in split]


def _filters(given: list[str] | None, flag: str) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for header, value in pairs(given, flag, "HEADER=VALUE"):
        filters.setdefault(header, []).append(value)
    return filters


def _typed(text: str) -> int | float | str:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text
