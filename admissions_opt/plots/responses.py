"""How a school fares when it changes its own cutoff or its own quality."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.curves import cutoff_for, demand_curve
from ..analysis.situation import Situation, Source, equilibrium_of, situation_of
from ..labels import Array, PerSchool
from ..markets.market import Market
from ..markets.segments import segments_of
from ..settings import choose
from ..solving.entry import solve
from . import style
from .style import Schools

# From an eighth to eight times. The middle one is 1.
_QUALITY_FACTORS = 2.0 ** np.linspace(-3, 3, 73)
_POINTS_ON_A_CURVE = 401
# The axis of demand turns logarithmic if some curve starts this many times above the smallest class.
_WIDEST_LINEAR_RANGE = 50


def demand_curves(
    source: Source,
    schools: Schools | None = None,
    *,
    cutoffs: PerSchool | None = None,
    target: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each school's enrolment against its own cutoff, while the other schools keep theirs.

    A dot marks where each school stands. The axis of enrolment is logarithmic if the range calls for it.

    Parameters
    ----------
    source : Equilibrium, Policy, Plan, Fit or Market
        A solved market or a fit, at its own cutoffs. A Market needs `cutoffs`.
    schools : label or list of labels, optional
        The schools to draw. By default up to seven, spread from the highest cutoff to the lowest.
    cutoffs : Series, dict, sequence or float, optional
        Cutoffs by school, to use in place of the source's own.
    target : float, optional
        A size of class, in the unit of the market's `students`. The plot marks the cutoff that reaches it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If a school is not in the market, or no cutoff gives it a class of size `target`.

    Examples
    --------
    >>> import admissions_opt as ao
    >>> result = ao.solve(ao.datasets.pallet_town())
    >>> ax = ao.plots.demand_curves(result, "C", target=0.25)
    >>> print(ax.lines[0].get_label())
    C
    reaches the target at 0.3000
    """
    situation = situation_of(source, cutoffs)
    market = situation.market
    shown = style.chosen(market.schools, schools, situation.cutoffs)
    labels = [market.schools[school] for school in shown]
    names = style.names(market.schools, shown)
    demand = situation.total("demand") * market.students
    if target is not None:
        reaching = [cutoff_for(source, label, target, cutoffs=cutoffs) for label in labels]
        names = [f"{name}\nreaches the target at {cutoff:.4f}" for name, cutoff in zip(names, reaching, strict=True)]

    ax = style.axes(ax, "The school's own cutoff", f"{style.students_label(market)} enrolled")
    greatest_demand = 0.0
    for place, school in enumerate(shown):
        curve = demand_curve(source, labels[place], cutoffs=cutoffs)
        # On a logarithmic axis the stretches between kinks bend, so the kinks alone are too few.
        own_cutoffs = np.union1d(curve["cutoff"], np.linspace(0, market.oracle.top, _POINTS_ON_A_CURVE))
        enrolled = np.interp(own_cutoffs, curve["cutoff"], curve["demand"])
        colour = style.colour(place)
        ax.plot(own_cutoffs, enrolled, label=names[place], color=colour, linestyle=style.dashes(place))
        ax.scatter(situation.cutoffs[school], demand[school], color=colour, zorder=3)
        greatest_demand = max(greatest_demand, curve["demand"].iloc[0])
    if target is not None:
        ax.axhline(target, color=style.GREY, linestyle=":", label=f"Target: {target:,.6g}")
        ax.scatter(reaching, [target] * len(shown), marker="x", color="black", zorder=3)
    _scale_demand_axis(ax, demand[shown], greatest_demand)
    style.legend(ax, style.some_of(shown, market.schools))
    return ax


def _scale_demand_axis(ax: Axes, classes: Array, greatest_demand: float) -> None:
    """A selective school could enrol thousands of times its class, which on a linear axis would flatten every dot."""
    smallest_class = classes[classes > 0].min(initial=np.inf)
    if greatest_demand > _WIDEST_LINEAR_RANGE * smallest_class:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest_class)), linscale=0.5)
        ax.set_ylabel(f"{ax.get_ylabel()} (log scale)")
        ax.yaxis.set_major_formatter(lambda y, _: f"{y:,.10g}")
    ax.set_ylim(bottom=0)


def quality_effects(
    result: Source, schools: Schools | None = None, *, of: str = "cutoff", ax: Axes | None = None
) -> Axes:
    """Draw what each school gets from a change in its own preferability γ, from an eighth to eight times its value.

    Parameters
    ----------
    result : Equilibrium, Policy or Plan
        A solved market. With `of="demand"`, a Fit also serves.
    schools : label or list of labels, optional
        The schools to draw. By default up to seven, spread from the highest cutoff to the lowest.
    of : {"cutoff", "demand"}, default "cutoff"
        "cutoff" is the school's cutoff in the new equilibrium, which takes 73 solves for each school. "demand" is its
        enrolment if no cutoff moves.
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
    >>> ax = ao.plots.quality_effects(result, "D")
    >>> gamma, cutoff = ax.lines[0].get_data()
    >>> print(f"At γ = {gamma[-1]:.0f}, the cutoff is {cutoff[-1]:.3f}.")
    At γ = 48, the cutoff is 0.775.
    """
    choose(of, ("cutoff", "demand"), "quantity")
    situation = situation_of(equilibrium_of(result) if of == "cutoff" else result)
    market = situation.market
    gamma = style.gamma_of(market)
    shown = style.chosen(market.schools, schools, situation.cutoffs)
    names = style.names(market.schools, shown)

    label = "Equilibrium cutoff" if of == "cutoff" else f"{style.students_label(market)} enrolled, at fixed cutoffs"
    ax = style.axes(ax, "The school's own preferability γ", label)
    for place, school in enumerate(shown):
        values = gamma[school] * _QUALITY_FACTORS
        markets = (market.replace(gamma={market.schools[school]: value}) for value in values)
        effects = [_effect(situation, changed, of, school) for changed in markets]
        colour = style.colour(place)
        ax.plot(values, effects, label=names[place], color=colour, linestyle=style.dashes(place))
        ax.scatter(gamma[school], effects[len(values) // 2], color=colour, zorder=3)
    style.log_x(ax)
    style.legend(ax, style.some_of(shown, market.schools))
    return ax


def _effect(situation: Situation, changed: Market, of: str, school: int) -> float:
    if of == "cutoff":
        return solve(changed, initial=situation.cutoffs).cutoffs.iloc[school]
    parts = segments_of(changed.oracle, situation.cutoffs, [part.cutoffs for part in situation.segments])
    return changed.students * sum(part.share * part.measure("demand")[school] for part in parts)
