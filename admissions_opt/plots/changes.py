"""What a policy changes, from the result of `compare`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.comparison import Comparison
from ..errors import InputError
from ..settings import choose
from . import style

_MOST_ROWS = 15
_BAND_MEASURES = {
    "welfare": "Change in welfare (mean log-sum)",
    "placed": "Change in the share with a place",
    "enrolled": "Change in enrolment",
}


def before_after(comparison: Comparison, schools: Any = None, *, of: str = "cutoff", ax: Axes | None = None) -> Axes:
    """Each school's "cutoff", "demand" or "mean_score" before and after. By default, the 15 that change most."""
    choose(of, ("cutoff", "demand", "mean_score"), "quantity")
    table = _checked(comparison).by_school
    before, after = table[f"{of}_before"].to_numpy(), table[f"{of}_after"].to_numpy()
    note = None
    if schools is None:
        shown = np.argsort(-table[f"{of}_change"].abs().to_numpy(), kind="stable")[:_MOST_ROWS]
        shown = shown[np.argsort(-before[shown], kind="stable")]
        note = f"The {len(shown)} of {len(table):,}\nthat change most" if len(shown) < len(table) else None
    else:
        shown = style.chosen(table.index, schools, before)
    labels = {"cutoff": "Cutoff", "mean_score": "Mean score of the class"}
    label = labels.get(of, f"{style.students_label(comparison.after.market)} enrolled")
    ax, rows = style.axes(ax, label, "", height=max(2.6, 1 + 0.36 * len(shown))), np.arange(len(shown))
    ax.hlines(rows, before[shown], after[shown], color=style.GREY)
    ax.scatter(before[shown], rows, 60, facecolor="white", edgecolor=style.GREY, label="Before", zorder=3)
    ax.scatter(after[shown], rows, 30, color=style.BLUE, label="After", zorder=4)
    ax.set_yticks(rows, style.names(table.index, shown), fontsize="small")
    ax.set_ylim(len(shown) - 0.5, -0.5)
    style.legend(ax, note)
    return ax


def gains_by_band(comparison: Comparison, *, of: str | None = None, ax: Axes | None = None) -> Axes:
    """The change in "welfare", "placed" or "enrolled" in each score band, by group if there are groups.

    By default it shows the first of those that the comparison has.
    """
    table = _checked(comparison).by_band
    available = tuple(name for name in _BAND_MEASURES if f"{name}_change" in table)
    of = available[0] if of is None else of
    choose(of, available, "measure for these markets:")
    series = {None: table[f"{of}_change"]}
    if len(comparison.by_group):
        by_group = comparison.by_group_and_band[f"{of}_change"]
        series = {name: by_group.xs(name, level="group") for name in comparison.by_group.index}
    score = "Score" if comparison.band_score == "single" else "Score at the school attended"
    ax = style.axes(ax, score, _BAND_MEASURES[of])
    spans = table.index.length.to_numpy()
    width = 0.9 * spans / len(series)
    for k, (name, values) in enumerate(series.items()):
        starts = table.index.left + 0.05 * spans + k * width
        ax.bar(starts, values, width, align="edge", color=style.colour(k), label=style.text(name))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xlim(0, 1)
    if len(comparison.by_group):
        style.legend(ax)
    return ax


def _checked(comparison: Any) -> Comparison:
    if not isinstance(comparison, Comparison):
        raise InputError(f"This plot takes ao.compare(before, after), not {type(comparison).__name__}.")
    return comparison
