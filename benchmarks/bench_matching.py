"""`ao.match` against the `matching` package, and at national scale. Both start from a DataFrame.

The error is the share of students who are in a blocking pair or above a capacity, found here with pandas alone.
"""

import sys
import threading
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import admissions_opt as ao

from .harness import Case, Prepared


def synthetic_applications(students: int, schools: int, choices: int, seed: int = 0) -> tuple[pd.DataFrame, pd.Series]:
    """Popularity is log-normal, scores are a student's ability plus noise at each school, and seats are 5% short."""
    rng = np.random.default_rng(seed)
    popularity = np.exp(rng.normal(size=schools))
    draw = partial(rng.choice, schools, p=popularity / popularity.sum())
    lists = np.empty((students, choices), int)
    for place in range(choices):
        pending = np.arange(students)
        while len(pending):
            lists[pending, place] = draw(len(pending))
            pending = pending[(lists[pending, :place] == lists[pending, place, None]).any(axis=1)]
    columns = {
        "student": np.repeat(np.arange(students), choices),
        "school": lists.ravel(),
        "rank": np.tile(np.arange(1, choices + 1), students),
        "score": (rng.random((students, 1)) + rng.random((students, choices))).ravel() / 2,
    }
    seats = 1 + rng.multinomial(max(int(0.95 * students) - schools, 0), np.full(schools, 1 / schools))
    return pd.DataFrame(columns, copy=False), pd.Series(seats)


def peer_match(table: pd.DataFrame, capacity: pd.Series, proposing: str) -> dict[Any, Any]:
    """The schools of the matched students, by the `matching` package. Ranks and scores must have no ties."""
    from matching.games import HospitalResident

    table = table[table["school"].map(capacity) > 0]
    lists = table.sort_values("rank").groupby("student")["school"].agg(list).to_dict()
    orders = table.sort_values("score", ascending=False).groupby("school")["student"].agg(list).to_dict()
    assignment: dict[Any, Any] = {}

    def solve() -> None:
        game = HospitalResident.create_from_dictionaries(lists, orders, capacity.to_dict())
        classes = game.solve(optimal="resident" if proposing == "students" else "hospital")
        assignment.update({student.name: school.name for school, members in classes.items() for student in members})

    # The package copies its players recursively, which overflows the default stack.
    limit, stack = sys.getrecursionlimit(), threading.stack_size(512 * 2**20)
    sys.setrecursionlimit(10**6)
    try:
        worker = threading.Thread(target=solve)
        worker.start()
        worker.join()
    finally:
        sys.setrecursionlimit(limit)
        threading.stack_size(stack)
    return assignment


def instability(table: pd.DataFrame, capacity: pd.Series, assignment: Any) -> float:
    placed = table[table["student"].map(pd.Series(assignment).dropna().astype(int)) == table["school"]]
    spare = capacity.sub(placed["school"].value_counts(), fill_value=0)
    cutoffs = placed.groupby("school")["score"].min().reindex(capacity.index).where(spare <= 0, -np.inf)
    prefers = ~(table["rank"] >= table["student"].map(placed.set_index("student")["rank"]))
    blocking = table["student"][prefers & (table["score"] > table["school"].map(cutoffs))]
    return (blocking.nunique() - spare.clip(upper=0).sum()) / table["student"].nunique()


def ours(shape: tuple[int, int, int], proposing: str) -> Prepared:
    table, capacity = synthetic_applications(*shape)
    match = ao.match
    return lambda: match(table, capacity, proposing).assignment, partial(instability, table, capacity)


def theirs(shape: tuple[int, int, int], proposing: str) -> Prepared:
    import matching.games  # noqa: F401

    table, capacity = synthetic_applications(*shape)
    return partial(peer_match, table, capacity, proposing), partial(instability, table, capacity)


CITY, NATION = (5_000, 100, 8), (1_000_000, 1_000, 10)
CASES = [
    Case(f"match 5,000 × 100 × 8, {side} propose", label, partial(prepare, CITY, side))
    for side in ("students", "schools")
    for label, prepare in (("ao.match", ours), ("matching", theirs))
] + [
    Case("match 1,000,000 × 1,000 × 10", f"ao.match, {side} propose", partial(ours, NATION, side))
    for side in ("students", "schools")
]
