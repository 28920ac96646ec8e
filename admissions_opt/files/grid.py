"""A file's cells before anything is known about them, and the limit on their number."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..errors import InputError

MOST_BYTES = 250_000_000
MOST_CELLS = 30_000_000

# Trimmed text, or a number that the file stores as one. An empty cell is "".
Cell: TypeAlias = str | float


@dataclass
class Grid:
    """The rows that are not blank, all of one length, with the number that an editor shows for each."""

    source: str
    kind: Literal["text", "workbook", "records"]
    rows: list[list[Cell]]
    lines: list[int]
    separator: str | None = None

    def __post_init__(self) -> None:
        kept = [at for at, row in enumerate(self.rows) if row.count("") < len(row)]
        if not kept:
            raise InputError(f"{self.source} is empty. Export it again.")
        self.rows, self.lines = [self.rows[at] for at in kept], [self.lines[at] for at in kept]
        width = max(map(len, self.rows))
        require_size(self.source, width * len(self.rows))
        for row in self.rows:
            row.extend([""] * (width - len(row)))


def require_size(source: str, cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"{source} spans {cells:,} cells, and the limit is {MOST_CELLS:,}. "
            "Delete any stray cell far from the table, or keep only the rows and columns that you need."
        )


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
