"""How a market reaches its equilibrium: the path of the cutoffs, and where sampled students end up."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analysis.situation import equilibrium_of
from ..discrete import induced_assignment, match, sample_market
from ..errors import InputError
from ..labels import number
from ..settings import choose
from . import style

_MOST_ROWS = 12


def tatonnement_path(result: Any, schools: Any = None, *, steps: int | None = None, ax: Axes | None = None) -> Axes:
    """The cutoffs at each step, or at the first `steps`, with the equilibrium dotted."""
    result = equilibrium_of(result)
    if result.path is None:
        raise InputError(f'{result.method} leaves no path. Solve with method="tatonnement" or "deferred_acceptance".')
    path = result.path if steps is None else result.path.loc[: number(steps, "steps", lower=1)]
    index, cutoffs = result.market.schools, result.cutoffs.to_numpy()
    shown = style.chosen(index, schools, cutoffs)
    ax = style.axes(ax, "Step", "Cutoff")
    names = style.names(index, shown)
    for place, c in enumerate(shown):
        ax.plot(path.index, path.iloc[:, c], label=names[place], **style.line(place))
        ax.axhline(cutoffs[c], color=style.colour(place), linestyle=":", linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax, style.some_of(shown, index))
    return ax


def placements(
    result: Any,
    schools: Any = None,
    *,
    size: int = 200,
    mechanism: str = "cutoffs",
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """`size` sampled students, by the school that they attend and their score there. Bars mark the cutoffs.

    Under `mechanism="cutoffs"` each chooses among the schools whose equilibrium cutoff she meets, so classes
    miss their capacities by chance. Under "deferred_acceptance" the capacities hold and the cutoffs are the
    sample's own. A student with no place is drawn at her score at her first choice.
    """
    choose(mechanism, ("cutoffs", "deferred_acceptance"), "mechanism")
    result = equilibrium_of(result)
    index, cutoffs = result.market.schools, result.cutoffs
    shown = style.chosen(index, schools, cutoffs.to_numpy(), _MOST_ROWS)
    if schools is None:
        shown = shown[np.argsort(cutoffs.to_numpy()[shown], kind="stable")]
    # The equilibrium cutoffs already reflect the rules, some of which no match of individuals could keep.
    sample = sample_market(
        result.market.replace(rules=[]) if mechanism == "cutoffs" else result.market, size, seed=seed
    )
    found = sample.applications
    if mechanism == "cutoffs":
        assignment = induced_assignment(found, result.group_cutoffs if found.groups else cutoffs)
    else:
        matched = match(found, sample.capacity, seed=seed, rules=sample.rules)
        assignment, cutoffs = matched.assignment, matched.cutoffs
    attended = index.to_flat_index().get_indexer(assignment)[found.student]
    drawn = np.where(attended < 0, found.rank == 1, attended == found.school)

    ax = style.axes(ax, "Score", "", height=max(3.2, 1.2 + 0.5 * len(shown)))
    rows = np.full(len(index) + 1, np.nan)
    rows[shown], rows[-1] = np.arange(len(shown)), -1
    heights = rows[attended] + np.random.default_rng(seed).uniform(-0.28, 0.28, size=len(attended))
    groups = np.zeros(len(attended)) if found.group is None else found.group[found.student]
    area = float(np.clip(900 / np.sqrt(np.isfinite(heights[drawn]).sum() + 1) / 4, 4, 30))
    for k, name in enumerate(found.groups or ["Student"]):
        mine = drawn & (groups == k) & np.isfinite(heights)
        scores = np.asarray(found.score)[mine]
        ax.scatter(scores, heights[mine], area, color=style.colour(k), alpha=0.65, linewidths=0, label=style.text(name))
    places = np.arange(len(shown))
    bars = np.minimum(cutoffs.iloc[shown], result.market.oracle.top)
    ax.vlines(bars, places - 0.4, places + 0.4, color="black", label="Cutoff")
    counts = np.bincount(attended[drawn & (attended >= 0)], minlength=len(index))
    sizes = [f"{counts[c]:,} in {_seats(sample.capacity.iloc[c])}" for c in shown]
    names = [f"{name}\n{size}" for name, size in zip(style.names(index, shown), sizes, strict=True)]
    ax.set_yticks([-1, *places], [f"No place\n{len(found.students) - counts.sum():,}", *names], fontsize="small")
    ax.set_xlim(-0.02, result.market.oracle.top + 0.02)
    ax.grid(False, axis="y")
    style.legend(ax, style.some_of(shown, index))
    return ax


def _seats(capacity: float) -> str:
    return "unlimited seats" if np.isinf(capacity) else f"{capacity:,.0f} seat{'s' * int(capacity != 1)}"
