"""The report's tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..analysis import ranking
from ..markets.conditions import TOLERANCE
from ..markets.results import Equilibrium
from ..markets.segments import group_shares
from . import cells
from .cells import Cell, Column, numbers, words

_MARK = "The mark of the last student admitted, from the score table."


def ranking_table(result: Equilibrium) -> list[Column]:
    table = ranking(result)
    columns = [numbers("Rank", table["rank"], "{:,.0f}".format), words("School", table.index)]
    if "gamma" in table:
        meaning = (
            "How strongly a school draws students. Only ratios matter: of two schools that both admit her, "
            "a student is twice as likely to choose one with twice the γ."
        )
        columns.append(numbers("Preferability γ", table["gamma"], cells.significant, meaning))
    return [
        *columns,
        numbers("Cutoff", table["cutoff"], cells.percentile),
        numbers("Enrolled", table["demand"], cells.head_count(result.market.students)),
        numbers("True yield", table["true_yield"], cells.percent, "Of all who meet the cutoff, the share that enrol."),
        numbers("Mean score", table["mean_score"], cells.percentile, "The mean percentile of those who enrol."),
    ]


def cutoff_table(result: Equilibrium, score_table: Any, fit: Any) -> list[Column]:
    order = np.argsort(-result.point.cutoffs, kind="stable")
    cutoffs, count = result.cutoffs.iloc[order], cells.head_count(result.market.students)
    meaning = "The lowest score admitted, as a percentile: 80 shuts out the lowest-scoring 80% of students."
    return [
        words("School", cutoffs.index),
        numbers("Cutoff", cutoffs, cells.percentile, meaning),
        *_marks("Cutoff in marks", cutoffs, score_table, _MARK),
        *_observed(cutoffs, fit),
        numbers("Enrolled", result.demand.iloc[order], count),
        numbers("Seats", result.market.capacity.iloc[order], count),
        words("Status", statuses(result).iloc[order]),
    ]


def statuses(result: Equilibrium) -> pd.Series:
    market = result.market
    spare = (market.shares - result.point.demand) / result.conditions.scale[result.conditions.own]
    cases = {"closed": result.conditions.closed, "over capacity": spare < -TOLERANCE, "full": spare <= TOLERANCE}
    return pd.Series(np.select(list(cases.values()), list(cases), "seats left"), market.schools)


def group_table(result: Equilibrium) -> list[Column]:
    shares = np.array([share for _, share in group_shares(result.market.oracle)])
    sizes, enrolled = shares * result.market.students, result.group_demand.sum()
    count = cells.head_count(result.market.students)
    return [
        words("Group", enrolled.index),
        numbers("Students", sizes, count),
        numbers("Enrolled", enrolled, count),
        numbers("Share enrolled", enrolled / sizes, cells.percent),
    ]


def school_group_table(result: Equilibrium, score_table: Any) -> list[Column]:
    demand, count = result.group_demand, cells.head_count(result.market.students)
    schools, groups = demand.shape
    cutoffs, enrolled = pd.Series(result.group_cutoffs.to_numpy().ravel()), pd.Series(demand.to_numpy().ravel())
    classes = result.demand.where(result.demand > 0).to_numpy().repeat(groups)
    meaning = "What a member's score, with any bonus added, must reach. A reserve can lower it."
    return [
        words("School", demand.index.repeat(groups)),
        words("Group", list(demand.columns) * schools),
        numbers("Group's cutoff", cutoffs, cells.percentile, meaning),
        *_marks("In marks", cutoffs, score_table),
        numbers("Enrolled", enrolled, count),
        numbers("Share of the class", enrolled / classes, cells.percent),
    ]


def rule_table(result: Equilibrium) -> list[Column]:
    rules = result.rules.sort_values("binding", ascending=False, kind="stable")
    count = cells.head_count(result.market.students)
    weighted = {limit.name for limit in result.market.provisions.limits if not np.isin(limit.weights, (0, 1)).all()}
    levels, values, prices = [], [], []
    for rule in rules.itertuples():
        if rule.price_unit == "seats":
            form: cells.Format = cells.percentile
            effect = "left empty" if rule.kind.startswith("minimum") else "over capacity"
            price = Cell(f"{count(rule.price)} {effect}", rule.price)
        else:
            form = cells.significant if rule.rule in weighted else count
            effect = "off the group's cutoff" if rule.kind.endswith("reserve") else "of cutoff"
            effect += " for each unit of weight" if rule.rule in weighted else ""
            price = Cell(f"{cells.significant(100 * rule.price, 3)} points {effect}", 100 * rule.price)
        levels.append(cells.cell(rule.level, form))
        values.append(cells.cell(rule.value, form))
        prices.append(price if rule.binding else Cell("0", 0.0))
    meaning = (
        "For a quota, the percentile points that it adds to the lowest cutoff its schools may have. For a reserve, "
        "how far the group's cutoff lies below the school's. For a minimum or maximum cutoff, the seats that it "
        "leaves empty or the students that it admits over capacity."
    )
    return [
        words("Rule", rules["rule"]),
        words("Kind", rules["kind"]),
        words("Schools", [_schools_under(result, rule) for rule in rules.itertuples()]),
        Column("Set at", levels, True),
        Column("Outcome", values, True),
        words("Binds", np.where(rules["binding"], "yes", "no")),
        Column("Price", prices, True, meaning),
    ]


def check_table(checks: pd.DataFrame) -> list[Column]:
    tiny = "{:.1e}".format
    outcomes = [
        ("solved" if row.solved else "no answer") + (f": {row.note}" if row.note else "") for row in checks.itertuples()
    ]
    return [
        words("Method", checks.index.str.replace("_", " ")),
        words("Solver", checks["solver"].replace("", "built in")),
        words("Outcome", outcomes),
        numbers("Residual", checks["residual"], tiny, "How far the method's answer is from clearing the market."),
        numbers("Distance", checks["distance"], tiny, "Its largest difference from the first answer, on a 0–1 scale."),
    ]


def _marks(heading: str, cutoffs: pd.Series, score_table: Any, meaning: str = "") -> list[Column]:
    if score_table is None:
        return []
    # No mark stands for a cutoff that admits everyone, or nobody.
    marks = score_table.to_marks(cutoffs.where((cutoffs > TOLERANCE) & (cutoffs < 1)).to_numpy())
    decimals = next((k for k in range(3) if np.allclose(marks, marks.round(k), rtol=0, equal_nan=True)), 3)
    return [numbers(heading, marks, lambda mark: f"{mark:,.{decimals}f}", meaning)]


def _observed(cutoffs: pd.Series, fit: Any) -> list[Column]:
    if fit is None:
        return []
    observed = fit.to_frame()["cutoff"].reindex(cutoffs.index)
    if np.allclose(observed, cutoffs, rtol=0, atol=1e-6):
        return []
    meaning = "The cutoff in the data. The model's differs where the fit is not exact, or seats or rules have changed."
    return [numbers("Observed cutoff", observed, cells.percentile, meaning)]


def _schools_under(result: Equilibrium, rule: Any) -> str:
    if rule.kind != "quota":
        # A column that mixes numbers with a quota's None holds floats: look the label up.
        schools = result.market.schools
        return cells.name_of(schools[schools.get_loc(rule.school)])
    limit = next(limit for limit in result.market.provisions.limits if limit.name == rule.rule)
    members = result.market.schools[limit.weights > 0]
    names = "; ".join(map(cells.name_of, members[:3]))
    return names if len(members) <= 3 else f"{names} and {len(members) - 3:,} more"
