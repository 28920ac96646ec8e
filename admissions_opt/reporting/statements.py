"""Sentences on one solved market: findings, doubts, inputs, the verdict of the cross-check, and assumptions."""

import numpy as np

from .. import prose
from ..analysis.situation import situation_of
from ..fitting.misses import NOTICEABLE
from ..markets.conditions import TOLERANCE
from ..markets.equilibrium import Equilibrium
from ..markets.market import Market
from ..oracles.base import Oracle
from ..solving.cross_check import SAME_COMPUTATION, Checks
from . import cells
from .context import Context
from .market_tables import statuses
from .trust.measured_cautions import choice_assumption, pass_through

# Methods agree if their cutoffs are this near. `verdict` quotes it, as 0.0001 of a percentile point.
_AGREEMENT = 1e-6


def outside_gamma(oracle: Oracle) -> float:
    """The γ of the outside option. The logit oracles have one, and a user's own oracle may."""
    return getattr(oracle, "outside", 0.0)


def findings(result: Equilibrium, context: Context) -> list[str]:
    status = statuses(result)
    found = [
        f"{prose.percent(1 - result.unassigned)} of the students enrol, and {prose.percent(result.unassigned)} "
        "are admitted nowhere or choose none of these schools."
    ]
    if context.seats_given:
        counts = [f"{count:,} {name.replace('seats', 'with seats')}" for name, count in status.value_counts().items()]
        found.append(f"Schools: {', '.join(counts)}.")
    cutoffs = result.cutoffs[(status != "closed").to_numpy()]
    if (cutoffs > TOLERANCE).any():
        hardest = cells.name_of(cutoffs.idxmax())
        sentence = f"The hardest to enter is {hardest}: its cutoff is {context.scale.phrase(cutoffs.max())}."
        open_to_all = (cutoffs <= TOLERANCE).sum()
        if open_to_all:
            sentence += f" Any score gets into {open_to_all:,} of the schools."
        found.append(sentence)
    if result.market.rules:
        binding = result.rules.loc[result.rules["binding"].astype(bool), "rule"].unique()
        found.append(f"Rules that bind: {cells.some_names(binding, 5)}." if len(binding) else "No rule binds.")
    return found


def doubts(result: Equilibrium, context: Context) -> list[str]:
    """What a reader of the summary alone must still be told."""
    found = []
    if context.fit_miss is not None and context.fit_miss > NOTICEABLE:
        found.append(
            f"The model fits the data poorly: it misses a school's enrolment by as much as "
            f"{prose.percent(context.fit_miss)}. Treat the figures for single schools as rough."
        )
    if not context.seats_given:
        found.append(
            "The data show no seats apart from enrolment, so enrolment stands in for seats. "
            "If a school had empty seats, this report does not know of them."
        )
    found += result.market.assumptions
    if result.unique is False:
        found.append("This market has more than one equilibrium. The report shows one of them.")
    return found


def facts(market: Market, context: Context) -> list[tuple[str, str]]:
    count = prose.head_count(market.students)
    students = "Not counted: sizes are shares of all students" if market.students == 1 else count(market.students)
    seats = "No limit at some schools" if np.isinf(market.shares).any() else count(market.capacity.sum())
    rows = [
        *((str(label), str(text)) for label, text in context.inputs.items()),
        ("Number of schools", f"{len(market.schools):,}"),
        ("Students", students),
        ("Seats", seats if context.seats_given else "Not given: enrolment stands in for them"),
        ("Number of rules", f"{len(market.rules):,}" if market.rules else "None"),
    ]
    if context.fit_miss is not None:
        miss = prose.percent(context.fit_miss)
        quality = (
            "The fit reproduces every observed enrolment."
            if context.fit_miss <= TOLERANCE
            else f"The fit is not exact: it misses an observed enrolment by up to {miss} of it."
        )
        rows.append(("Preferences", f"Fitted to observed cutoffs and enrolments. {quality}"))
    return rows


def verdict(result: Equilibrium, checks: Checks) -> tuple[bool, str]:
    """Whether the cross-check confirms the report's own cutoffs, and the sentence that says so."""
    solved = checks.table[checks.table["solved"].astype(bool)]
    witnesses = solved.index[solved["independent"].astype(bool)]
    others = len(witnesses.difference([result.method, SAME_COMPUTATION.get(result.method, result.method)]))
    if not others:
        return False, "No other method found an answer, so the cutoffs rest on the residual check alone."
    # The table measures from its first answer, which need not be the report's.
    distance = (checks.reference - result.cutoffs).abs().max() + solved["distance"].max()
    methods = prose.counted(others, "other method")
    if distance > _AGREEMENT:
        return False, (
            f"The cross-check by {methods} found cutoffs up to {prose.significant(100 * distance, 2)} percentile "
            "points from those shown. The market may have more than one equilibrium."
        )
    if (solved["note"] == "not unique").any():
        return False, "The cross-check found that this market has more than one equilibrium. The report shows one."
    failures = len(checks.table) - len(solved)
    failed = f" {failures} more gave no answer." if failures else ""
    return True, f"{methods} gave the same cutoffs, to within 0.0001 of a percentile point.{failed}"


def assumptions(result: Equilibrium, fitted: bool) -> list[str]:
    oracle = result.market.oracle
    has_one_score = all(segment.has_one_score for segment in situation_of(result).segments)
    listed = [
        "A school admits everyone whose score meets its cutoff, and each student attends her favourite among "
        "the schools that admit her. Nobody is put off applying, and nobody applies tactically.",
        "Cutoffs settle where no school is over capacity and a school with empty seats turns nobody away"
        + (", except as the rules require." if result.market.rules else "."),
        "Every school orders students by the same score."
        if has_one_score
        else "A student's score may differ from school to school. A cutoff is a percentile of that school's scores.",
    ]
    if oracle.gamma is not None:
        listed.append(choice_assumption(oracle))
        listed.append(
            f"{pass_through()} Seats tend to be added where demand is growing, which may explain part of that. "
            "Read the effect of seats on a school's own cutoff as an upper estimate."
        )
    if oracle.groups:
        listed.append(
            "Each group has preferences and scores of its own, and any γ shown is the mean over the groups. Cutoffs "
            "are on the groups' common scale, which is a true percentile only if their scores together fill it evenly."
        )
    if outside_gamma(oracle):
        listed.append("Students may also choose an option outside these schools, which is open to all.")
    if fitted:
        listed.append(
            "Preferences are inferred from published totals, not from each student's own list. "
            "Reproducing those figures does not test the model, and errors in them carry into every result."
        )
    elif oracle.gamma is not None:
        listed.append(
            "If the preferences were fitted to published totals, reproducing those figures does not test the model, "
            "and errors in them carry into every result."
        )
    listed.append(
        "The model leaves out chance. A real year's cutoffs will scatter around these, most of all at small schools."
    )
    return listed
