"""The report's plots."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterator

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from .. import plots
from ..analysis.comparison import Comparison
from ..labels import Positions
from ..markets.equilibrium import Equilibrium
from ..oracles.choice_model import first_choices_of
from ..plots import style
from .cells import Column
from .document import Picture
from .scales import Scale

_MOST_SCHOOLS_FOR_CURVES = 5000
_MOST_CURVES = 5
_LETTERS_IN_A_LABEL = 36
# In inches.
_WIDTH = 7.4
_HEIGHT = 4.0
# Text stays text, so the browser finds a font for any script.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "admissions-opt"}
_NO_GLYPH = "Glyph .* missing from|Matplotlib currently does not support"


def preferability(result: Equilibrium, scale: Scale) -> list[Picture]:
    if result.market.oracle.gamma is None:
        return []
    with _canvas() as ax:
        plots.cutoff_against_gamma(result, ax=ax)
        _in_readers_terms(ax.yaxis, scale)
    drawn = "students" if first_choices_of(result.market.oracle) is None else "those whom a first choice rejects"
    caption = (
        f"Each dot is a school. Further right, it draws {drawn} more strongly; higher up, it is harder to "
        "enter. A larger dot enrols more of those who could enter."
    )
    return [_picture("Cutoff and preferability", caption, ax)]


def competitiveness(result: Equilibrium, scale: Scale) -> list[Picture]:
    market = result.market
    # With first choices, γ for each seat does not explain a cutoff.
    has_full_gamma = market.oracle.gamma is not None and first_choices_of(market.oracle) is None
    if not has_full_gamma or not (np.isfinite(market.shares) & (market.shares > 0)).any():
        return []
    with _canvas() as ax:
        plots.cutoff_against_competitiveness(result, ax=ax)
        _in_readers_terms(ax.yaxis, scale)
    caption = (
        "Competitiveness is a school's share of preferability divided by its seats for each student. "
        "A small school can be hard to enter without being widely preferred."
    )
    return [_picture("Cutoff and competitiveness", caption, ax)]


def demand_curves(result: Equilibrium, scale: Scale) -> list[Picture]:
    schools = result.market.schools
    if len(schools) > _MOST_SCHOOLS_FOR_CURVES:
        return []
    shown = style.chosen(schools, None, result.point.cutoffs, most=_MOST_CURVES)
    with _canvas() as ax:
        plots.demand_curves(result, schools[shown], ax=ax)
        _in_readers_terms(ax.xaxis, scale)
    caption = (
        "How many students a school would enrol at each cutoff if no other school responded. "
        "The dot is where it stands."
    )
    return [_picture("Demand curves", caption, ax)]


def cutoff_changes(change: Comparison, shown: Positions, scale: Scale, caption: str) -> Picture:
    """Each dot is labelled, since an axis that is even in students is not even in marks."""
    table = change.by_school.iloc[shown]
    earlier = scale.with_students(change.before.market.students)
    with _canvas(1.2 + 0.42 * len(shown)) as ax:
        plots.before_after(change, list(table.index), ax=ax)
        _in_readers_terms(ax.xaxis, scale)
        ax.margins(x=0.25)
        ax.locator_params(axis="x", nbins=5)
        for row, (before, after) in enumerate(zip(table["cutoff_before"], table["cutoff_after"], strict=True)):
            _label_dots(ax, row, (before, earlier.cell(before).text), (after, scale.cell(after).text))
    return _picture("Cutoffs before and after", caption, ax)


def _label_dots(ax: Axes, row: int, before: tuple[float, str], after: tuple[float, str]) -> None:
    """A dot is a cutoff and its label. Each label goes on the side away from the other dot."""
    left, right = sorted([(before, style.GREY), (after, style.BLUE)], key=lambda dot: dot[0][0])
    for ((cutoff, text), colour), offset, alignment in (left, -8, "right"), (right, 8, "left"):
        label = ax.annotate(text, (cutoff, row), (offset, 0), textcoords="offset points")
        label.set(color=colour, fontsize="small", ha=alignment, va="center")


def gains(bands: pd.Index, gain: Column) -> Picture:
    heights = [cell.value or 0.0 for cell in gain.cells]
    with _canvas(1 + 0.26 * len(bands)) as ax:
        style.axes(ax, gain.heading, "")
        colours = [style.BLUE if height >= 0 else style.ORANGE for height in heights]
        bars = ax.barh(range(len(bands)), heights, color=colours)
        ax.bar_label(bars, [cell.text for cell in gain.cells], padding=3, fontsize="small")
        ax.set_yticks(range(len(bands)), bands, fontsize="small")
        ax.use_sticky_edges = min(heights) >= 0
        ax.margins(x=0.15)
        ax.set_xticks([])
        ax.axvline(0, color="black", linewidth=0.8)
        ax.spines[["bottom", "left"]].set_visible(False)
        ax.grid(False)
        ax.invert_yaxis()
    return _picture("Gains and losses by score", "From the highest-scoring students down.", ax)


def frontier(table: pd.DataFrame, goal: Column) -> Picture:
    """`goal` holds the table's goal as the reader sees it."""
    shown = table.assign(**{table.columns[0]: [cell.value for cell in goal.cells]})
    with _canvas(3.6) as ax:
        plots.frontier(shown, ax=ax)
        ax.set_ylabel(textwrap.fill(goal.heading, _LETTERS_IN_A_LABEL))
        is_share = goal.cells[0].text.endswith("%")
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:z,.4g}%" if is_share else f"{y:z,.8g}")
    caption = "Where the line flattens, more buys little."
    if table.index.name == "close":
        caption = "Where the line falls more steeply, each further closure costs more."
    return _picture("The goal at each level", caption, ax)


def as_bytes(figure: Figure, format: str) -> tuple[bytes, bool]:
    """The image, and whether matplotlib's font has all its letters. An SVG leaves the font to the browser."""
    data = io.BytesIO()
    metadata = {"Date": None, "Creator": None} if format == "svg" else None
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as missing:
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.savefig(data, format=format, dpi=150, metadata=metadata)
    return data.getvalue(), not missing


@contextlib.contextmanager
def _canvas(height: float = _HEIGHT) -> Iterator[Axes]:
    """Axes in matplotlib's default style, so that a report looks the same whatever the user has set."""
    with matplotlib.style.context(["default", _STYLE]):
        yield Figure((_WIDTH, height), layout="constrained").subplots()


def _picture(title: str, caption: str, ax: Axes) -> Picture:
    assert isinstance(ax.figure, Figure)
    return Picture(title, caption, ax.figure)


def _in_readers_terms(axis: Axis, scale: Scale) -> None:
    axis.set_major_formatter(lambda cutoff, _: scale.tick(round(cutoff, 12)))
    axis.set_label_text(scale.heading)
