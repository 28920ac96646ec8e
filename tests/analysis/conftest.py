import numpy as np
import pandas as pd
import pytest

import admissions_opt as ao

SCHOOLS = list("ABCD")
GAMMA = pd.Series([2.0, 1.0, 3.0, 6.0], SCHOOLS)
SEATS = [310.0, 100.0, 190.0, 170.0]
LISTS = [["D", "C", "A"], ["C", "B", "D", "A"], ["A", "D"], ["B", "A", "C"]]


def groups(make=ao.SingleScoreMNL, scores=None, bonus=0.0):
    other = GAMMA * [1.5, 1.0, 0.8, 0.7]
    rural = ao.Group("rural", make(other), 0.3, scores=scores, bonus=bonus)
    return ao.StudentGroups([ao.Group("urban", make(GAMMA), 0.7), rural])


def smooth_demand(cutoffs):
    weights = GAMMA.to_numpy() * (1 - cutoffs)
    return weights / (1 + weights.sum())


def market(oracle=None, seats=SEATS, rules=()):
    return ao.Market(ao.SingleScoreMNL(GAMMA) if oracle is None else oracle, seats, students=1000, rules=rules)


MARKETS = {
    "single": market(),
    "spare seats": market(seats=[600, np.inf, 190, 170]),
    "outside": market(ao.SingleScoreMNL(GAMMA, outside=2.0)),
    "independent": market(ao.IndependentScoreMNL(GAMMA)),
    "correlated": market(ao.CorrelatedScoreMNL(GAMMA, 0.5)),
    "mixture": market(ao.Mixture([ao.SingleScoreMNL(GAMMA), ao.IndependentScoreMNL(GAMMA[::-1] ** 0.5)])),
    "lists": market(ao.PreferenceLists(LISTS, [4, 3, 2, 1], scores="single")),
    "lottery": market(ao.PreferenceLists(LISTS, [4, 3, 2, 1])),
    "function": market(ao.FunctionOracle(smooth_demand, SCHOOLS)),
    "quota": market(rules=[ao.Quota(["B", "C", "D"], 400), ao.Quota(["A", "B"], 700, weights={"A": 2.5, "B": 1})]),
    "bounds": market(rules=[ao.CutoffBounds(lower={"B": 0.45}, upper={"D": 0.55})]),
    "bonus": market(groups(bonus={"C": 0.1, "D": 0.03})),
    "soft reserve": market(groups(scores={0.5: 0.7}), rules=[ao.Reserve("rural", share=0.3, schools=["C", "D"])]),
    "hard reserve": market(groups(), rules=[ao.Reserve("rural", seats={"A": 280, "D": 60}, hard=True)]),
    "reserve and quota": market(
        groups(ao.IndependentScoreMNL), rules=[ao.Reserve("rural", share={"D": 0.4}), ao.Quota(["A", "C"], 420)]
    ),
}
KINKED = {
    "tie": market(seats=[200, 100, 190, 170]),
    "triple tie": market(ao.SingleScoreMNL(GAMMA, outside=1.0), seats=[100, 50, 150, 170]),
    "knife edge": market(seats=[400, 200, 200, 200]),
    "quota just met": market(seats=[600, 600, 190, 170], rules=[ao.Quota(["B", "C"], 190 + 640 / 3)]),
    "bound just met": market(seats=[300, 100, 200, 200], rules=[ao.CutoffBounds(lower={"B": 0.3}, upper={"D": 0.6})]),
    "groups tie": market(
        ao.StudentGroups([ao.Group(name, ao.SingleScoreMNL(GAMMA), 1) for name in ("urban", "rural")]),
        seats=[200, 100, 200, 200],
        rules=[ao.Reserve("rural", seats={"D": 100})],
    ),
}


@pytest.fixture(params=MARKETS)
def result(request):
    """A solved market of each kind, away from any kink."""
    return ao.solve(MARKETS[request.param])


@pytest.fixture(params=KINKED)
def kinked(request):
    return ao.solve(KINKED[request.param])


@pytest.fixture(scope="session")
def markets():
    return MARKETS | KINKED


@pytest.fixture(scope="session")
def town():
    return ao.solve(ao.datasets.pallet_town())


@pytest.fixture(scope="session")
def us(colleges):
    """The paper's fit, with each college's enrolment as its capacity."""
    return ao.solve(ao.Market(ao.SingleScoreMNL(colleges.preferability), colleges.demand, colleges.demand.sum()))
