"""Synthetic histories, made by `ao.solve` and not by the forecast's own curve."""

import numpy as np
import pandas as pd

import admissions_opt as ao

ATTRIBUTES = ["institution", "field"]


def panel(years=4, size=120, seats=200, pass_through=1.0, drift=0.0, luck=False, seed=0):
    """γ follows the part of each change in seats that does not pass through. It also walks at random by `drift`."""
    rng = np.random.default_rng(seed)
    schools = pd.Index([f"s{number}" for number in range(size)], name="school")
    institution, field = np.arange(size) // 6, np.arange(size) % 6
    log_appeal = rng.normal(size=size)[institution] + rng.normal(size=6)[field] + 0.2 * rng.normal(size=size)
    frames = []
    for year in range(2020, 2020 + years):
        capacity = pd.Series(np.ceil(seats * np.exp(0.3 * rng.normal(size=size))), schools)
        log_appeal = log_appeal + drift * rng.normal(size=size)
        gamma = np.exp(log_appeal) * (capacity / seats) ** (1 - pass_through)
        if luck:
            gamma *= capacity / rng.gamma(capacity)
        students = 2 * seats * size
        result = ao.solve(ao.Market(ao.SingleScoreMNL(gamma, outside=size / 2), capacity, students))
        columns = {"year": year, "capacity": capacity, "cutoff": result.cutoffs, "demand": result.demand}
        frames.append(pd.DataFrame(columns).assign(students=students, institution=institution, field=field))
    return pd.concat(frames).rename_axis("school").reset_index()


def split(table):
    """The history, the last year's plan, and its students."""
    is_last = table["year"] == table["year"].max()
    return table[~is_last], table.loc[is_last, ["school", "capacity", *ATTRIBUTES]], table["students"].iloc[-1]
