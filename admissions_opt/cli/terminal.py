"""Results on standard output, and everything else on standard error."""

import re
import shutil
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

# A name in a file must not move the cursor or recolour the terminal.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# Columns of text fold no narrower than this.
_NARROWEST_TEXT = 20
# Output that is not for a terminal is as good as never folded.
_WIDTH_OF_A_FILE = 1000


def say(message: str) -> None:
    print(_CONTROL.sub(" ", message))


def tell(message: str) -> None:
    print(_CONTROL.sub(" ", message), file=sys.stderr)


def show(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. Text folds to fit a terminal, and numbers are never cut."""
    listed = list(rows)
    table = Table(box=None, pad_edge=False)
    cells = [[_CONTROL.sub(" ", _shown(value)) for value in row] for row in listed]
    least = 0
    for place, header in enumerate(headers):
        words = any(isinstance(row[place], str) for row in listed)
        table.add_column(Text(header), justify="left" if words else "right", no_wrap=not words, overflow="fold")
        widest = max(len(row[place]) for row in [headers, *cells])
        least += 2 + (min(widest, _NARROWEST_TEXT) if words else widest)
    for row in cells:
        table.add_row(*map(Text, row))
    console = Console(width=max(shutil.get_terminal_size().columns, least) if sys.stdout.isatty() else _WIDTH_OF_A_FILE)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _shown(value: object) -> str:
    if value is None or value != value:
        return ""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
