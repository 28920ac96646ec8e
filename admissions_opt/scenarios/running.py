"""`sweep`: run the scenarios, here or on an executor."""

import inspect
import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from ..errors import InputError, warn
from .grid import Scenario, list_scenarios
from .journal import Journal
from .tidy import Outcome, as_columns, failure, join

Keep = Callable[[int, Outcome], None]


def sweep(
    function: Callable[..., Any],
    scenarios: Any,
    *,
    executor: Executor | None = None,
    progress: bool = False,
    resume: str | os.PathLike[str] | None = None,
    trust_resume: bool = False,
) -> pd.DataFrame:
    """Call `function(**scenario)` for each scenario, and gather what it returns into one tidy table.

    `scenarios` is a grid (a dict of lists, giving every combination), a list of dicts or a DataFrame.
    A number or a dict becomes one row; a Series, a DataFrame or a result with `to_frame` becomes several.
    A scenario that raises becomes one row with its `error`.

    `resume` names a file that keeps each result as it arrives; a later call runs only what is not in it.
    That call is refused if the function or a value that it uses has changed, unless `trust_resume`.
    """
    listed = list_scenarios(scenarios)
    _check_call(function, listed)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "Pass ProcessPoolExecutor(), or a Dask client's get_executor()."
        )
    journal = None if resume is None else Journal(resume, function, listed, trust_resume)
    outcomes = {} if journal is None else dict(journal.finished)
    waiting = {at: scenario.arguments for at, scenario in enumerate(listed) if at not in outcomes}

    with _progress_bar(progress, len(outcomes), len(listed)) as advance:

        def keep(position: int, outcome: Outcome) -> None:
            if journal is not None and outcome.error is None:
                journal.record(position, outcome.columns)
            outcomes[position] = outcome
            advance()

        if executor is None:
            for position, arguments in waiting.items():
                keep(position, _run(function, arguments, position))
        else:
            _run_on(executor, function, waiting, keep)

    ordered = [outcomes[at] for at in range(len(listed))]
    if errors := [outcome.error for outcome in ordered if outcome.error]:
        warn(f"{len(errors):,} of {len(listed):,} scenarios failed: see the error column. The first was {errors[0]}")
    return join(listed, ordered)


def _run(function: Callable[..., Any], arguments: dict[str, Any], position: int) -> Outcome:
    # `position` is there for Dask, which would merge two calls with equal arguments.
    try:
        return Outcome(as_columns(function(**arguments)))
    except Exception as error:
        return failure(error)


def _run_on(executor: Executor, function: Callable[..., Any], waiting: dict[int, dict[str, Any]], keep: Keep) -> None:
    futures: dict[Future[Outcome], int] = {}
    try:
        for position, arguments in waiting.items():
            try:
                futures[executor.submit(_run, function, arguments, position)] = position
            except BrokenExecutor as error:
                keep(position, failure(error))
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except (Exception, CancelledError) as error:  # the worker died, or the work could not be sent to it
                outcome = failure(error)
            keep(futures[future], outcome)
            del futures[future]
    finally:
        # Anything still here was interrupted: stop what has not begun, and keep what has ended.
        for future in [future for future in futures if not future.cancel()]:
            if future.done() and future.exception() is None:
                with suppress(InputError):
                    keep(futures[future], future.result())


def _check_call(function: Callable[..., Any], scenarios: list[Scenario]) -> None:
    if not callable(function):
        raise InputError(f"sweep takes a function and then the scenarios, not {type(function).__name__} first.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    for names in dict.fromkeys(tuple(scenario.arguments) for scenario in scenarios):
        try:
            signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            raise InputError(
                f"The function cannot be called with {', '.join(names) or 'no arguments'}: {error}. "
                f"Name the scenarios' values after its arguments ({', '.join(signature.parameters)})."
            ) from None


@contextmanager
def _progress_bar(wanted: bool, done: int, total: int) -> Iterator[Callable[[], None]]:
    if not wanted:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("Scenarios", total=total, completed=done)
        yield lambda: bar.advance(task)
