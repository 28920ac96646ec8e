"""A sweep over synthetic scenarios that hold every kind of object of ours. Its resume file is stored.

The file holds digests of these objects and of `measure`, so a change here is a change to the stored file.
"""

import io
import pickle

import numpy as np
import pandas as pd

import admissions_opt as ao
from admissions_opt.settings import Settings
from tests.release.user_functions import falling_demand, falling_expressions

SCHOOLS = ["A", "B", "C", "D"]
DECIMALS = 7


def measure(subject):
    if isinstance(subject, ao.Oracle):
        return subject.demand(pd.Series(0.25, SCHOOLS))
    if isinstance(subject, ao.Market):
        return ao.solve(subject).cutoffs
    return subject if hasattr(subject, "to_frame") else {"name": subject.name, "missing": pd.NA, "pair": (1, np.inf)}


def grid():
    gamma = pd.Series([2.0, 1.0, 3.0, 6.0], SCHOOLS)
    single = ao.SingleScoreMNL(gamma, outside=1.5)
    lists = ao.PreferenceLists([list("DCAB"), list("BDA"), list("CA")], [4, 2, 2])
    rural = ao.Group("rural", ao.SingleScoreMNL(gamma.iloc[::-1]), 250, scores={0.5: 0.75}, bonus=0.0625)
    groups = ao.StudentGroups([ao.Group("urban", single, 750), rural])
    rules = [
        ao.Quota(["C", "D"], 250, name="quota"),
        ao.CutoffBounds(lower={"A": 0.25}, name="bounds"),
        ao.Reserve("rural", share=0.25, schools=["D"], name="reserve"),
    ]
    plain = ao.Market(single, [300, 100, 200, 200], students=1000)
    ruled = plain.replace(oracle=groups, rules=rules)
    cutoffs = pd.Series([0.2, 0.3, 0.4, 0.6], SCHOOLS)
    subjects = {
        "SingleScoreMNL": single,
        "IndependentScoreMNL": ao.IndependentScoreMNL(gamma, outside=1.5),
        "CorrelatedScoreMNL": ao.CorrelatedScoreMNL(gamma, 0.5),
        "PreferenceLists": lists,
        "Mixture": ao.Mixture([single, lists], [3, 1]),
        "FunctionOracle": ao.FunctionOracle(falling_demand, SCHOOLS),
        "ExpressionOracle": ao.ExpressionOracle(falling_expressions, SCHOOLS),
        "Group": rural,
        "StudentGroups": groups,
        **{type(rule).__name__: rule for rule in rules},
        "Market": plain,
        "Market with rules": ruled,
        "Equilibrium": ao.solve(plain, "closed_form"),
        "Fit": ao.fit(cutoffs, plain.capacity, students=1000),
    }
    return {"subject": {name: portable(subject) for name, subject in subjects.items()}}


def portable(subject):
    """A copy with its floats rounded, because their last bits differ from one machine to another."""
    replacements = []

    class Rounding(pickle.Pickler):
        def persistent_id(self, value):
            if isinstance(value, Settings):
                replacements.append(None)  # it holds the clock's reading
            elif isinstance(value, float) or (type(value) is np.ndarray and value.dtype == float):
                rounded = np.round(value, DECIMALS) + 0.0  # adding 0 turns −0 into 0
                replacements.append(float(rounded) if isinstance(value, float) else rounded)
            else:
                return None
            return len(replacements) - 1

    stream = io.BytesIO()
    Rounding(stream).dump(subject)
    reader = type("Reader", (pickle.Unpickler,), {"persistent_load": lambda _, place: replacements[place]})
    return reader(io.BytesIO(stream.getvalue())).load()
