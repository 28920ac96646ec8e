"""A table that remembers where each cell came from, so that an error can point to it."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ..errors import InputError, name_some, warn
from ..labels import Array
from .grid import Cell, as_text
from .layout import find_layout
from .numbers import either, is_percent, parse
from .opening import open_grid
from .words import MISSING, ROLES, fold, unguard

_DECIMAL = "--decimal . or --decimal , (decimal=)"


class Table:
    """Takes the options of `read_table`. Columns are given by position."""

    def __init__(
        self,
        path: Any,
        *,
        sheet: str | int | None = None,
        header: int | Sequence[int] | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str] | None = None,
        key: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
        missing: str | Iterable[str] | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ',', not {decimal!r}.")
        if not all(option is None or isinstance(option, Mapping) for option in (columns, where)):
            raise InputError('columns and where are dicts, such as {"demand": "Placed"} and {"Year": 2023}.')
        grid = open_grid(path, sheet, encoding, separator)
        self.source, self._decimal, self._separator = grid.source, decimal, grid.separator
        self._own_missing = frozenset(token.casefold() for token in _texts(missing))
        filters = {name: _texts(values) or [""] for name, values in (where or {}).items()}
        layout = find_layout(grid, header, self._own_missing, {fold(v) for values in filters.values() for v in values})
        self.skipped = {grid.lines[at]: reason for at, reason in layout.skipped.items()}
        if layout.skipped:
            starts = (next(as_text(cell) for cell in grid.rows[at] if cell != "") for at in layout.skipped)
            self._warn_skipped(
                {line: f"{why}: {t[:30]!r}" for (line, why), t in zip(self.skipped.items(), starts, strict=True)}
            )
        if not layout.data:
            raise InputError(f"{self.source} has a header but no rows below it. Give at least one.")

        def plain(cells: Iterable[Any]) -> list[Any]:
            guarded = grid.kind != "records"
            return [
                unguard(c, grid.kind == "text") if guarded and isinstance(c, str) and "'" in c else c for c in cells
            ]

        cells = list(zip(*(grid.rows[at] for at in layout.data), strict=True))
        used = [c for c, names in enumerate(layout.names) if names or cells[c].count("") < len(cells[c])]
        self._parts = [tuple(plain(layout.names[c])) or (f"column {c + 1}",) for c in used]
        self.headers = tell_apart([" ".join(parts) for parts in self._parts])
        self.cells: list[list[Cell]] = [plain(cells[c]) for c in used]
        self.lines = [grid.lines[at] for at in layout.data]
        # Rows that a filter removes still show how the file writes its numbers.
        self._unfiltered = self.cells, self.lines
        self.roles = {role: self.find(name) for role, name in (columns or {}).items()}
        self.key = [self.find(name) for name in _texts(key)]
        for name, values in filters.items():
            self._filter(self.find(name), values)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, header: Any) -> int:
        """The column with this header, or failing that the only one that differs in case, accents or spacing."""
        name = " ".join(str(header).split())
        if name in self.headers:
            return self.headers.index(name)
        found = [c for c, own in enumerate(self.headers) if fold(own) == fold(name)]
        found = found or [c for c, parts in enumerate(self._parts) if fold(name) in map(fold, parts)]
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            raise InputError(f"{self.source} has {problem} {name!r}. Its columns are {name_some(self.headers, 20)}.")
        return found[0]

    def role(self, role: str) -> int | None:
        """The column that was given for a role, or else the one that its header points to."""
        if role in self.roles:
            return self.roles[role]
        free = [c for c in range(len(self.headers)) if c not in self.roles.values()]
        whole = {c: {fold(self.headers[c])} for c in free}
        # Second best is a part of a two-row header, or a header without the brackets after it.
        partial = {c: {fold(re.sub(r"[(\[].*", "", part)) for part in self._parts[c]} for c in free}
        for tier in ROLES[role]:
            for spellings in (whole, partial):
                found = [c for c in free if not spellings[c].isdisjoint(tier)]
                if len(found) > 1:
                    raise InputError(
                        f"{self.source} has several columns that could be {role}: "
                        f"{name_some(self.headers[c] for c in found)}. Choose with --column {role}=HEADER (columns=)."
                    )
                if found:
                    self.roles[role] = found[0]
                    return found[0]
        return None

    def require(self, role: str, hint: str = "") -> int:
        column = self.role(role)
        if column is None:
            raise InputError(
                f"{self.source} has no column for {role}. Its columns are {name_some(self.headers, 20)}. "
                f"Name the right one with --column {role}=HEADER (columns=). {hint}".strip()
            )
        return column

    def is_missing(self, cell: Cell, among_numbers: bool = True) -> bool:
        """The usual marks count only among numbers: NA may be a name."""
        text = as_text(cell).casefold()
        return not text or text in self._own_missing or (among_numbers and text in MISSING)

    def text(self, column: int) -> list[str]:
        """The column as text, with "" where a value is missing."""
        return ["" if self.is_missing(cell, among_numbers=False) else as_text(cell) for cell in self.cells[column]]

    def words(self, column: int) -> set[Cell]:
        """The distinct cells that are neither numbers nor missing."""
        return {cell for cell in set(self.cells[column]) if either(cell) is None and not self.is_missing(cell)}

    def numbers(self, column: int, counts: bool = False) -> Array:
        """The column as numbers, with NaN where one is missing. With `counts`, 1.200 is not taken for 1.2 unasked."""
        cells = self.cells[column]
        present = [cell for cell in dict.fromkeys(cells) if not self.is_missing(cell)]
        decimal = self.decimal_for(column, present, counts)
        values = {cell: parse(cell, decimal) for cell in present}
        if None in values.values():
            self.reject(
                [values.get(cell, 0) is None for cell in cells],
                column,
                f"is not a number{f' with {decimal!r} as the decimal mark' if self._decimal else ''}. "
                "Correct it, or if it means that there is no value, say so with --missing (missing=).",
            )
        if any(map(is_percent, present)):
            self.reject(
                [isinstance(cell, str) and not is_percent(cell) and (values.get(cell) or 0) > 1 for cell in cells],
                column,
                "has no percent sign, though others in the column do. Write them all in one way.",
            )
        return np.array([values.get(cell, np.nan) for cell in cells], dtype=float)

    def optional_numbers(self, column: int, counts: bool = False) -> Array:
        """Numbers where a gap means a default, which a broken formula must not select."""
        broken = [isinstance(cell, str) and cell.startswith("#") for cell in self.cells[column]]
        self.reject(broken, column, "is a spreadsheet error. Correct it, or leave the cell empty.")
        return self.numbers(column, counts)

    def amounts(self, column: int, counts: bool = True, fix: str = "Fill it in.") -> Array:
        """Numbers that must all be there, and 0 or more."""
        values = self.numbers(column, counts)
        self.reject(np.isnan(values), column, f"gives no value. {fix}")
        self.reject(values < 0, column, "is negative. Give 0 or more.")
        return values

    def decimal_for(self, column: int, present: Iterable[Cell], counts: bool = False) -> str:
        """The decimal mark with which to read these cells of a column."""
        if self._decimal:
            return self._decimal
        marked = [cell for cell in present if isinstance(cell, str) and not cell.isdecimal()]
        if not any(parse(cell, ".") != parse(cell, ",") for cell in marked):
            return "."
        if len(self._shown_marks) > 1:
            raise InputError(
                f"{self.source} mixes number styles: {self._shown_marks['.']} has a decimal point, and "
                f"{self._shown_marks[',']} has a decimal comma. Correct one, or choose with {_DECIMAL}."
            )
        if self._shown_marks:
            mark = next(iter(self._shown_marks))
            grouped = [cell for cell in marked if mark in cell]
            if counts and grouped and all(None not in (parse(c, "."), parse(c, ",")) for c in grouped):
                warn(
                    f"{self.place(self.cells[column].index(grouped[0]), column)} was read as "
                    f"{parse(grouped[0], mark):g}, because {self._shown_marks[mark]} shows that {mark!r} is the "
                    "decimal mark. If it marks thousands in this column, remove it."
                )
            return mark
        unclear = next((c for c in marked if (counts or "," in c) and parse(c, ".") != parse(c, ",")), None)
        readings = [] if unclear is None else [parse(unclear, mark) for mark in ".,"]
        if unclear is not None and None not in readings:
            place = self.place(self.cells[column].index(unclear), column)
            doubt = f"{place} could be {readings[0]:g} or {readings[1]:g}, and nothing in the file shows which."
            if self._separator != "," or "," not in unclear:
                raise InputError(f"{doubt} Choose with {_DECIMAL}.")
            warn(f"{doubt} It was read as {readings[0]:g}. Choose with {_DECIMAL}.")
        return "." if None not in readings or readings[0] is not None else ","

    def labels(self, columns: Sequence[int]) -> list[str]:
        """A distinct label for each row, from one column or several."""
        parts = [self.text(column) for column in columns]
        labels = [" | ".join(filter(None, row)) for row in zip(*parts, strict=True)]
        self.reject([not label for label in labels], columns[0], "leaves the row without a name. Fill it in.")
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            warn(
                f"{self.source} has more than one row for {name_some(repeated)}. All are kept, numbered (1), (2) and "
                "so on in the file's order. To tell them apart by other columns use --key (key=), and to keep only "
                "some rows, such as one year's, --where (where=)."
            )
        return tell_apart(labels)

    def place(self, row: int, column: int) -> str:
        """The file, row, column and value, to begin a message."""
        value = as_text(self.cells[column][row])
        shown = repr(value[:80]) if value else "the empty cell"
        return f"{self.source}, row {self.lines[row]}{self._who(row, column)}, column {self.headers[column]!r}: {shown}"

    def reject(self, bad: Any, column: int, problem: str) -> None:
        """Raise an InputError that points to the rows at which `bad` holds."""
        if rows := np.flatnonzero(bad).tolist():
            first, *others = rows
            listed = ", ".join(f"{self.lines[row]}{self._who(row, column)}" for row in others[:4])
            more = f" and {len(others) - 4:,} more" if len(others) > 4 else ""
            also = f" The same goes for row{'s' * (len(others) > 1)} {listed}{more}." if others else ""
            raise InputError(f"{self.place(first, column)} {problem}{also}")

    def skip(self, unwanted: Any, reason: str) -> None:
        """Leave rows out, and say so."""
        rows = np.flatnonzero(unwanted).tolist()
        if len(rows) == len(self):
            raise InputError(f"Every row of {self.source} is {reason}. Check which columns are read.")
        if rows:
            self.skipped |= {self.lines[row]: reason for row in rows}
            self._warn_skipped({self.lines[row]: f"{reason}: {self._who(row, -1)[2:-1]}" for row in rows})
            self._keep(np.logical_not(unwanted))

    def describe(self) -> str:
        """What was read, in one line."""
        key = [f"key {name_some(self.headers[c] for c in self.key)}"] if self.key else []
        roles = [f"{role} from {self.headers[c]!r}" for role, c in self.roles.items() if self.headers[c] != role]
        total = len(self._unfiltered[1])
        count = f"{len(self):,}" + (f" of {total:,}" if len(self) < total else "")
        return "; ".join([f"{self.source}, {count} row{'s' * (total > 1)}", *key, *roles])

    @cached_property
    def _shown_marks(self) -> dict[str, str]:
        """For each decimal mark, a cell that is a number only with that mark."""
        columns, lines = self._unfiltered
        shown: dict[str, str] = {}
        for column, cells in enumerate(columns):
            distinct = dict.fromkeys(cells)
            sample = [cell for cell in islice(distinct, 1000) if not self.is_missing(cell)]
            if column in (*self.key, self.roles.get("school")) or 2 * sum(map(_is_word, sample)) > len(sample):
                continue
            for mark, other in (".,", ",."):
                texts = (t for t in distinct if isinstance(t, str) and (mark in t or t.count(other) > 1))
                texts = (t for t in texts if not self.is_missing(t))
                cell = next((t for t in texts if parse(t, mark) is not None and parse(t, other) is None), None)
                if cell is not None:
                    shown.setdefault(
                        mark, f"{cell!r} in row {lines[cells.index(cell)]}, column {self.headers[column]!r}"
                    )
        return shown

    def _who(self, row: int, column: int) -> str:
        named = self.key or ([self.roles["school"]] if "school" in self.roles else [])
        name = " | ".join(as_text(self.cells[c][row]) for c in named)
        return f" ({name[:100]!r})" if name and column not in named else ""

    def _filter(self, column: int, values: list[str]) -> None:
        def spelling(cell: Cell) -> Cell:
            value = parse(cell, ".")
            return " ".join(as_text(cell).casefold().split()) if value is None else value

        spellings = {cell: spelling(cell) for cell in self.cells[column]}
        if absent := [value for value in values if spelling(value) not in spellings.values()]:
            raise InputError(
                f"{self.source} has no row with {name_some(absent)} in column "
                f"{self.headers[column]!r}. Its values are {name_some(map(as_text, spellings), 10)}."
            )
        wanted = set(map(spelling, values))
        self._keep([spellings[cell] in wanted for cell in self.cells[column]])

    def _keep(self, wanted: Any) -> None:
        rows = np.flatnonzero(wanted).tolist()
        self.cells = [[cells[row] for row in rows] for cells in self.cells]
        self.lines = [self.lines[row] for row in rows]

    def _warn_skipped(self, rows: dict[int, str]) -> None:
        listed = [f"{line} ({why})" for line, why in list(rows.items())[:12]]
        more = f" and {len(rows) - 12:,} more" if len(rows) > 12 else ""
        warn(f"{self.source}: skipped {len(rows):,} row{'s' * (len(rows) > 1)}: {', '.join(listed)}{more}.")


def tell_apart(names: list[str]) -> list[str]:
    """Number every name that occurs more than once, so that the bare name cannot pick one by accident."""
    counts, taken, last, result = Counter(names), set(names), Counter[str](), []
    for name in names:
        label = name
        while counts[name] > 1 and label in taken:
            last[name] += 1
            label = f"{name} ({last[name]})"
        taken.add(label)
        result.append(label)
    return result


def _is_word(cell: Cell) -> bool:
    return either(cell) is None


def _texts(values: Any) -> list[str]:
    if values is None:
        return []
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return [as_text(float(value)) if isinstance(value, float) else str(value).strip() for value in listed]
