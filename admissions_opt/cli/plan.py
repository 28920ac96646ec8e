"""The `plan` command: its arguments and help. `plan_run` does the work."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from .options import Demand, Reading, Rules, Scale, ScoreFile
from .report import SeatsGiven, Title

_GOAL, _LEVERS, _LIMITS = "The goal", "What may change", "Limits and costs"
_RESULTS, _SEARCH = "What to write", "The search"
_MOST_SCHOOLS_CHECKED = 5000
_SCHOOLS = "A name, a pattern with *, or HEADER=VALUE. Repeatable."


def _option(panel: str, flag: str, metavar: str | None, text: str) -> OptionInfo:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class Asked:
    goal: Annotated[
        str,
        _option(
            _GOAL,
            "--goal",
            "NAME",
            "welfare (the default): the best choice of schools. placed: most students with a place. "
            "cutoffs: the lowest cutoffs at the --target schools.",
        ),
    ] = "welfare"
    target: Annotated[list[str] | None, _option(_GOAL, "--target", "SCHOOLS", f"For cutoffs. {_SCHOOLS}")] = None
    cohort: Annotated[
        list[str] | None,
        _option(_GOAL, "--cohort", "N", "A number of students to plan for, or a percentage of today's. Repeatable."),
    ] = None
    add: Annotated[float | None, _option(_LEVERS, "--add", "SEATS", "Add up to this many seats in all.")] = None
    move: Annotated[float | None, _option(_LEVERS, "--move", "SEATS", "Move up to this many between schools.")] = None
    close: Annotated[int | None, _option(_LEVERS, "--close", "N", "Close this many schools.")] = None
    step: Annotated[float | None, _option(_LEVERS, "--step", "SEATS", "Change seats by whole classes this big.")] = None
    may_close: Annotated[
        list[str] | None, _option(_LIMITS, "--may-close", "SCHOOLS", f"Close only among these. {_SCHOOLS}")
    ] = None
    max_add: Annotated[
        str | None, _option(_LIMITS, "--max-add", "LIMIT", "The most that a school gains: seats, 25%, or a column.")
    ] = None
    max_remove: Annotated[
        str | None, _option(_LIMITS, "--max-remove", "LIMIT", "The most that a school gives up in a move, likewise.")
    ] = None
    cost: Annotated[
        str | None, _option(_LIMITS, "--cost", "COST", "The cost of a seat that a school gains: a number or a column.")
    ] = None
    budget: Annotated[float | None, _option(_LIMITS, "--budget", "AMOUNT", "The most that the plan may cost.")] = None


@dataclass(frozen=True)
class Outputs:
    out: Annotated[
        Path | None, _option(_RESULTS, "--out", "FILE", "The market with the plan, for `solve`, and the changes.")
    ] = None
    report: Annotated[
        list[Path] | None, _option(_RESULTS, "--report", "FILE", "An .html page or .xlsx workbook. Repeatable.")
    ] = None
    frontier: Annotated[
        list[Path] | None,
        _option(_RESULTS, "--frontier", "FILE", "The goal against the budget: a table, or a .png or .svg. Repeatable."),
    ] = None
    points: Annotated[
        int | None, _option(_RESULTS, "--points", "N", "Work out the frontier at about N levels. With --frontier: 7.")
    ] = None


@dataclass(frozen=True)
class Search:
    time_limit: Annotated[
        float | None, _option(_SEARCH, "--time-limit", "SECONDS", "End each search then, with its best plan so far.")
    ] = None
    prove: Annotated[bool, _option(_SEARCH, "--prove", None, "Search until the plan is proved to be the best.")] = False
    progress: Annotated[bool, _option(_SEARCH, "--progress/--no-progress", None, "Show how the search goes.")] = True


def plan(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="What `fit` wrote, or any table that it or `solve` reads.")
    ],
    *,
    asked: Asked,
    outputs: Outputs,
    title: Title = None,
    check: Annotated[
        bool | None,
        typer.Option(
            help="Cross-check the report by other methods. By default, up to 5,000 schools.", show_default=False
        ),
    ] = None,
    seats_given: SeatsGiven = None,
    search: Search,
    demand: Demand,
    scale: Scale = None,
    score_table: ScoreFile = None,
    rules: Rules,
    reading: Reading,
) -> None:
    """Find where to add, move or close seats, and write a recommendation."""
    from .inputs import Inputs
    from .plan_run import Destinations, run
    from .report_inputs import read_subject

    inputs = Inputs(file, reading, demand, rules, score_table, scale)
    destinations = Destinations(outputs, title, inputs.paths)
    check = len(inputs.table) <= _MOST_SCHOOLS_CHECKED if check is None else check
    subject = read_subject(inputs, search.time_limit, check, seats_given)
    run(subject, inputs, asked, search, destinations)
