"""What each level of a budget buys."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from . import style

LIMITS = {"budget": "Budget", "add": "New seats", "move": "Seats moved", "close": "Schools closed"}
_GOALS = {
    "welfare_gain": "Gain in welfare (mean log-sum)",
    "students_placed": "Students with a place",
    "mean_cutoff": "Mean cutoff of the chosen schools",
}


def frontier(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The goal against the budget, from the table of `ao.planning.frontier`. A ring marks the plan itself."""
    if not isinstance(table, pd.DataFrame) or table.index.name not in LIMITS or table.columns[0] not in _GOALS:
        raise InputError("This plot takes the table of ao.planning.frontier(plan).")
    values = table.iloc[:, 0]
    ax = style.axes(ax, LIMITS[table.index.name], _GOALS[values.name])
    ax.plot(table.index, values, marker="o", color=style.BLUE, label="The best plan found at each level")
    chosen = values[table["is_plan"]]
    ax.scatter(chosen.index, chosen, 220, facecolor="none", edgecolor=style.ORANGE, linewidth=2, label="This plan")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=table.index.max() >= 2, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda level, _: f"{level:,.10g}")
    ax.legend(frameon=False, fontsize="small", labelspacing=1)
    return ax
