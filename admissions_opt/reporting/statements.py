"""The report's sentences: findings, inputs, the verdict of the cross-check, and assumptions."""

from typing import Any

import numpy as np

from ..analysis.situation import situation_of
from ..markets.conditions import TOLERANCE
from ..markets.results import Equilibrium
from ..solving.cross_check import SAME_COMPUTATION, Checks
from . import cells
from .tables import statuses

_AGREEMENT = 1e-6


def findings(result: Equilibrium, optimum: str | None) -> list[str]:
    status = statuses(result)
    counts = status.value_counts()
    found = [
        f"{cells.percent(1 - result.unassigned)} of the students enrol, and {cells.percent(result.unassigned)} "
        "are admitted nowhere or choose none of these schools.",
        "Schools: "
        + ", ".join(f"{count:,} {name.replace('seats', 'with seats')}" for name, count in counts.items())
        + ".",
    ]
    cutoffs = result.cutoffs[(status != "closed").to_numpy()]
    if (cutoffs > TOLERANCE).any():
        found.append(
            f"The hardest to enter is {cells.name_of(cutoffs.idxmax())}, with a cutoff at percentile "
            f"{cells.percentile(cutoffs.max())}."
            + (f" Any score gets into {n:,} of the schools." if (n := (cutoffs <= TOLERANCE).sum()) else "")
        )
    if result.market.rules:
        binding = result.rules.loc[result.rules["binding"].astype(bool), "rule"].unique()
        names = "; ".join(map(str, binding[:5])) + (f" and {len(binding) - 5:,} more" if len(binding) > 5 else "")
        found.append(f"Rules that bind: {names}." if len(binding) else "No rule binds.")
    if optimum == "global":
        found.append("The policy shown is the best that its model allows (a global optimum).")
    elif optimum == "local":
        found.append("No small change improves the policy shown, but a very different one might (a local optimum).")
    if result.unique is False:
        found.append("This market has more than one equilibrium. The report shows one of them.")
    return found


def facts(result: Equilibrium, fit: Any) -> list[tuple[str, str]]:
    market = result.market
    count = cells.head_count(market.students)
    rows = [
        ("Number of schools", f"{len(market.schools):,}"),
        (
            "Students",
            "Not counted: sizes are shares of all students" if market.students == 1 else count(market.students),
        ),
        ("Seats", "No limit at some schools" if np.isinf(market.shares).any() else count(market.capacity.sum())),
        ("Number of rules", f"{len(market.rules):,}" if market.rules else "None"),
        ("Demand model", type(market.oracle).__name__),
    ]
    if fit is not None:
        quality = (
            "The fit reproduces every observed enrolment."
            if fit.residual <= TOLERANCE
            else f"The fit is not exact: it misses an observed enrolment by up to {cells.percent(fit.residual)} of it."
        )
        rows.append(("Preferences", f"Fitted to observed cutoffs and enrolments. {quality}"))
        rows += [("Note on the fit", note) for note in fit.diagnosis.notes]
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
    methods = f"{others} other method{'s' * (others != 1)}"
    if distance > _AGREEMENT:
        return False, (
            f"The cross-check by {methods} found cutoffs up to {cells.significant(100 * distance, 2)} percentile "
            "points from those shown. The market may have more than one equilibrium."
        )
    if (solved["note"] == "not unique").any():
        return False, "The cross-check found that this market has more than one equilibrium. The report shows one."
    failures = len(checks.table) - len(solved)
    failed = f" {failures} more gave no answer." if failures else ""
    return True, f"{methods} gave the same cutoffs, to within 0.0001 of a percentile point.{failed}"


def assumptions(result: Equilibrium, fitted: bool) -> list[str]:
    oracle = result.market.oracle
    listed = [
        "A school admits everyone whose score meets its cutoff, and each student attends her favourite among "
        "the schools that admit her. Nobody is put off applying, and nobody applies tactically.",
        "Cutoffs settle where no school is over capacity and a school with empty seats turns nobody away"
        + (", except as the rules require." if result.market.rules else "."),
        "Every school orders students by the same score."
        if all(part.has_one_score for part in situation_of(result).segments)
        else "A student's score may differ from school to school. A cutoff is a percentile of that school's scores.",
    ]
    if oracle.gamma is not None:
        listed.append(
            "Students choose among the schools that admit them in proportion to preferability γ. Distance, fees and "
            "subject count only through it, and it does not respond to class size or to who else enrols."
        )
    if oracle.groups:
        listed.append(
            "Each group has preferences and scores of its own, and any γ shown is the mean over the groups. Cutoffs "
            "are on the groups' common scale, which is a true percentile only if their scores together fill it evenly."
        )
    if outside := getattr(oracle, "outside", 0):
        listed.append(
            f"Students may also choose an option outside these schools, open to all, with a γ of "
            f"{cells.significant(outside)}."
        )
    if fitted:
        listed.append(
            "Preferences are inferred from published cutoffs and enrolments, not from what students said. "
            "Reproducing those figures does not test the model, and errors in them carry into every result."
        )
    listed.append(
        "Students are treated as a continuum, so there is no luck of the cohort. A real year's cutoffs will "
        "scatter around these, most of all at small schools."
    )
    return listed
