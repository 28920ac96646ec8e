"""How past forecasts fared."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..errors import InputError, name_some
from ..forecasting import Backtest, Forecast
from ..forecasting.spread import HIGHEST_LEVEL
from ..labels import Array
from . import style

_MOST_LARGE_POINTS = 300


def forecast_against_outcome(
    source: Backtest | Forecast, year: Hashable | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a dot for each school in one past year: its real cutoff against its forecast.

    The title sets the forecast's mean error beside that of copying the year before.

    Parameters
    ----------
    source : Backtest or Forecast
        Past forecasts with their outcomes. A Forecast stands for its `track_record`.
    year : label, optional
        The year to show. By default, the latest.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If no forecast was made for that year. A track record takes two years of history.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> import pandas as pd
    >>> history = pd.DataFrame({
    ...     "year": [2023] * 3 + [2024] * 3,
    ...     "school": ["A", "B", "C"] * 2,
    ...     "cutoff": [0.3, 0.5, 0.7, 0.32, 0.49, 0.73],
    ...     "capacity": 200,
    ...     "students": 1000,
    ... })
    >>> record = ao.forecasting.track_record(history)
    >>> ax = ao.plots.forecast_against_outcome(record, 2024)
    >>> ax.collections[0].get_label()
    '3 continuing'
    """
    record = _record(source)
    summary = record.summary
    year = summary.index[-1] if year is None else year
    if year not in summary.index:
        raise InputError(f"No forecast was made for {year!r}. Choose from {name_some(summary.index, 20)}.")
    table = record.to_frame()
    table = table[table["year"] == year]
    is_new = table["last_year"].isna()
    is_crowded = len(table) > _MOST_LARGE_POINTS

    ax = style.axes(ax, "Forecast cutoff", "Real cutoff")
    kinds = [(table[~is_new], style.BLUE, "continuing"), (table[is_new], style.ORANGE, "new or relinked")]
    for rows, colour, name in kinds:
        if len(rows):
            ax.scatter(
                rows["forecast"],
                rows["cutoff"],
                s=5 if is_crowded else 22,
                color=colour,
                alpha=0.35 if is_crowded else 0.8,
                linewidths=0,
                label=f"{len(rows):,} {name}",
                rasterized=len(table) > style.MOST_VECTOR_POINTS,
            )
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=1, label="no error")
    error = summary.loc[year, "model_error"]
    copying_error = summary.loc[year, "last_year_error"]
    title = f"{style.text(year)}: mean error {error:.3g}, against {copying_error:.3g} for last year's cutoff"
    ax.set_title(title, loc="left")
    style.legend(ax, "Schools")
    return ax


def interval_coverage(source: Backtest | Forecast, *, ax: Axes | None = None) -> Axes:
    """Draw how often past forecasts' intervals held the real cutoff, against the level that they stated.

    There is a line for each year, which counts the schools that were there the year before. Intervals of the right
    width follow the diagonal.

    Parameters
    ----------
    source : Backtest or Forecast
        Past forecasts with their outcomes. A Forecast stands for its `track_record`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the record is empty or has no intervals. That of `ao.backtest` has none.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> import pandas as pd
    >>> history = pd.DataFrame({
    ...     "year": [2023] * 3 + [2024] * 3,
    ...     "school": ["A", "B", "C"] * 2,
    ...     "cutoff": [0.3, 0.5, 0.7, 0.32, 0.49, 0.73],
    ...     "capacity": 200,
    ...     "students": 1000,
    ... })
    >>> record = ao.forecasting.track_record(history)
    >>> ax = ao.plots.interval_coverage(record)
    >>> [line.get_label() for line in ax.lines]
    ['2024', 'as stated']
    """
    table = _record(source).to_frame()
    if "covered_from" not in table:
        raise InputError("This backtest has no intervals. Use one from ao.forecasting.track_record.")
    ax = style.axes(ax, "Level of the interval", "Cutoffs inside it")
    levels = np.linspace(0.01, HIGHEST_LEVEL, 99)
    continuing = table.dropna(subset="last_year")
    for place, (year, rows) in enumerate(continuing.groupby("year", sort=False)):
        covered = _shares_covered(rows["covered_from"], levels)
        ax.plot(levels, covered, label=style.text(year), color=style.colour(place), linestyle=style.dashes(place))
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1, label="as stated")
    ax.set(xlim=(0, 1), ylim=(0, 1.01))
    ax.set_title("Too narrow below the diagonal, too wide above it", loc="left")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, "Year")
    return ax


def _shares_covered(covered_from: pd.Series, levels: Array) -> Array:
    """`covered_from` is the lowest level at which each school's interval held its cutoff."""
    return np.searchsorted(np.sort(covered_from), levels, side="right") / len(covered_from)


def _record(source: Backtest | Forecast) -> Backtest:
    record = source.track_record if isinstance(source, Forecast) else source
    if not isinstance(record, Backtest):
        raise InputError(f"Give a backtest or a forecast, not {type(source).__name__}.")
    if record.summary.empty:
        raise InputError("There is no track record to plot: it takes two years of history.")
    return record
