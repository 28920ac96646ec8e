from ..markets.conditions import Conditions
from ..markets.results import Equilibrium
from ..numeric.newton import newton
from ..settings import Settings


def solve(market, method="auto", solver=None, **keywords):
    conditions = Conditions(market)
    if market.oracle.can("closed_form") and not market.rules:
        return Equilibrium(conditions, conditions.at(market.oracle.closed_form(market.shares)), "closed_form")
    return newton(conditions, None, Settings())
