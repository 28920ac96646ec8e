"""What the plots share: axes, colours, the choice of schools, and names that stay text."""

import textwrap
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..errors import InputError
from ..labels import Array, Positions, positions
from ..markets.market import Market
from .short_names import cut, shortened, written

# One school's label, or several.
Schools: TypeAlias = Hashable | Iterable[Hashable]

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
BLUE = _COLOURS[0]
ORANGE = _COLOURS[1]
GREY = "#777777"
# More dots than this are drawn as one image, which keeps an SVG small.
MOST_VECTOR_POINTS = 3000
# Of a new figure, in inches.
_WIDTH = 9.0
_HEIGHT = 4.8
_LETTERS_IN_A_LINE = 38
# Of a name beside a point, as shares of the axes.
_LINE_HEIGHT = 0.05
_LETTER_WIDTH = 0.011
_NAME_GAP = 0.04


def axes(ax: Axes | None, x: str, y: str, height: float = _HEIGHT) -> Axes:
    """The axes given, or those of a new figure, with these labels and our style."""
    if ax is None:
        # Reports draw without pyplot, which keeps global state and is slow to load.
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(_WIDTH, height), layout="constrained")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8")
    return ax


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def dashes(number: int) -> str:
    """The style of line changes each time that the colours run out."""
    return _DASHES[number // len(_COLOURS) % len(_DASHES)]


def text(label: Hashable) -> str:
    """A name that matplotlib will show as it is, cut in the middle if it is long."""
    return _literal(cut(written(label)))


def names(index: pd.Index, shown: Iterable[int]) -> list[str]:
    """The names of the schools at these places: short, in a line or two, and unlike any other in the index."""
    return [_literal(textwrap.fill(name, _LETTERS_IN_A_LINE)) for name in shortened(index, shown)]


def _literal(name: str) -> str:
    # Dollar signs would start mathtext, and a legend hides a label that starts with an underscore.
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


def legend(ax: Axes, title: str | None = None) -> None:
    """Beside the axes, where it hides no data."""
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", alignment="left")


def largest_first(values: Array) -> Positions:
    return np.argsort(-values, kind="stable")


def chosen(index: pd.Index, schools: Schools | None, keys: Array, most: int = len(_COLOURS)) -> Positions:
    """The schools named; otherwise all of them, or as many as are legible, spread from the highest key down."""
    if schools is None:
        if len(index) <= most:
            return np.arange(len(index))
        ranks = np.linspace(0, len(index) - 1, most).round().astype(int)
        return largest_first(keys)[ranks]
    places = positions(_as_labels(schools, index), index, "schools")
    if not len(places):
        raise InputError("schools is empty. Name at least one, or leave it out.")
    return places


def _as_labels(schools: Schools, index: pd.Index) -> Iterable[Hashable]:
    if isinstance(schools, str) or not isinstance(schools, Iterable):
        return [schools]
    # A tuple may be one school's label, or a list of several.
    return [schools] if isinstance(schools, tuple) and schools in index else schools


def some_of(shown: Positions, index: pd.Index) -> str | None:
    """A legend's title, if not every school is shown."""
    return None if len(shown) == len(index) else f"{len(shown):,} of {len(index):,} schools"


def students_label(market: Market) -> str:
    return "Share of all students" if market.students == 1 else "Students"


def gamma_of(market: Market) -> Array:
    if market.oracle.gamma is None:
        raise InputError(f"{type(market.oracle).__name__} has no γ to plot. Use a logit oracle such as SingleScoreMNL.")
    return market.oracle.gamma.to_numpy()


def log_x(ax: Axes) -> None:
    """A logarithmic axis, with plain numbers if it is short. Call it once the data are drawn."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 2000:
        ticks_in_a_decade = (1, 2, 5) if high / low > 8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
        ax.xaxis.set_major_locator(LogLocator(subs=ticks_in_a_decade))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def name_points(ax: Axes, labels: pd.Index, x: Array, y: Array, named: Positions) -> None:
    """Write names clear of the points and of each other, each with a line back to its point.

    A name goes towards the middle of the axes, past every point at its height. Names are placed from the top down,
    and each is pushed below the last that went the same way. It leaves room for those still to come, above the
    open schools that lie along the axis.
    """
    is_drawn = x > 0
    pixels = ax.transData.transform(np.column_stack([np.where(is_drawn, x, 1), y]))
    across, up = ax.transAxes.inverted().transform(pixels).T
    # Among equals the outermost goes on top, so that its line passes the other names.
    schools = sorted(named[is_drawn[named]], key=lambda school: (-y[school], -abs(across[school] - 0.5)))
    texts = names(labels, schools)
    spacing = _LINE_HEIGHT * max((name.count("\n") + 1 for name in texts), default=1)
    sides = ["left" if across[school] > 0.5 else "right" for school in schools]

    still_to_come = Counter(sides)
    last_height = {"left": np.inf, "right": np.inf}
    for school, name, side in zip(schools, texts, sides, strict=True):
        still_to_come[side] -= 1
        lowest = min(_NAME_GAP + (still_to_come[side] + 1) * spacing, 1.0)
        height = min(max(up[school], lowest), last_height[side] - spacing)
        last_height[side] = height
        is_level = is_drawn & (np.abs(up - height) < spacing / 1.5)
        obstacles = np.append(across[is_level], across[school])
        width = _LETTER_WIDTH * max(map(len, name.split("\n")))
        if side == "left":
            start = max(obstacles.min() - _NAME_GAP, width)
        else:
            start = min(obstacles.max() + _NAME_GAP, 1 - width)
        ax.annotate(
            name,
            (x[school], y[school]),
            (start, height),
            textcoords="axes fraction",
            ha="right" if side == "left" else "left",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "relpos": (float(side == "left"), 0.5)},
        )
