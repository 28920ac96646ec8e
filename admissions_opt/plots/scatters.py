"""A point for each school: its cutoff against what explains it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from ..analysis.rankings import true_yield
from ..analysis.situation import Situation, ratio, situation_of
from ..labels import Array, PerSchool, Positions
from . import style

_MOST_NAMES, _MOST_VECTOR_POINTS = 8, 3000


def cutoff_against_gamma(
    source: Any, schools: Any = None, *, cutoffs: PerSchool = None, ax: Axes | None = None
) -> Axes:
    """A marker's area is the school's true yield. `schools` are those to name; by default the most preferred."""
    situation = situation_of(source, cutoffs)
    gamma, yields = style.gamma_of(situation.market), np.nan_to_num(true_yield(situation))
    named = _named(situation, schools, gamma)
    ax = style.axes(ax, "Preferability γ", "Cutoff")
    area = (220 if len(gamma) < 100 else 110) / (yields.max() or 1)
    points = _scatter(ax, situation, gamma, named, 4 + area * yields)
    if np.ptp(yields) > 1e-6:
        percent = FuncFormatter(lambda x, _: f"{100 * x:.3g}%")
        keys = points.legend_elements(
            "sizes", num=4, fmt=percent, func=lambda size: (size - 4) / area, color=style.BLUE
        )
        ax.legend(*keys, title="True yield", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, labelspacing=1.2)
    return ax


def cutoff_against_competitiveness(result: Any, schools: Any = None, *, ax: Axes | None = None) -> Axes:
    """Competitiveness is a school's share of γ over its seats for each student.

    With a single score and no rules, equilibrium cutoffs never fall as it rises. `schools` are those to name.
    A school that is closed or has no limit is left out.
    """
    situation = situation_of(result)
    gamma = style.gamma_of(situation.market)
    ratios = ratio(gamma / gamma.sum(), situation.market.shares)
    named = _named(situation, schools, ratios)
    ax = style.axes(ax, "Competitiveness γ / q", "Cutoff")
    _scatter(ax, situation, ratios, named, 36 if len(gamma) < 100 else 12)
    return ax


def _named(situation: Situation, schools: Any, x: Array) -> Positions:
    if schools is None:
        return np.argsort(-x, kind="stable")[: len(x) if len(x) <= _MOST_NAMES else 3]
    if isinstance(schools, list) and not schools:
        return np.arange(0)
    return style.chosen(situation.market.schools, schools, x)


def _scatter(ax: Axes, situation: Situation, x: Array, named: Positions, sizes: Any) -> Any:
    index, y, shown = situation.market.schools, situation.cutoffs, x > 0
    points = ax.scatter(
        x[shown],
        y[shown],
        np.broadcast_to(sizes, len(x))[shown],
        color=style.BLUE,
        alpha=0.6,
        linewidths=0,
        rasterized=len(x) > _MOST_VECTOR_POINTS,
    )
    ax.set_ylim(-0.04, situation.market.oracle.top + 0.04)
    if shown.any():
        style.log_x(ax)
        style.name_points(ax, index, x, y, named)
    return points
