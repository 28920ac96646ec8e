"""A point for each school: its cutoff against what explains it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.ticker import FuncFormatter

from ..analysis.rankings import true_yield
from ..analysis.situation import Situation, Source, ratio, situation_of
from ..labels import Array, PerSchool, Positions
from . import style
from .style import Schools

# A market of up to so many schools has them all named. A larger one has only a few.
_MOST_NAMES = 8
_FEW_NAMES = 3
# From this many schools on, dots are drawn smaller.
_CROWDED = 100
# In square points: the area of a school that enrols nobody.
_SMALLEST_DOT = 4
# Yields that differ by less are drawn alike, and need no key.
_SAME_YIELD = 1e-6


def cutoff_against_gamma(
    source: Source, schools: Schools | None = None, *, cutoffs: PerSchool | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a dot for each school: its cutoff against its preferability γ.

    A dot's area shows the school's true yield: of all the students who meet its cutoff, the share that enrol.

    Parameters
    ----------
    source : Equilibrium, Policy, Plan, Fit or Market
        A solved market or a fit, at its own cutoffs. A Market needs `cutoffs`.
    schools : label or list of labels, optional
        The schools to name; all are drawn. By default every school of up to eight, or else the three furthest right.
        An empty list names none.
    cutoffs : Series, dict, sequence or float, optional
        Cutoffs by school, to use in place of the source's own.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the oracle has no γ, or a school is not in the market.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> result = ao.solve(ao.datasets.pallet_town())
    >>> ax = ao.plots.cutoff_against_gamma(result, ["A", "D"])
    >>> [name.get_text() for name in ax.texts]
    ['D', 'A']
    """
    situation = situation_of(source, cutoffs)
    gamma = style.gamma_of(situation.market)
    yields = np.nan_to_num(true_yield(situation))
    named = _named(situation, schools, gamma)

    ax = style.axes(ax, "Preferability γ", "Cutoff")
    largest_dot = 220 if len(gamma) < _CROWDED else 110
    area_per_yield = largest_dot / (yields.max() or 1)
    dots = _scatter(ax, situation, gamma, named, _SMALLEST_DOT + area_per_yield * yields)
    if np.ptp(yields) > _SAME_YIELD:
        keys = dots.legend_elements(
            "sizes",
            num=4,
            fmt=FuncFormatter(lambda share, _: f"{100 * share:.3g}%"),
            func=lambda area: (np.asarray(area) - _SMALLEST_DOT) / area_per_yield,
            color=style.BLUE,
        )
        ax.legend(*keys, title="True yield", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, labelspacing=1.2)
    return ax


def cutoff_against_competitiveness(result: Source, schools: Schools | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a dot for each school: its cutoff against its competitiveness, γ / q.

    Here γ is the school's share of all preferability, and q is its seats as a share of the students. With a single
    score and no rules, equilibrium cutoffs never fall as competitiveness rises. A school that is closed or has no limit
    is left out.

    Parameters
    ----------
    result : Equilibrium, Policy, Plan or Fit
        A solved market, or a fit.
    schools : label or list of labels, optional
        The schools to name; all are drawn. By default every school of up to eight, or else the three furthest right.
        An empty list names none.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the oracle has no γ, or a school is not in the market.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> result = ao.solve(ao.datasets.pallet_town())
    >>> ax = ao.plots.cutoff_against_competitiveness(result)
    >>> [name.get_text() for name in ax.texts]
    ['D', 'C', 'B', 'A']
    """
    situation = situation_of(result)
    gamma = style.gamma_of(situation.market)
    competitiveness = ratio(gamma / gamma.sum(), situation.market.shares)
    named = _named(situation, schools, competitiveness)

    ax = style.axes(ax, "Competitiveness γ / q", "Cutoff")
    _scatter(ax, situation, competitiveness, named, areas=36 if len(gamma) < _CROWDED else 12)
    return ax


def _named(situation: Situation, schools: Schools | None, x: Array) -> Positions:
    if schools is None:
        count = len(x) if len(x) <= _MOST_NAMES else _FEW_NAMES
        return style.largest_first(x)[:count]
    if isinstance(schools, list) and not schools:
        return np.arange(0)
    return style.chosen(situation.market.schools, schools, x)


def _scatter(ax: Axes, situation: Situation, x: Array, named: Positions, areas: Array | float) -> PathCollection:
    # A logarithmic axis has no place for 0 or NaN.
    is_drawn = x > 0
    dots = ax.scatter(
        x[is_drawn],
        situation.cutoffs[is_drawn],
        s=np.broadcast_to(areas, len(x))[is_drawn],
        color=style.BLUE,
        alpha=0.6,
        linewidths=0,
        rasterized=len(x) > style.MOST_VECTOR_POINTS,
    )
    ax.set_ylim(-0.04, situation.market.oracle.top + 0.04)
    if is_drawn.any():
        style.log_x(ax)
        style.name_points(ax, situation.market.schools, x, situation.cutoffs, named)
    return dots
