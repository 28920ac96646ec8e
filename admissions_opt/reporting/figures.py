"""The report's plots, as images that the page carries inside itself."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from .. import plots
from ..markets.results import Equilibrium
from ..plots import style

_MOST_SCHOOLS_FOR_CURVES = 5000
# Text stays text, so the browser finds a font for any script.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "admissions-opt"}


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str


def pictures(result: Equilibrium) -> list[Picture]:
    market, found = result.market, []
    if market.oracle.gamma is not None:
        caption = (
            "Each dot is a school. Further right, it draws students more strongly; higher up, it is harder to "
            "enter. A larger dot enrols more of those who could enter."
        )
        found.append(Picture("Cutoff and preferability", caption, _image(partial(plots.cutoff_against_gamma, result))))
        if (np.isfinite(market.shares) & (market.shares > 0)).any():
            caption = (
                "Competitiveness is a school's share of preferability divided by its seats for each student. "
                "A small school can be hard to enter without being widely preferred."
            )
            image = _image(partial(plots.cutoff_against_competitiveness, result))
            found.append(Picture("Cutoff and competitiveness", caption, image))
    if len(market.schools) <= _MOST_SCHOOLS_FOR_CURVES:
        caption = (
            "How many students a school would enrol at each cutoff if no other school responded. "
            "The dot is where it stands."
        )
        schools = market.schools[style.chosen(market.schools, None, result.point.cutoffs, most=5)]
        found.append(Picture("Demand curves", caption, _image(partial(plots.demand_curves, result, schools), True)))
    return found


def _image(draw: Callable[..., object], cutoffs_across: bool = False) -> str:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure, svg = Figure(style.SIZE, layout="constrained"), io.BytesIO()
        ax = figure.subplots()
        draw(ax=ax)
        # The tables give cutoffs from 0 to 100.
        axis = ax.xaxis if cutoffs_across else ax.yaxis
        axis.set_major_formatter(lambda cutoff, _: f"{100 * cutoff:z.0f}")
        axis.set_label_text(f"{axis.get_label_text()} (percentile)")
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
