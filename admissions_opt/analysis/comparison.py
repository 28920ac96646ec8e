"""Who gains and who loses between two solved markets."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, name_some, warn
from ..labels import Array, counterparts, respelt
from ..markets.conditions import TOLERANCE
from ..markets.results import Equilibrium
from .situation import Segment, Situation, equilibrium_of, ratio, situation_of

_COUNTS = ("students", "enrolled", "demand", "capacity")  # nothing, rather than unknown, on a side that lacks the row


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """In each table, a measure has the columns `<measure>_before`, `<measure>_after` and `<measure>_change`.

    Head counts are in the unit of the market's students. `placed` is the share who enrol somewhere, and
    `welfare` is their mean log-sum, with a student who has no option counted as holding the least preferred school.
    """

    before: Equilibrium
    after: Equilibrium
    overall: pd.DataFrame  # a row for each measure; the columns are before, after and change
    by_school: pd.DataFrame
    by_group: pd.DataFrame
    by_band: pd.DataFrame
    by_group_and_band: pd.DataFrame
    band_score: str  # "single", or "school attended" where a student's score differs from school to school

    def to_frame(self) -> pd.DataFrame:
        return self.by_school.copy()

    def __repr__(self) -> str:
        change = self.by_school["cutoff_change"]
        largest = change.abs().sort_values(ascending=False, kind="stable").index[:10]
        basis = "score" if self.band_score == "single" else "score at the school attended"
        parts = [
            f"Cutoffs rise at {(change > TOLERANCE).sum():,} of {len(change):,} schools "
            f"and fall at {(change < -TOLERANCE).sum():,}",
            _printed(self.overall),
            "Largest changes in cutoff\n"
            + _printed(self.by_school.loc[largest].filter(regex="^cutoff|^demand_change")),
            f"By {basis}\n" + _printed(self.by_band.filter(regex="^(?!students).*_change")),
        ]
        if len(self.by_group):
            parts.append("By group\n" + _printed(self.by_group.filter(regex="^(?!students).*_change")))
        return "\n\n".join(parts)


def compare(before: Any, after: Any, *, bands: int | Iterable[float] = 10) -> Comparison:
    """Who gains and who loses, by school, by group and by score band. Every figure is exact, not sampled.

    `bands` is a number of equal bands, or their edges. Bands are of scores before any bonus. If a student's
    score differs from school to school, only enrolment is given by band, by her score at the school she attends.
    """
    results = equilibrium_of(before, "before"), equilibrium_of(after, "after")
    sides, edges = [situation_of(result) for result in results], _edges(bands)
    _check_comparable(*sides)
    single = all(part.has_one_score for side in sides for part in side.segments)
    welfare = _welfare_is_comparable(sides)
    totals = [_band_totals(side, edges, single, welfare) for side in sides]
    whole = [_band_totals(side, np.array([0.0, 1.0]), True, welfare).droplevel("band") for side in sides]

    overall = _side_by_side([_means(side.sum().to_frame().T) for side in whole]).iloc[0]
    overall.index = pd.MultiIndex.from_tuples([name.rsplit("_", 1) for name in overall.index])
    return Comparison(
        *results,
        overall=overall.unstack(sort=False),
        by_school=_side_by_side([respelt(_school_table(side), sides[0].market.schools) for side in sides]),
        by_group=_side_by_side([_means(side) for side in _grouped(whole, sides)]),
        by_band=_side_by_side([_means(side.groupby(level="band", observed=True).sum()) for side in totals]),
        by_group_and_band=_side_by_side([_means(side) for side in _grouped(totals, sides)]),
        band_score="single" if single else "school attended",
    )


def _edges(bands: Any) -> Array:
    if isinstance(bands, int | np.integer) and 1 <= bands <= 10_000:
        return np.arange(bands + 1) / bands
    try:
        edges = np.array(list(bands), dtype=float)
    except (TypeError, ValueError):
        edges = np.array([])
    if edges.ndim != 1 or not len(edges) or not (edges[0] >= 0 and edges[-1] <= 1 and (np.diff(edges) > 0).all()):
        raise InputError("bands must be a count from 1 to 10,000, or rising edges from 0 to 1, such as [0.5, 0.9].")
    return np.union1d(edges, [0.0, 1.0])


def _check_comparable(before: Situation, after: Situation) -> None:
    first, second = before.market, after.market
    if (counterparts(second.schools, first.schools) < 0).all():
        raise InputError(
            f"The two markets have no school in common: one has {name_some(first.schools, 3)}, "
            f"the other {name_some(second.schools, 3)}. Label the schools alike."
        )
    if min(first.students, second.students) == 1 and max(first.students, second.students) >= 10:
        raise InputError("One market is in shares (students=1) and the other in head counts. Use one unit for both.")


def _welfare_is_comparable(sides: list[Situation]) -> bool:
    if not all(side.market.oracle.can("welfare") for side in sides):
        return False
    first, second = ({part.name: _welfare_above(part, 1.0) for part in side.segments} for side in sides)
    if first.keys() == second.keys():
        same = np.allclose(list(first.values()), [second[name] for name in first], rtol=0, atol=1e-9)
    else:
        same = np.ptp([*first.values(), *second.values()]) <= 1e-9
    if not same:
        warn(
            "Welfare is left out: the two markets put different values on having no place, so their log-sums are "
            "on different scales. Make the second from the first with market.replace(...), and close a school "
            "with a capacity of 0."
        )
    return bool(same)


def _welfare_above(part: Segment, score: float) -> float:
    """The segment's welfare if everyone below the score were left with no option."""
    return part.oracle.welfare(part.only_above(score) if score else part.cutoffs)


