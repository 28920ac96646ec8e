"""Small synthetic games."""

import pyomo.environ as pyo

import admissions_opt as ao
from models import competing_fees

ROOMY = ao.Market(ao.SingleScoreMNL({"A": 4, "B": 2}, outside=1), {"A": 1000, "B": 1000}, students=1000)
TOWN = ao.datasets.pallet_town().replace(capacity=[300, 100, 200, 200], students=1000)


def fee_game(market=ROOMY, rivals=("A", "B"), highest_fee=5):
    m = competing_fees.build(market, list(rivals), highest_fee)
    return m, competing_fees.players(m)


def on_paper(bounds, domain=pyo.Reals, start=None):
    """A model for payoffs that are written down, so that the answer is known. Its market is a bystander."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds, domain=domain, initialize=start)
    m.y = pyo.Var(bounds=bounds, domain=domain, initialize=start)
    m.eq = ao.EquilibriumBlock()
    m.eq.build(TOWN)
    return m


def matching_pennies():
    m = on_paper((0, 1), pyo.Binary)
    return m, {"same": (m.x, -((m.x - m.y) ** 2)), "different": (m.y, (m.x - m.y) ** 2)}


def state_of(m):
    variables = [(each.name, each.value, each.fixed, each.bounds) for each in m.component_data_objects(pyo.Var)]
    return variables, [component.name for component in m.component_objects()]
