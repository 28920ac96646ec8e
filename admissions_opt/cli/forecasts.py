"""The commands on several years: their arguments and help. `forecast_runs` does the work."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from .options import Out, Reading, Scale

HistoryFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="HISTORY...",
        help="One long file with the columns year, school, capacity, students, and cutoff, rank or mark. Or a file for "
        "each year, with the year in its name or given as YEAR=FILE.",
        show_default=False,
    ),
]
Level = Annotated[
    float, typer.Option("--level", metavar="SHARE", help="The share of cutoffs that the intervals should hold.")
]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Draw past forecasts and their coverage, as .png, .svg or .pdf."),
]
_PANEL = "The market"


@dataclass(frozen=True)
class Years:
    students: Annotated[
        list[str] | None,
        typer.Option(
            "--students",
            metavar="[YEAR=]N",
            help="Next year's students or, with YEAR=, those of a past year whose file has none. Repeatable.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    attribute: Annotated[
        list[str] | None,
        typer.Option(
            "--attribute",
            metavar="COLUMN",
            help="A column that groups schools with their peers, such as an institution or a field. Repeatable.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    score_table: Annotated[
        list[Path] | None,
        typer.Option(
            "--score-table",
            metavar="[YEAR=]FILE",
            help="Candidates at each mark, to read and show cutoffs as marks. Repeat it for each year.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    scale: Scale = None


def forecast(
    history: HistoryFiles,
    *,
    plan: Annotated[
        Path,
        typer.Option("--plan", metavar="FILE", help="Next year's schools: school, capacity and the attributes."),
    ],
    out: Out = None,
    level: Level = 0.9,
    chance: Annotated[
        str | None,
        typer.Option(
            "--chance",
            metavar="SCALE=SCORE",
            help="Add each school's chance of admitting a score: percentile=0.8, rank=1200 or mark=590.",
        ),
    ] = None,
    plot: Plot = None,
    years: Years,
    reading: Reading,
) -> None:
    """Forecast next year's cutoffs, with intervals, from past years and next year's seats."""
    from . import forecast_runs
    from .forecast_inputs import ForecastInputs

    forecast_runs.forecast(ForecastInputs(history, plan, years, reading), level, chance, out, plot)


def backtest(
    history: HistoryFiles, *, out: Out = None, level: Level = 0.9, plot: Plot = None, years: Years, reading: Reading
) -> None:
    """Forecast each past year from those before it, beside copying the year before."""
    from . import forecast_runs
    from .forecast_inputs import ForecastInputs

    forecast_runs.backtest(ForecastInputs(history, None, years, reading), level, out, plot)
