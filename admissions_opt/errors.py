"""The errors and the warning that the library raises."""

import inspect
import warnings
from collections.abc import Iterable


class AdmissionsError(Exception):
    """The base of every error that the library raises on purpose. Catch it to catch them all."""


class InputError(AdmissionsError, ValueError):
    """The input is wrong. The message names the cause and the fix.

    It is also a `ValueError`. The command line exits with status 2.
    """


class SolveError(AdmissionsError):
    """No answer passed its check, so none is returned. The message says what was tried.

    The command line exits with status 1.
    """


class TimeLimitError(SolveError):
    """The time limit ran out, so no fallback is tried."""


class AdmissionsWarning(UserWarning):
    """The answer stands, but something about it needs your attention.

    To stop at any such warning, call `warnings.simplefilter("error", ao.AdmissionsWarning)`.
    """


def warn(message: str) -> None:
    """Issue an AdmissionsWarning that points at the user's own line."""

    # Pyomo calls us from its transformations and rules, and a context manager used as a decorator from contextlib.
    not_the_users = (__package__, "pyomo", "contextlib")
    frame = inspect.currentframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] in not_the_users:
        frame = frame.f_back
        level += 1
    warnings.warn(message, AdmissionsWarning, stacklevel=level)


def name_some(items: Iterable[object], most: int = 5) -> str:
    """List the first few items for a message: `'a', 'b' and 12 more`."""
    listed = list(items)
    shown = ", ".join(repr(item) if type(item) is str else str(item) for item in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"
