"""The tables on one solved market."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .. import prose
from ..analysis import ranking
from ..labels import reindexed
from ..markets.conditions import TOLERANCE
from ..markets.equilibrium import Equilibrium
from ..markets.segments import group_shares
from ..oracles.choice_model import chooser, first_choices_of
from . import cells
from .cells import Cell, Column, numbers, words
from .context import Context
from .scales import Scale

# Observed cutoffs get a column of their own only if some differ from the model's by more than this.
_SAME_CUTOFF = 1e-6


def ranking_table(result: Equilibrium, scale: Scale) -> list[Column]:
    table = ranking(result)
    students = result.market.students
    columns = [words("School", table.index), numbers("Position", table["rank"], "{:,.0f}".format)]
    if "first_choices" in table:
        meaning = "How many students put the school first, as the fit has adjusted them."
        columns.append(numbers("First choices", table["first_choices"], prose.head_count(students), meaning))
    if "gamma" in table:
        columns.append(numbers("Preferability γ", table["gamma"], prose.significant, _gamma_meaning(result)))
    return [
        *columns,
        scale.column(scale.heading, table["cutoff"]),
        numbers("Enrolled", table["demand"], prose.head_count(students)),
        numbers("True yield", table["true_yield"], prose.percent, "Of all who meet the cutoff, the share that enrol."),
        scale.column("Average entrant", table["mean_score"], "A student at the mean percentile of those who enrol."),
    ]


def _gamma_meaning(result: Equilibrium) -> str:
    oracle = result.market.oracle
    if first_choices_of(oracle) is not None:
        return "How strongly a school draws the students whom their first choice rejects. Only ratios matter."
    schools = "two schools of one nest" if getattr(chooser(oracle), "nesting", 0) else "two schools"
    return (
        f"How strongly a school draws students. Only ratios matter: of {schools} that both admit her, "
        "a student is twice as likely to choose one with twice the γ."
    )


def cutoff_table(result: Equilibrium, context: Context) -> list[Column]:
    order = np.argsort(-result.point.cutoffs, kind="stable")
    cutoffs = result.cutoffs.iloc[order]
    count = prose.head_count(result.market.students)
    scale = context.scale
    enrolled = numbers("Enrolled", result.demand.iloc[order], count)
    seats = numbers(context.seats_heading, result.market.capacity.iloc[order], count)
    columns = [words("School", cutoffs.index), scale.column(scale.heading, cutoffs, scale.meaning)]
    if scale.kind != Scale.kind:
        columns.append(Scale().column("Open to", cutoffs, Scale.meaning))
    columns += [*_observed(cutoffs, context), enrolled]
    if context.seats_given:
        return [*columns, seats, words("Status", statuses(result).iloc[order])]
    is_the_same = [cell.text for cell in seats.cells] == [cell.text for cell in enrolled.cells]
    return columns if is_the_same else [*columns, seats]


def statuses(result: Equilibrium) -> pd.Series:
    market = result.market
    spare = (market.shares - result.point.demand) / result.conditions.scale[result.conditions.own]
    cases = {"closed": result.conditions.closed, "over capacity": spare < -TOLERANCE, "full": spare <= TOLERANCE}
    return pd.Series(np.select(list(cases.values()), list(cases), "seats left"), market.schools)


def group_table(result: Equilibrium) -> list[Column]:
    shares = np.array([share for _, share in group_shares(result.market.oracle)])
    sizes = shares * result.market.students
    enrolled = result.group_demand.sum()
    count = prose.head_count(result.market.students)
    return [
        words("Group", enrolled.index),
        numbers("Students", sizes, count),
        numbers("Enrolled", enrolled, count),
        numbers("Share enrolled", enrolled / sizes, prose.percent),
    ]


def school_group_table(result: Equilibrium, scale: Scale) -> list[Column]:
    """A row for each group at each school."""
    demand = result.group_demand
    count = prose.head_count(result.market.students)
    schools, groups = demand.shape
    cutoffs = pd.Series(result.group_cutoffs.to_numpy().ravel())
    enrolled = pd.Series(demand.to_numpy().ravel())
    classes = result.demand.where(result.demand > 0).to_numpy().repeat(groups)
    meaning = "What a member's score, with any bonus added, must reach. A reserve can lower it."
    return [
        words("School", demand.index.repeat(groups)),
        words("Group", list(demand.columns) * schools),
        scale.column("Group's cutoff", cutoffs, meaning),
        numbers("Enrolled", enrolled, count),
        numbers("Share of the class", enrolled / classes, prose.percent),
    ]


def rule_table(result: Equilibrium, scale: Scale) -> list[Column]:
    rules = result.rules.sort_values("binding", ascending=False, kind="stable")
    count = prose.head_count(result.market.students)
    weighted = {limit.name for limit in result.market.provisions.limits if not np.isin(limit.weights, (0, 1)).all()}
    levels = []
    values = []
    prices = []
    for rule in rules.itertuples():
        # A bound on cutoffs has its price in seats, and a rule on seats has its price in cutoffs.
        if rule.price_unit == "seats":
            level, value = scale.cells([rule.level, rule.value])
            effect = "left empty" if rule.kind.startswith("minimum") else "over capacity"
            price = Cell(f"{count(rule.price)} {effect}", rule.price)
        else:
            form = prose.significant if rule.rule in weighted else count
            level = cells.cell(rule.level, form)
            value = cells.cell(rule.value, form)
            effect = "off the group's cutoff" if rule.kind.endswith("reserve") else "of cutoff"
            effect += " for each unit of weight" if rule.rule in weighted else ""
            price = Cell(f"{prose.significant(100 * rule.price, 3)} percentile points {effect}", 100 * rule.price)
        levels.append(level)
        values.append(value)
        prices.append(price if rule.binding else Cell("0", 0.0))
    meaning = (
        "For a quota, the percentile points that it adds to the lowest cutoff its schools may have. For a reserve, "
        "how far the group's cutoff lies below the school's. For a minimum or maximum cutoff, the seats that it "
        "leaves empty or the students that it admits over capacity."
    )
    return [
        words("Rule", rules["rule"]),
        words("Kind", rules["kind"]),
        words("Schools", [_schools_under(result, rule.rule, rule.kind, rule.school) for rule in rules.itertuples()]),
        Column("Set at", levels, True),
        Column("Outcome", values, True),
        words("Binds", np.where(rules["binding"], "yes", "no")),
        Column("Price", prices, False, meaning),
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


def _observed(cutoffs: pd.Series, context: Context) -> list[Column]:
    if context.fit is None:
        return []
    observed = reindexed(context.fit.to_frame()["cutoff"], cutoffs.index)
    if np.allclose(observed, cutoffs, rtol=0, atol=_SAME_CUTOFF):
        return []
    meaning = "The cutoff in the data. The model's differs where the fit is not exact, or seats or rules have changed."
    return [context.scale.column("Observed cutoff", observed, meaning)]


def _schools_under(result: Equilibrium, name: str, kind: str, school: Hashable) -> str:
    schools = result.market.schools
    if kind != "quota":
        # A column that mixes numbers with a quota's None holds floats: look the label up.
        return cells.name_of(schools[schools.get_loc(school)])
    limit = next(limit for limit in result.market.provisions.limits if limit.name == name)
    return cells.some_names(schools[limit.weights > 0])
