"""Keep the logs and the problem files of a solve, which may run a solver many times."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from pyomo.core.base.block import BlockData

from .families import Family


@dataclass
class Records:
    logfile: Path | None = None  # every run's log, one after another
    folder: Path | None = None  # a problem file and a log for each run
    symbolic_labels: bool = False
    runs: int = 0

    def keep_problem(self, model: BlockData, family: Family) -> None:
        self.runs += 1
        if self.folder:
            ending = "nl" if family.takes_nonlinear else "lp"
            path = self.folder / f"run_{self.runs:03}.{ending}"
            _, symbols = model.write(str(path), io_options={"symbolic_solver_labels": self.symbolic_labels})
            model.solutions.delete_symbol_map(symbols)

    def keep_log(self, log: str) -> None:
        if self.folder:
            (self.folder / f"run_{self.runs:03}.log").write_text(log, encoding="utf-8")
        if self.logfile:
            with self.logfile.open("a", encoding="utf-8") as file:
                file.write(log)


_CURRENT: ContextVar[Records | None] = ContextVar("records", default=None)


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
