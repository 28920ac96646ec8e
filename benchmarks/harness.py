"""Run each case in a process of its own, for its time, peak memory and error."""

import multiprocessing
import resource
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# The work to time, and the error of what it returns, with or without a note.
Prepared = tuple[Callable[[], object], Callable[..., float | tuple[float, str]]]


@dataclass(frozen=True)
class Case:
    """`prepare` must pickle: a module's function, or a partial of one. It runs untimed, and so do imports in it."""

    group: str  # the first case of a group is what the others are compared with
    label: str
    prepare: Callable[[], Prepared]
    cap: float = 120.0
    needs_data: bool = False


def colleges() -> pd.DataFrame:
    """The paper's 677 colleges with the author's fit, by row number."""
    return pd.read_csv(DATA / "us-colleges" / "results.csv")


def measure(case: Case) -> dict[str, str | float]:
    """Seconds are the best of up to five runs within about three seconds."""
    row: dict[str, str | float] = {"group": case.group, "case": case.label, "note": ""}
    if case.needs_data and not DATA.is_dir():
        return row | {"note": "skipped: no ../shared/data"}
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(case, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        if ours.poll(case.cap + 5):
            return row | ours.recv()
        return row | {"seconds": case.cap, "note": "stopped at the cap"}
    except EOFError:
        return row | {"note": "crashed"}
    finally:
        process.kill()
        process.join()


def _work(case: Case, pipe: Connection) -> None:
    work, error = case.prepare()
    before = _peak_megabytes()
    pipe.send("ready")
    times: list[float] = []
    while len(times) < 5 and sum(times) < 3:
        start = time.perf_counter()
        try:
            answer = work()
        except Exception as failure:
            traceback.print_exc()
            pipe.send({"note": f"{type(failure).__name__}: {str(failure)[:80]}"})
            return
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            peak = _peak_megabytes()
    judged = error(answer)
    size, note = judged if isinstance(judged, tuple) else (judged, "")
    pipe.send({"seconds": min(times), "peak MB": peak, "added MB": peak - before, "error": size, "note": note})


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, ru_maxrss is inherited from the parent process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)
