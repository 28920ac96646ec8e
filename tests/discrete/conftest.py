import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao


@pytest.fixture
def table():
    """Three students whose two stable matches differ: each school prefers the student who prefers the other."""
    rows = [
        ("ann", "north", 1, 60),
        ("ann", "south", 2, 90),
        ("bo", "south", 1, 70),
        ("bo", "north", 2, 80),
        ("cy", "north", 1, 50),
    ]
    return pd.DataFrame(rows, columns=["student", "school", "rank", "score"])


@pytest.fixture
def seats():
    return {"north": 1, "south": 1}


@pytest.fixture(scope="session")
def random_market():
    """Lists of any length, in shuffled rows. Some schools are closed. `levels` makes scores tie."""

    def make(seed, students=40, schools=6, levels=None, common=False):
        rng = np.random.default_rng(seed)
        rows = []
        for student in range(students):
            listed = rng.permutation(schools)[: rng.integers(1, schools + 1)]
            scores = rng.random(1).repeat(len(listed)) if common else rng.random(len(listed))
            if levels:
                scores = np.floor(scores * levels)
            group = rng.choice(["a", "b", "c"])
            rows += [(student, c, at + 1, x, group) for at, (c, x) in enumerate(zip(listed, scores, strict=True))]
        table = pd.DataFrame(rows, columns=["student", "school", "rank", "score", "group"])
        capacity = pd.Series(rng.integers(0, 2 * students // schools + 1, schools))
        return table.sample(frac=1, random_state=seed), capacity

    return make


@pytest.fixture(scope="session")
def san_francisco(data):
    lists = pd.read_csv(data / "san-francisco" / "lists.csv", index_col=0)
    with pytest.warns(ao.AdmissionsWarning, match="more than once in 1,647 of the lists"):
        applications = ao.discrete.from_lists(lists)
    capacity = pd.read_csv(data / "san-francisco" / "round1_places.csv", index_col=0)["capacity"]
    # Nobody was placed at this school, so the counts have no row for it.
    capacity[476] = 0
    return applications, capacity
