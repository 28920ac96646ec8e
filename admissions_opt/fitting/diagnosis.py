"""What the data cannot say, and where they contradict the model."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ..errors import name_some
from ..labels import Array, Positions
from .exact import NO_SLACK, Inverse, passed_over
from .family import Family
from .observations import Mask, Year

_ENDS_OF_A_KIND = 40
_PARTED = 10.0  # a drop in log γ that may mean that nobody passes over the schools above it


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """Each of `notes` is also issued as a warning."""

    notes: tuple[str, ...]
    overfull: pd.DataFrame  # where more enrolled, at a school and those above it, than were eligible
    groups: pd.Series  # γ can be compared within a group only; 0 where the data say nothing of it
    misfit: float  # roughly, the root mean square error in log enrolment that no γ avoids

    def __repr__(self) -> str:
        return "\n".join(self.notes) or "Nothing to report."


@dataclass(frozen=True)
class _Ladder:
    """One year's schools from the top, with the shares enrolled at, and eligible for, each and those above."""

    order: Positions
    ends: Positions  # the places in `order` after which a cut is possible
    enrolled: Array
    eligible: Array


def informed_schools(years: list[Year]) -> Mask:
    return np.any([year.used & (year.weights > 0) for year in years], axis=0)


def diagnose(family: Family, years: list[Year], inverses: list[Inverse]) -> Diagnosis:
    schools, notes, tables, tiers, gaps = family.schools, [], [], [], []
    for year, inverse in zip(years, inverses, strict=True):
        notes += _notes_on_counts(year, schools)
        ladder = _ladder(family, year, inverse)
        parts, forced = _tiers(ladder, year)
        tiers.append(parts)
        gaps.append(forced)
        table = _overfull(ladder, year, schools)
        if len(table):
            notes.append(_note_on_overfull(table, year, family.is_single_score))
        elif not inverse.is_exact and len(parts) == 1:
            notes.append(f"{year.named('No γ was found that fits')} exactly, although no school is visibly overfull.")
        tables.append(table if year.label is None else table.assign(year=year.label))
    groups = _groups(tiers, years, len(schools))
    if groups.max() > 1:
        notes.append(_note_on_groups(groups, schools))
    if (silent := ~informed_schools(years)).any():
        groups[silent] = 0
        notes.append(
            f"The data say nothing about γ for {name_some(schools[silent])} (closed, never observed, or given "
            "no weight), so it is a placeholder. Do not rank these schools."
        )
    overfull = pd.concat([table for table in tables if len(table)] or tables[:1])
    misfit = float(np.sqrt(np.mean(np.concatenate(gaps) ** 2)))
    return Diagnosis(tuple(notes), overfull, pd.Series(groups, schools, name="group"), misfit)


def _notes_on_counts(year: Year, schools: pd.Index) -> list[str]:
    findings = [
        (year.emptied, "Seats were left empty", "The cutoff there is taken as 0, whatever was published."),
        (
            year.demand > year.capacity * (1 + 1e-6),
            "Enrolment is above capacity",
            "The fitted market keeps to capacity, so its cutoffs will be higher than those observed.",
        ),
        (
            year.open & (year.demand == 0),
            "Enrolment is zero",
            "No positive γ gives that, so a fraction of a student stands in for it: read that γ as 'very small'.",
        ),
    ]
    return [f"{year.named(what)} at {name_some(schools[at])}. {so}" for at, what, so in findings if at.any()]


def _ladder(family: Family, year: Year, inverse: Inverse) -> _Ladder:
    if family.is_single_score:
        order, shares, slack = passed_over(year)
        order, shares, slack = order[::-1], shares[::-1], slack[::-1]
        ends = np.flatnonzero(np.diff(year.cutoffs[order], append=-1.0))
        enrolled = np.cumsum(shares)[ends]
        return _Ladder(order, ends, enrolled, enrolled + slack[ends])
    # The schools that are short of students are those whose γ the search drove up.
    order = np.flatnonzero(year.enrolling)[np.argsort(-inverse.log_gamma)]
    ends = _likely_ends(inverse.log_gamma, inverse.is_exact)
    places = np.arange(len(year.cutoffs))
    eligible = np.array([family.admitted(year.cutoffs, np.isin(places, order[: end + 1])) for end in ends])
    enrolled = np.cumsum(year.targets[order])[ends]
    enrolled[-1] = eligible[-1] - year.surplus
    return _Ladder(order, ends, enrolled, eligible)


