"""Policy models, built and solved. The error is how far we fall short of the reference, as a share of its gain."""

from functools import partial

import numpy as np

import admissions_opt as ao
from models import add_seats

from .harness import Case, Prepared, colleges
from .policy_questions import QUESTIONS, shandong_classes

SEAT_BUDGET_OPTIMUM = 0.0720775
TIME_LIMIT = 5.0


def warm_up() -> None:
    ao.solve(add_seats.build(ao.datasets.pallet_town(), ["D"], 0.01))


def ours(label: str) -> Prepared:
    question = QUESTIONS[label]()
    warm_up()

    def judged(policies: list[ao.Policy]) -> tuple[float, str]:
        value, reference = sum(map(question.read, policies)), question.reference()
        policy = policies[0]
        gap = f", gap {policy.gap / abs(policy.gain):.0e}" if policy.gap is not None and policy.gain else ""
        shortfall = question.sense * (value - reference) / abs(reference - question.today)
        return shortfall, f"{value:.8g}, {policy.optimum}{gap}"

    return lambda: [ao.solve(model) for model in question.models()], judged


def reference(label: str) -> Prepared:
    return QUESTIONS[label]().reference, lambda value: (np.nan, f"{value:.8g}")


def seat_budget(method: str) -> Prepared:
    """Add 20,000 seats to lower the mean cutoff of the 79 colleges with "State" in their name."""
    table = colleges()
    seats = table["demand"] * np.where(table["cutoff"] == 0, 1.2, 1)
    market = ao.Market(ao.SingleScoreMNL(table["preferability"]), seats, table["demand"].sum())
    targets = list(table.index[table["name"].str.contains("State")])
    warm_up()

    def judged(policy: ao.Policy) -> tuple[float, str]:
        return (policy.objective - SEAT_BUDGET_OPTIMUM) / policy.gain, f"{policy.objective:.8g}, {policy.optimum}"

    return lambda: ao.solve(add_seats.build(market, targets, seats=20_000), method), judged


def stopped() -> Prepared:
    """The model is built beforehand, so the time is what the limit covers."""
    (model,) = shandong_classes().models()
    warm_up()
    return lambda: ao.solve(model, time_limit=TIME_LIMIT), lambda policy: (
        np.nan,
        f"{policy.objective:.8g}, {policy.optimum}",
    )


CASES = []
for label in QUESTIONS:
    group, method = label.split("; ")
    needs_data = "Synthetic" not in group
    CASES.append(Case(group, "ao.solve", partial(ours, label), needs_data=needs_data))
    CASES.append(Case(group, method, partial(reference, label), needs_data=needs_data))
CASES.append(Case("Shandong: 192 classes, stopped", f"time_limit={TIME_LIMIT:g}", stopped, needs_data=True))
CASES += [
    Case("677 colleges: seat budget", name, partial(seat_budget, name), needs_data=True) for name in ("auto", "ncp")
]
