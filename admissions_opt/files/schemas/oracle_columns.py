"""Which oracle a table and its flags ask for, and the columns that hold its parameters.

Nothing here knows any one oracle. They are listed in `oracles/catalogue.py`.
"""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypedDict, cast

import numpy as np
import pandas as pd

from ...errors import InputError, name_some, warn
from ...labels import Mask
from ...moves import PACKAGE
from ...oracles.base import Oracle
from ...oracles.catalogue import ORACLES, PARAMETERS, OracleEntry, OracleParameter
from ...settings import choose
from ..table import Table
from ..words import fold

DROP = "Fill it in, or leave out such rows with --skip-incomplete."
# By a parameter's `column`: a number, a header, or several headers.
OracleFlags: TypeAlias = Mapping[str, float | str | list[str]]
ParameterValue: TypeAlias = float | pd.Series | pd.DataFrame

_BY_NAME = {entry.name: entry for entry in ORACLES}


class OracleKeywords(TypedDict):
    """For `fit`. There is one more for each observed parameter."""

    oracle: Callable[..., Oracle]


@dataclass(frozen=True)
class OracleChoice:
    """An oracle, and where a table holds its parameters."""

    entry: OracleEntry
    numbers: Mapping[OracleParameter, float]
    columns: Mapping[OracleParameter, Mapping[str, int]]  # positions, by the name that each column is to have

    @classmethod
    def for_fitting(cls, table: Table, name: str | None, flags: OracleFlags) -> "OracleChoice":
        """The flags alone decide, even in a market file that an earlier fit wrote."""
        entry = _entry_for(name, set(flags))
        stored = _stored_entry(table, strict=False)
        if stored is not None and stored != entry and name is None:
            warn(
                f"{table.source} was fitted with the oracle {stored.name}, but this fit uses {entry.name}, since only "
                f"its options decide. To keep that model, give {_usage(stored)}."
            )
        return cls._of(entry, table, flags, is_stored=False)

    @classmethod
    def for_market_file(cls, table: Table, name: str | None, flags: OracleFlags) -> "OracleChoice":
        """The flags override what the file says, unless its γ go with parameters by school."""
        stored = _stored_entry(table, strict=name is None and not flags)
        is_same = stored is not None and _accepts(stored, name, set(flags))
        if stored and any(parameter.kind != "number" for parameter in stored.parameters) and (flags or not is_same):
            raise InputError(
                f"{table.source} holds γ for the oracle {stored.name} with the parameters that it was fitted with. "
                "To change either, run `fit` again."
            )
        if stored and is_same:
            return cls._of(stored, table, flags, is_stored=True)
        return cls._of(_entry_for(name, set(flags)), table, flags, is_stored=True)

    def blank_rows(self, table: Table) -> Mask:
        """The rows that lack a value of some parameter."""
        blank = np.full(len(table), False)
        for parameter, columns in self.columns.items():
            for column in columns.values():
                if parameter.kind == "labels":
                    blank |= np.array(table.text(column)) == ""
                else:
                    blank |= np.isnan(table.numbers(column, counts=parameter.kind == "amounts"))
        return blank

    def maker(self, table: Table, schools: pd.Index) -> Callable[..., Oracle]:
        """The oracle, as a function of gamma and outside."""
        return self._with(self._values(table, schools))

    def fit_choices(self, table: Table, schools: pd.Index) -> OracleKeywords:
        """The keywords with which `fit` fits this oracle."""
        values = self._values(table, schools)
        observed = {each.name: values.pop(each.name) for each in self.columns if each.is_observed}
        return cast(OracleKeywords, {"oracle": self._with(values), **observed})

    def stored_columns(self, oracle: Oracle) -> dict[str, object]:
        """What a market file needs to make this oracle again, by header."""
        stored: dict[str, object] = {"oracle": self.entry.name}
        for parameter in self.entry.parameters:
            value = getattr(oracle, parameter.name)
            if parameter.kind == "table":
                stored |= {f"{parameter.header}_{name}": column for name, column in value.items()}
            else:
                stored[parameter.header] = value
        return stored

    def _values(self, table: Table, schools: pd.Index) -> dict[str, ParameterValue]:
        values: dict[str, ParameterValue] = {parameter.name: value for parameter, value in self.numbers.items()}
        for parameter, columns in self.columns.items():
            cells = {name: _read_column(table, column, parameter) for name, column in columns.items()}
            frame = pd.DataFrame(cells, schools)
            values[parameter.name] = frame if parameter.kind == "table" else frame.iloc[:, 0]
        return values

    def _with(self, values: dict[str, ParameterValue]) -> Callable[..., Oracle]:
        kind = getattr(importlib.import_module(PACKAGE), self.entry.public_name)
        return partial(kind, **values) if values else kind

    @classmethod
    def _of(cls, entry: OracleEntry, table: Table, flags: OracleFlags, is_stored: bool) -> "OracleChoice":
        numbers = {}
        columns = {}
        for parameter in entry.parameters:
            given = flags.get(parameter.column)
            if given is None and is_stored and parameter.kind == "number":
                given = stored_number(table, parameter.column)
            if isinstance(given, float | int):
                numbers[parameter] = given
            elif given is not None:
                headers = [given] if isinstance(given, str) else given
                columns[parameter] = {header: table.find(header) for header in headers}
            elif is_stored and (found := _stored_positions(table, parameter)):
                columns[parameter] = found
            elif parameter.required:
                instead = f", or the column {parameter.header}" if is_stored else ""
                raise InputError(f"The oracle {entry.name} needs {parameter.flag}{instead}. {parameter.help}")
        return cls(entry, numbers, columns)


