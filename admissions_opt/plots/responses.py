"""How a school fares when it changes its own cutoff or its own quality."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.curves import cutoff_for, demand_curve
from ..analysis.situation import Situation, equilibrium_of, segments_of, situation_of
from ..labels import PerSchool
from ..markets.market import Market
from ..settings import choose
from ..solving.entry import solve
from . import style

_QUALITY_FACTORS = 2.0 ** np.linspace(-3, 3, 73)


def demand_curves(
    source: Any, schools: Any = None, *, cutoffs: PerSchool = None, target: float | None = None, ax: Axes | None = None
) -> Axes:
    """Each school's demand against its own cutoff, with a dot where it stands now.

    `target` is a class size: the plot marks the cutoff that reaches it.
    """
    situation = situation_of(source, cutoffs)
    market = situation.market
    shown = style.chosen(market.schools, schools, situation.cutoffs)
    reaching = [] if target is None else [cutoff_for(source, market.schools[c], target, cutoffs=cutoffs) for c in shown]
    ax = style.axes(ax, "The school's own cutoff", f"{style.students_label(market)} enrolled")
    demand, starts = situation.total("demand") * market.students, []
    names = style.names(market.schools, shown)
    for number, c in enumerate(shown):
        curve = demand_curve(source, market.schools[c], cutoffs=cutoffs)
        name = names[number] + (f"\nreaches the target at {reaching[number]:.4f}" if reaching else "")
        # On a logarithmic axis, the stretches between kinks bend.
        own = np.union1d(curve["cutoff"], np.linspace(0, market.oracle.top, 401))
        ax.plot(own, np.interp(own, curve["cutoff"], curve["demand"]), label=name, **style.line(number))
        ax.scatter(situation.cutoffs[c], demand[c], color=style.colour(number), zorder=3)
        starts.append(curve["demand"].iloc[0])
    if target is not None:
        ax.axhline(target, color=style.GREY, linestyle=":", label=f"Target: {target:,.6g}")
        ax.scatter(reaching, [target] * len(shown), marker="x", color="black", zorder=3)
    # A selective school could enrol thousands of times its class, which would flatten every present position.
    if (sizes := demand[shown][demand[shown] > 0]).size and max(starts) > 50 * sizes.min():
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())), linscale=0.5)
        ax.set_ylabel(f"{ax.get_ylabel()} (log scale)")
        ax.yaxis.set_major_formatter(lambda y, _: f"{y:,.10g}")
    ax.set_ylim(bottom=0)
    style.legend(ax, style.some_of(shown, market.schools))
    return ax


def quality_effects(result: Any, schools: Any = None, *, of: str = "cutoff", ax: Axes | None = None) -> Axes:
    """What each school gets from changing its own γ, from an eighth to eight times its present value.

    `of="cutoff"` shows its cutoff in the new equilibrium, and `of="demand"` its demand at today's cutoffs.
    """
    choose(of, ("cutoff", "demand"), "quantity")
    situation = situation_of(equilibrium_of(result) if of == "cutoff" else result)
    market = situation.market
    gamma, shown = style.gamma_of(market), style.chosen(market.schools, schools, situation.cutoffs)
    label = "Equilibrium cutoff" if of == "cutoff" else f"{style.students_label(market)} enrolled, at fixed cutoffs"
    ax = style.axes(ax, "The school's own preferability γ", label)
    names = style.names(market.schools, shown)
    for number, c in enumerate(shown):
        values = gamma[c] * _QUALITY_FACTORS
        effects = [_effect(situation, market.replace(gamma={market.schools[c]: value}), of, c) for value in values]
        ax.plot(values, effects, label=names[number], **style.line(number))
        ax.scatter(gamma[c], effects[len(values) // 2], color=style.colour(number), zorder=3)
    style.log_x(ax)
    style.legend(ax, style.some_of(shown, market.schools))
    return ax


def _effect(situation: Situation, changed: Market, of: str, school: int) -> float:
    if of == "cutoff":
        return solve(changed, initial=situation.cutoffs).cutoffs.iloc[school]
    parts = segments_of(changed.oracle, situation.cutoffs, [part.cutoffs for part in situation.segments])
    return changed.students * sum(part.share * part.measure("demand")[school] for part in parts)