def _band_totals(side: Situation, edges: Array, single: bool, welfare: bool) -> pd.DataFrame:
    """Sums over the students in each segment and band."""
    bands, tables = pd.IntervalIndex.from_breaks(edges, closed="left"), []
    for part in side.segments:
        curves = part.oracle.evaluate if single else part.oracle.demand_curves(part.cutoffs)
        enrolled = [
            part.oracle.evaluate(part.cutoffs).sum(),
            *(curves(part.only_above(x)).sum() for x in edges[1:-1]),
            0,
        ]
        sums = {"enrolled": -np.diff(enrolled)}
        if single:
            sums = {"students": -np.diff([part.above(score) for score in edges])} | sums
        if single and welfare:
            levels = [_welfare_above(part, score) for score in edges]
            sums["welfare"] = sums["students"] * levels[-1] - np.diff(levels)
        tables.append(pd.DataFrame(sums, bands) * part.share * side.market.students + 0.0)
    return pd.concat(
        tables, keys=[part.name if part.name is not None else "" for part in side.segments], names=["group", "band"]
    )


def _grouped(tables: list[pd.DataFrame], sides: list[Situation]) -> list[pd.DataFrame]:
    """No rows unless both markets have groups."""
    return tables if all(side.market.oracle.groups for side in sides) else [table.iloc[:0] for table in tables]


def _means(sums: pd.DataFrame) -> pd.DataFrame:
    table = sums.drop(columns="welfare", errors="ignore")
    for mean, total in (("placed", "enrolled"), ("welfare", "welfare")):
        if "students" in sums and total in sums:
            table[mean] = ratio(sums[total].to_numpy(), sums["students"].to_numpy())
    return table


def _school_table(side: Situation) -> pd.DataFrame:
    market, demand = side.market, side.total("demand")
    columns = {
        "cutoff": side.cutoffs,
        "demand": demand * market.students,
        "capacity": market.capacity.to_numpy(),
        "mean_score": ratio(side.total("appeal"), demand),
    }
    for part in side.segments if market.oracle.groups else ():
        columns[f"demand_{part.name}"] = part.share * part.oracle.evaluate(part.cutoffs) * market.students
    table = pd.DataFrame(columns, market.schools)
    return table.rename_axis("school") if table.index.nlevels == 1 else table


def _side_by_side(tables: list[pd.DataFrame]) -> pd.DataFrame:
    rows = tables[0].index.append(tables[1].index).unique()
    columns: dict[str, pd.Series] = {}
    for name in tables[0].columns.intersection(tables[1].columns, sort=False):
        absent = 0.0 if name.startswith(_COUNTS) else np.nan
        old, new = (table[name].reindex(rows, fill_value=absent) for table in tables)
        # Equal but for rounding is no change, and so is a capacity that has no limit on either side.
        change = (new - old).mask(np.isclose(old, new, rtol=1e-11, atol=1e-14), 0.0)
        columns |= {f"{name}_before": old, f"{name}_after": new, f"{name}_change": change}
    return pd.DataFrame(columns, rows)


def _printed(table: pd.DataFrame) -> str:
    return table.to_string(max_rows=20, float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}")