def _likely_ends(log_gamma: Array, is_exact: bool) -> Positions:
    """The places, from the top, at which to count the eligible. Each costs an evaluation of demand."""
    size, drops = len(log_gamma), np.diff(np.sort(log_gamma))[::-1]
    if is_exact:
        return np.append(np.flatnonzero(drops > _PARTED), size - 1)
    if size <= 3 * _ENDS_OF_A_KIND:
        return np.arange(size)
    spread = np.geomspace(_ENDS_OF_A_KIND, size, _ENDS_OF_A_KIND).round().astype(int) - 1
    return np.unique([np.arange(_ENDS_OF_A_KIND), np.argsort(-drops)[:_ENDS_OF_A_KIND], spread])


def _overfull(ladder: _Ladder, year: Year, schools: pd.Index) -> pd.DataFrame:
    step = np.searchsorted(ladder.ends, np.arange(len(ladder.order)))
    over = (ladder.enrolled > ladder.eligible + NO_SLACK)[step]
    unreachable = np.flatnonzero(~year.open & (year.demand > 0))
    places = np.append(unreachable, ladder.order[over])
    columns = {
        "cutoff": year.cutoffs[places],
        "enrolled": np.append(year.demand[unreachable], ladder.enrolled[step[over]] * year.students),
        "eligible": np.append(np.zeros(len(unreachable)), ladder.eligible[step[over]] * year.students),
    }
    return pd.DataFrame(columns, schools[places])


def _note_on_overfull(table: pd.DataFrame, year: Year, is_single_score: bool) -> str:
    worst = int(np.argmin(table["eligible"] / table["enrolled"]))
    peers = "every school with a cutoff at least as high" if is_single_score else "the schools listed before it"
    enrolled, eligible = (head_count(table[column].iloc[worst]) for column in ("enrolled", "eligible"))
    return (
        f"{year.named('More students enrolled')} than were eligible at {name_some(table.index)}, so no γ fits "
        f"exactly. At worst, {name_some(table.index[[worst]])} and {peers} enrolled {enrolled} of {eligible} "
        "eligible students. Check those cutoffs and the number of students."
    )


def head_count(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.{digits}g}"


def _tiers(ladder: _Ladder, year: Year) -> tuple[list[Positions], Array]:
    """Cut wherever the best fit leaves no student who is eligible above the cut to enrol below it.

    Also returns the log of the factor by which that fit scales each school's enrolment.
    """
    enrolled, eligible = ladder.enrolled, ladder.eligible
    counted = year.is_counted and np.array_equal(year.demand, np.round(year.demand))
    least = 0.5 / year.students if counted else NO_SLACK
    if year.surplus >= 0 and (eligible - enrolled)[:-1].min(initial=1.0) > least:
        return [ladder.order], np.zeros(len(ladder.order))
    from scipy.optimize import isotonic_regression

    # The best fit scales each tier down to its eligible students: the concave hull of enrolled against eligible.
    joining = np.diff(enrolled, prepend=0.0)
    joining[-1] += max(year.surplus, 0.0)
    room = np.diff(eligible, prepend=0.0)
    scaled = isotonic_regression(room / joining, weights=joining).x
    hull = np.cumsum(scaled * joining)
    cuts = ladder.ends[:-1][(eligible - hull)[:-1] <= least]
    return np.split(ladder.order, cuts + 1), np.repeat(np.log(scaled), np.diff(ladder.ends, prepend=-1))


def _groups(tiers_by_year: list[list[Positions]], years: list[Year], size: int) -> Positions:
    """Two schools are comparable if the data bound each one's γ by the other's, in any chain of years."""
    enrolling = np.any([year.enrolling for year in years], axis=0)
    if len(years) == 1 and len(tiers_by_year[0]) == 1:
        return enrolling.astype(np.intp)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = []
    for tiers in tiers_by_year:
        links += [np.array([tier, np.roll(tier, 1)]) for tier in tiers]
        links += [np.array([upper[:1], lower[:1]]) for upper, lower in pairwise(tiers)]
    first, second = np.hstack(links).astype(np.int32)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    components = connected_components(graph, connection="strong")[1]
    from_top = np.concatenate([tier for tiers in tiers_by_year[::-1] for tier in tiers])
    groups = np.zeros(size, dtype=np.intp)
    groups[from_top] = pd.factorize(components[from_top])[0] + 1
    return groups


def _note_on_groups(groups: Positions, schools: pd.Index) -> str:
    shown = "; ".join(name_some(schools[groups == group], 2) for group in range(1, min(groups.max(), 3) + 1))
    return (
        f"The data cannot identify relative γ between {groups.max()} groups of schools ({shown}"
        f"{'; …' if groups.max() > 3 else ''}): no student is seen to pass over one group for the next. "
        "Compare γ only within a group of fit.diagnosis.groups."
    )
