"""Keep the logs and the problem files of a solve, which may run a solver many times."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from pyomo.core.base.block import BlockData

from .families import Family

_LONGEST_NAME = 100


@dataclass
class Records:
    logfile: Path | None = None  # every run's log, one after another
    folder: Path | None = None  # a problem file and a log for each run
    symbolic_labels: bool = False
    runs: int = 0

    @property
    def is_kept(self) -> bool:
        return bool(self.logfile or self.folder)

    def next_file(self, ending: str) -> Path | None:
        """Count one more run. Return where its problem goes, if problems are kept."""
        self.runs += 1
        return self.folder and self.folder / f"run_{self.runs:03}.{ending}"

    def keep_problem(self, model: BlockData, family: Family) -> None:
        if path := self.next_file("nl" if family.takes_nonlinear else "lp"):
            _, symbols = model.write(str(path), io_options={"symbolic_solver_labels": self.symbolic_labels})
            model.solutions.delete_symbol_map(symbols)

    def keep_log(self, log: str) -> None:
        if self.folder:
            (self.folder / f"run_{self.runs:03}.log").write_text(log, encoding="utf-8")
        if self.logfile:
            with self.logfile.open("a", encoding="utf-8") as file:
                file.write(log)


_CURRENT: ContextVar[Records | None] = ContextVar("records", default=None)


def labels(name: Callable[[int], str | None], count: int, stem: str) -> list[str]:
    """Labels that any file format takes. They hold the model's own names only if those were asked for."""
    if not current_records().symbolic_labels:
        return [f"{stem}{place}" for place in range(count)]
    names = (re.sub(r"\W+", "_", name(place) or "", flags=re.ASCII)[:_LONGEST_NAME] for place in range(count))
    return [f"{stem}{place}_{own}".rstrip("_") for place, own in enumerate(names)]


def current_records() -> Records:
    return _CURRENT.get() or Records()


@contextmanager
def recording(records: Records | None) -> Iterator[None]:
    """Every run of a solver in this thread goes into `records`."""
    token = _CURRENT.set(records)
    try:
        yield
    finally:
        _CURRENT.reset(token)
