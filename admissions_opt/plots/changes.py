"""What a policy changes, from the result of `compare`."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.comparison import Comparison
from ..errors import InputError
from ..settings import choose
from . import style
from .style import Schools

_MOST_ROWS = 15
_BAND_MEASURES = {
    "welfare": "Change in welfare (mean log-sum)",
    "placed": "Change in the share with a place",
    "enrolled": "Change in enrolment",
}
# As a share of a band's width, on each side of its bars.
_BAND_MARGIN = 0.05


def before_after(
    comparison: Comparison, schools: Schools | None = None, *, of: str = "cutoff", ax: Axes | None = None
) -> Axes:
    """Draw a row for each school, with its value before a change and after it.

    Parameters
    ----------
    comparison : Comparison
        The result of `ao.compare(before, after)`.
    schools : label or list of labels, optional
        The schools to draw, from the top down. By default, the 15 that change most.
    of : {"cutoff", "demand", "mean_score"}, default "cutoff"
        What to show: the school's cutoff, its enrolment, or the mean score of its class.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `comparison` is not a comparison, or a school is in neither market.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> result = ao.solve(ao.datasets.pallet_town())
    >>> larger = ao.solve(result.market.replace(capacity={"D": 0.25}))
    >>> ax = ao.plots.before_after(ao.compare(result, larger))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['D', 'C', 'B', 'A']
    """
    choose(of, ("cutoff", "demand", "mean_score"), "quantity")
    _require_comparison(comparison)
    table = comparison.by_school
    before = table[f"{of}_before"].to_numpy()
    after = table[f"{of}_after"].to_numpy()
    note = None
    if schools is None:
        shown = style.largest_first(table[f"{of}_change"].abs().to_numpy())[:_MOST_ROWS]
        shown = shown[style.largest_first(before[shown])]
        if len(shown) < len(table):
            note = f"The {len(shown)} of {len(table):,}\nthat change most"
    else:
        shown = style.chosen(table.index, schools, before)

    labels = {
        "cutoff": "Cutoff",
        "demand": f"{style.students_label(comparison.after.market)} enrolled",
        "mean_score": "Mean score of the class",
    }
    ax = style.axes(ax, labels[of], "", height=max(2.6, 1 + 0.36 * len(shown)))
    rows = np.arange(len(shown))
    ax.hlines(rows, before[shown], after[shown], color=style.GREY)
    ax.scatter(before[shown], rows, s=60, facecolor="white", edgecolor=style.GREY, label="Before", zorder=3)
    ax.scatter(after[shown], rows, s=30, color=style.BLUE, label="After", zorder=4)
    ax.set_yticks(rows, style.names(table.index, shown), fontsize="small")
    ax.set_ylim(len(shown) - 0.5, -0.5)
    style.legend(ax, note)
    return ax


def gains_by_band(comparison: Comparison, *, of: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw who gains from a change: a bar for each band of scores, and for each group of students if there are groups.

    Parameters
    ----------
    comparison : Comparison
        The result of `ao.compare(before, after)`, which sets the bands.
    of : {"welfare", "placed", "enrolled"}, optional
        Whose change to show: the band's mean welfare, its share with a place, or its number with a place. By default,
        the first of these that the comparison has.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `comparison` is not a comparison, or lacks that measure.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> result = ao.solve(ao.datasets.pallet_town())
    >>> larger = ao.solve(result.market.replace(capacity={"D": 0.25}))
    >>> ax = ao.plots.gains_by_band(ao.compare(result, larger), of="placed")
    >>> ax.get_ylabel()
    'Change in the share with a place'
    """
    _require_comparison(comparison)
    table = comparison.by_band
    available = tuple(name for name in _BAND_MEASURES if f"{name}_change" in table)
    of = available[0] if of is None else of
    choose(of, available, "measure for these markets:")
    has_groups = len(comparison.by_group) > 0
    if has_groups:
        changes = comparison.by_group_and_band[f"{of}_change"]
        series = {group: changes.xs(group, level="group") for group in comparison.by_group.index}
    else:
        series = {None: table[f"{of}_change"]}

    score = "Score" if comparison.band_score == "single" else "Score at the school attended"
    ax = style.axes(ax, score, _BAND_MEASURES[of])
    band_widths = table.index.length.to_numpy()
    bar_widths = (1 - 2 * _BAND_MARGIN) * band_widths / len(series)
    for place, (group, heights) in enumerate(series.items()):
        starts = table.index.left + _BAND_MARGIN * band_widths + place * bar_widths
        ax.bar(starts, heights, bar_widths, align="edge", color=style.colour(place), label=style.text(group))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xlim(0, 1)
    if has_groups:
        style.legend(ax)
    return ax


def _require_comparison(comparison: object) -> None:
    if not isinstance(comparison, Comparison):
        raise InputError(f"This plot takes ao.compare(before, after), not {type(comparison).__name__}.")
