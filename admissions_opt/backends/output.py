"""Collect what a solver prints, while what other threads print goes where it always went.

Pyomo's own capture takes the output of the whole process, so it is turned off for the run.
"""

import codecs
import io
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from pyomo.common import tee as pyomo_tee
from pyomo.common.enums import CaptureOutputMode

_STANDARD_DESCRIPTORS = (1, 2)
_SECONDS_BETWEEN_ECHOES = 0.2
_ABSENT = object()
# Another thread may be in the middle of a write when the run ends.
_COPIES_IN_USE = threading.RLock()


class Transcript(io.StringIO):
    """The solver's output, which is also passed to `echo` if there is one, and what Pyomo logged."""

    def __init__(self) -> None:
        super().__init__()
        self.echo: Callable[[str], object] | None = None
        self.messages = io.StringIO()

    def write(self, text: str) -> int:
        if self.echo:
            self.echo(text)
        return super().write(text)


@contextmanager
def transcribed(tee: bool, native_file: Path | None) -> Iterator[Transcript]:
    """With a `native_file`, what compiled code prints is collected too, by way of that file."""
    transcript = Transcript()
    streams = {id(s): s for s in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__) if s is not None}
    with ExitStack() as stack:
        stack.enter_context(replaced(pyomo_tee, "OVERRIDE_CAPTURE_OUTPUT", CaptureOutputMode.DISABLE))
        stack.enter_context(_own_log_records(transcript.messages))
        copies = stack.enter_context(_descriptor_copies()) if native_file else {}
        for stream in streams.values():
            with suppress(AttributeError, OSError, ValueError):  # closed, or not ours to change
                stream.flush()
                onward = _onward_writer(stream, copies)
                stack.enter_context(replaced(stream, "write", _sorting_writer(transcript, onward)))
                if tee and stream is sys.stdout:
                    transcript.echo = onward
        if native_file:
            stack.enter_context(_descriptors_diverted(native_file, copies, transcript))
        yield transcript


@contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Give one object an attribute for a while."""
    previous = vars(owner).get(name, _ABSENT) if hasattr(owner, "__dict__") else _ABSENT
    setattr(owner, name, value)
    try:
        yield
    finally:
        if previous is _ABSENT:
            delattr(owner, name)
        else:
            setattr(owner, name, previous)


def _sorting_writer(transcript: Transcript, onward: Callable[[str], int]) -> Callable[[str], int]:
    solving_thread = threading.get_ident()

    def write(text: str) -> int:
        return transcript.write(text) if threading.get_ident() == solving_thread else onward(text)

    return write


def _onward_writer(stream: TextIO, copies: dict[int, int]) -> Callable[[str], int]:
    """Write to where the stream led before the run."""
    original = stream.write
    try:
        descriptor = stream.fileno()
    except (AttributeError, OSError):
        return original

    def write(text: str) -> int:
        with _COPIES_IN_USE:
            if descriptor not in copies:
                return original(text)
            with open(copies[descriptor], "w", encoding=stream.encoding, errors=stream.errors, closefd=False) as real:
                return real.write(text)

    return write


@contextmanager
def _descriptor_copies() -> Iterator[dict[int, int]]:
    copies = {}
    for descriptor in _STANDARD_DESCRIPTORS:
        with suppress(OSError):  # a program with no console
            copies[descriptor] = os.dup(descriptor)
    try:
        yield copies
    finally:
        with _COPIES_IN_USE:
            while copies:
                os.close(copies.popitem()[1])


@contextmanager
def _descriptors_diverted(path: Path, copies: dict[int, int], transcript: Transcript) -> Iterator[None]:
    # A pipe would fill up and block a solver that holds the interpreter's lock, as SCIP does.
    decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
    finished = threading.Event()
    with path.open("ab") as sink, path.open("rb") as source:

        def follow() -> None:
            while not finished.wait(_SECONDS_BETWEEN_ECHOES):
                transcript.write(decoder.decode(source.read()))

        follower = threading.Thread(target=follow, daemon=True)
        try:
            for descriptor in copies:
                os.dup2(sink.fileno(), descriptor)
            if transcript.echo:
                follower.start()
            yield
        finally:
            for descriptor, original in copies.items():
                os.dup2(original, descriptor)
            finished.set()
            if follower.is_alive():
                follower.join()
            transcript.write(decoder.decode(source.read(), final=True))


@contextmanager
def _own_log_records(messages: io.StringIO) -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    as_it_was = logging.Logger(logger.name)
    as_it_was.handlers, as_it_was.parent = logger.handlers, logger.parent
    as_it_was.propagate = logger.propagate
    solving_thread = threading.get_ident()

    def is_ours(record: logging.LogRecord) -> bool:
        if threading.get_ident() != solving_thread:
            as_it_was.callHandlers(record)
            return False
        return record.levelno >= logging.WARNING

    handler = logging.StreamHandler(messages)
    handler.addFilter(is_ours)
    with replaced(logger, "handlers", [handler]), replaced(logger, "propagate", False):
        yield
