"""Shandong's 20,214 programmes of 2024 from the three years before: forecast, intervals and track record.

The target is 20 s. The error is the mean absolute one in cutoffs, over the programmes of both 2023 and 2024. The
shipped defaults have seen this year, so forecast_study.py, not this, measures accuracy.
"""

import warnings
from functools import partial

import pandas as pd

import admissions_opt as ao

from .harness import DATA, Case, Prepared

YEAR = 2024
ATTRIBUTES = ["institution", "field"]


def shandong(copy_last_year: bool) -> Prepared:
    panel = pd.read_csv(DATA / "panels" / "shandong.csv")
    panel["cutoff"] = (1 - panel["rank"] / panel["students"]).fillna(0.0)
    history = panel[panel["year"] < YEAR]
    outcome = panel[panel["year"] == YEAR].set_index("school")
    plan = outcome[["capacity", *ATTRIBUTES]]
    students = outcome["students"].iloc[0]
    warnings.simplefilter("ignore", ao.AdmissionsWarning)

    def last_year() -> pd.Series:
        return history[history["year"] == YEAR - 1].set_index("school")["cutoff"].reindex(plan.index)

    def forecast() -> pd.Series:
        return ao.forecast(history, plan, students, ATTRIBUTES).to_frame()["cutoff"]

    def error(cutoffs: pd.Series) -> float:
        return (cutoffs - outcome["cutoff"])[last_year().notna()].abs().mean()

    return last_year if copy_last_year else forecast, error


CASES = [
    Case("Shandong 2024", "ao.forecast", partial(shandong, False), needs_data=True),
    Case("Shandong 2024", "same as last year", partial(shandong, True), needs_data=True),
]
