"""What the plots share: axes, colours, the choice of schools, and names that stay text."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..errors import InputError
from ..labels import Array, Positions, positions
from ..markets.market import Market
from .names import cut, shortened, written

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
BLUE, ORANGE, GREY = _COLOURS[0], _COLOURS[1], "#777777"
SIZE = (9.0, 4.8)
_LETTERS_IN_A_LINE = 38
_LINE_HEIGHT, _LETTER_WIDTH = 0.05, 0.011  # of a name, as shares of the axes


def axes(ax: Axes | None, x: str, y: str, height: float = SIZE[1]) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(SIZE[0], height), layout="constrained")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8")
    return ax


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def line(number: int) -> dict[str, Any]:
    return {"color": colour(number), "linestyle": _DASHES[number // len(_COLOURS) % len(_DASHES)]}


def text(label: Any) -> str:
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


def chosen(index: pd.Index, schools: Any, keys: Array, most: int = len(_COLOURS)) -> Positions:
    """The schools named; otherwise all of them, or as many as are legible, spread from the highest key down."""
    if schools is None:
        if len(index) <= most:
            return np.arange(len(index))
        return np.argsort(-keys, kind="stable")[np.linspace(0, len(index) - 1, most).round().astype(int)]
    one = (
        isinstance(schools, str)
        or not isinstance(schools, Iterable)
        or (isinstance(schools, tuple) and schools in index)
    )
    places = positions([schools] if one else schools, index, "schools")
    if not len(places):
        raise InputError("schools is empty. Name at least one, or leave it out.")
    return places


def some_of(shown: Positions, index: pd.Index) -> str | None:
    return None if len(shown) == len(index) else f"{len(shown):,} of {len(index):,} schools"


def students_label(market: Market) -> str:
    return "Share of all students" if market.students == 1 else "Students"


def gamma_of(market: Market) -> Array:
    if market.oracle.gamma is None:
        raise InputError(f"{type(market.oracle).__name__} has no γ to plot. Use an MNL oracle.")
    return market.oracle.gamma.to_numpy()


def log_x(ax: Axes) -> None:
    """A logarithmic axis, with plain numbers if it is short. Call it once the data are drawn."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 2000:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 8 else (1, 1.5, 2, 3, 4, 5, 6, 8)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def name_points(ax: Axes, labels: pd.Index, x: Array, y: Array, named: Positions) -> None:
    """Write names clear of the points and of each other, each with a line back to its point."""
    drawn = x > 0
    spots = ax.transAxes.inverted().transform(ax.transData.transform(np.column_stack([np.where(drawn, x, 1), y])))
    last_height = {True: np.inf, False: np.inf}
    places = sorted(named[drawn[named]], key=lambda at: -y[at])
    texts = names(labels, places)
    spacing = _LINE_HEIGHT * max((name.count("\n") + 1 for name in texts), default=1)
    for at, name in zip(places, texts, strict=True):
        leftward = bool(spots[at, 0] > 0.5)
        height = last_height[leftward] = min(spots[at, 1], last_height[leftward] - spacing)
        row = np.append(spots[drawn & (np.abs(spots[:, 1] - height) < spacing / 1.5), 0], spots[at, 0])
        width = _LETTER_WIDTH * max(map(len, name.split("\n")))
        ax.annotate(
            name,
            (x[at], y[at]),
            (max(row.min() - 0.04, width) if leftward else min(row.max() + 0.04, 1 - width), height),
            textcoords="axes fraction",
            ha="right" if leftward else "left",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "relpos": (float(leftward), 0.5)},
        )
