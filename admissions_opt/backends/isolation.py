"""Keep one run of a solver from leaving anything behind: files, processes or messages."""

import contextlib
import io
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import partial
from types import FrameType

import psutil
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager

# Pyomo's temporary files and output capture are global, and MUMPS is not thread-safe.
_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def isolated(seconds: float | None = None) -> Iterator[io.StringIO]:
    """Yield what Pyomo logs meanwhile. A solver's processes are killed after `seconds`, or on Ctrl-C."""
    messages = io.StringIO()
    with _ONE_AT_A_TIME, _own_folder() as folder, LoggingIntercept(messages, "pyomo"):
        kill = partial(_kill_processes_using, folder)
        watchdog = threading.Timer(seconds or 0.0, kill)
        if seconds is not None:
            watchdog.start()
        try:
            with _interrupts_kept(kill):
                yield messages
        finally:
            watchdog.cancel()


@contextlib.contextmanager
def _own_folder() -> Iterator[str]:
    previous = TempfileManager.tempdir
    with tempfile.TemporaryDirectory(prefix="admissions_opt_") as folder:
        TempfileManager.tempdir = folder
        ours = TempfileManager.push()
        try:
            yield folder
        finally:
            # A solver that fails leaves its own context on Pyomo's stack, above ours.
            while TempfileManager.pop() is not ours:
                pass
            TempfileManager.tempdir = previous


def _kill_processes_using(folder: str) -> None:
    """A solver behind a wrapper script outlives the wrapper. Its arguments name our folder."""
    for process in psutil.process_iter(["cmdline"]):
        if any(folder in argument for argument in process.info["cmdline"] or ()):
            with contextlib.suppress(psutil.Error):
                for member in [*process.children(recursive=True), process]:
                    member.kill()


@contextlib.contextmanager
def _interrupts_kept(kill: Callable[[], None]) -> Iterator[None]:
    """Ipopt and HiGHS report Ctrl-C as a failed solve, which would only start the next attempt."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupted, streams = False, (sys.stdout, sys.stderr)

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        kill()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupted:
            # The interrupt may have cut short whatever was capturing the solver's output.
            sys.stdout, sys.stderr = streams
            raise KeyboardInterrupt from None