def stored_number(table: Table, role: str) -> float | None:
    """A number that belongs to the whole market. Rows may leave it blank."""
    column = table.role(role)
    values = np.array([]) if column is None else table.optional_numbers(column, counts=role == "students")
    given = values[~np.isnan(values)]
    if column is None or not given.size:
        return None
    table.reject(
        ~np.isnan(values) & (values != given[0]),
        column,
        f"differs from the {given[0]:,.10g} above it, but {role} is one number for the whole market. Make them agree, "
        f"or if the column means something else, give --column {role}= alone.",
    )
    return float(given[0])


def _accepts(entry: OracleEntry, name: str | None, flags: set[str]) -> bool:
    return name in (None, entry.name, entry.scores) and flags <= {parameter.column for parameter in entry.parameters}


def _entry_for(name: str | None, flags: set[str]) -> OracleEntry:
    if name is not None:
        choose(name, tuple(_BY_NAME), "oracle")
    for entry in ORACLES:
        if _accepts(entry, name, flags):
            return entry
    given = [f"--oracle {name}"] * (name is not None) + [PARAMETERS[column].flag for column in sorted(flags)]
    uses = [_usage(entry) for entry in ORACLES if any(parameter.column in flags for parameter in entry.parameters)]
    raise InputError(f"No oracle takes {' with '.join(given)}. These go together: {'; '.join(uses)}.")


def _usage(entry: OracleEntry) -> str:
    return " ".join([f"--oracle {entry.scores}", *(parameter.flag for parameter in entry.parameters)])


def _stored_entry(table: Table, strict: bool) -> OracleEntry | None:
    """Unless `strict`, flags choose the oracle, so the column may hold anything."""
    column = table.role("oracle")
    if column is None:
        return None
    names = [name.lower() for name in table.text(column)]
    first = next(filter(None, names), "")
    if strict:
        wrong = [bool(name) and (name != first or name not in _BY_NAME) for name in names]
        table.reject(wrong, column, f"must be the same in every row, and one of {name_some(_BY_NAME, 10)}. Correct it.")
    return _BY_NAME.get(first)


def _stored_positions(table: Table, parameter: OracleParameter) -> dict[str, int]:
    headers = {header: column for column, header in enumerate(table.headers) if column not in table.ignored}
    if parameter.kind == "table":
        prefix = f"{parameter.header}_"
        return {header.removeprefix(prefix): column for header, column in headers.items() if header.startswith(prefix)}
    found = [column for header, column in headers.items() if fold(header) == fold(parameter.header)]
    return {parameter.column: found[0]} if found and parameter.kind != "number" else {}


def _read_column(table: Table, column: int, parameter: OracleParameter) -> list[str] | list[float]:
    if parameter.kind != "labels":
        return table.amounts(column, counts=parameter.kind == "amounts", fix=DROP).tolist()
    labels = table.categories(column)
    advice = table.advice_on_blanks(column) or DROP
    table.reject([not label for label in labels], column, f"gives no {parameter.column}. {advice}")
    return labels
