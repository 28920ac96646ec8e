"""How past forecasts fared."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..errors import InputError, name_some
from ..forecasting import Backtest, Forecast
from ..forecasting.spread import HIGHEST_LEVEL
from . import style

_MOST_LARGE_POINTS = 300
_MOST_VECTOR_POINTS = 3000


def forecast_against_outcome(
    source: Backtest | Forecast, year: Hashable | None = None, *, ax: Axes | None = None
) -> Axes:
    """A point for each school: its real cutoff against its forecast.

    Parameters
    ----------
    source : Backtest or Forecast
        A forecast stands for its track record.
    year : optional
        The year to show. By default it is the latest.
    ax : Axes, optional
        Where to draw.
    """
    record = _record(source)
    table, summary = record.to_frame(), record.summary
    year = summary.index[-1] if year is None else year
    if year not in summary.index:
        raise InputError(f"No forecast was made for {year!r}. Choose from {name_some(summary.index, 20)}.")
    table = table[table["year"] == year]
    ax = style.axes(ax, "Forecast cutoff", "Real cutoff")
    is_new = table["last_year"].isna()
    size, opacity = (22, 0.8) if len(table) <= _MOST_LARGE_POINTS else (5, 0.35)
    for rows, colour, name in (
        (table[~is_new], style.BLUE, "continuing"),
        (table[is_new], style.ORANGE, "new or relinked"),
    ):
        if len(rows):
            ax.scatter(
                rows["forecast"],
                rows["cutoff"],
                size,
                color=colour,
                alpha=opacity,
                linewidths=0,
                label=f"{len(rows):,} {name}",
                rasterized=len(table) > _MOST_VECTOR_POINTS,
            )
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=1, label="no error")
    ours, theirs = summary.loc[year, ["model_error", "last_year_error"]]
    ax.set_title(f"{style.text(year)}: mean error {ours:.3g}, against {theirs:.3g} for last year's cutoff", loc="left")
    style.legend(ax, "Schools")
    return ax


def interval_coverage(source: Backtest | Forecast, *, ax: Axes | None = None) -> Axes:
    """A line for each year: the share of continuing schools whose cutoff fell in the interval, at each level.

    Parameters
    ----------
    source : Backtest or Forecast
        A forecast stands for its track record.
    ax : Axes, optional
        Where to draw.
    """
    table = _record(source).to_frame()
    if "covered_from" not in table:
        raise InputError("This backtest has no intervals. Use one from ao.forecasting.track_record.")
    ax = style.axes(ax, "Level of the interval", "Cutoffs inside it")
    levels = np.linspace(0.01, HIGHEST_LEVEL, 99)
    for number, (year, rows) in enumerate(table.dropna(subset="last_year").groupby("year", sort=False)):
        ax.plot(levels, _shares_covered(rows["covered_from"], levels), label=style.text(year), **style.line(number))
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1, label="as stated")
    ax.set(xlim=(0, 1), ylim=(0, 1.01))
    ax.set_title("Too narrow below the diagonal, too wide above it", loc="left")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, "Year")
    return ax


def _shares_covered(covered_from: pd.Series, levels: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(covered_from), levels, side="right") / len(covered_from)


def _record(source: Backtest | Forecast) -> Backtest:
    record = source.track_record if isinstance(source, Forecast) else source
    if not isinstance(record, Backtest):
        raise InputError(f"Give a backtest or a forecast, not {type(source).__name__}.")
    if record.summary.empty:
        raise InputError("There is no track record to plot: it takes two years of history.")
    return record
