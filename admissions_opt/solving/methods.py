"""The named methods: which markets each applies to, and where it lives."""

import importlib

from ..errors import InputError
from ..labels import Array
from ..markets.conditions import Conditions
from ..markets.market import Market
from ..markets.piece import knows_order
from ..markets.results import Equilibrium
from ..numeric.automatic import Method
from ..settings import Settings

# Each is imported when it is first run, so that the numeric methods never load Pyomo.
_MODULES = {
    "closed_form": "numeric.automatic",
    "ncp": "modelling.ncp",
    "vi": "modelling.vi",
    "mip": "modelling.mip",
    "potential": "modelling.potential",
    "tatonnement": "numeric.tatonnement",
    "deferred_acceptance": "numeric.deferred_acceptance",
}
METHODS = tuple(_MODULES)
SOLVER_METHODS = ("ncp", "vi", "mip", "potential")
_LARGEST_MIP = 2500
# What each method does in about fifteen seconds or less. Cutoffs are counted once for each group of students.
_MOST_CUTOFFS = {"ncp": 1500, "vi": 1000, "mip": 1000, "potential": 1500, "deferred_acceptance": 1000}
_MOST_CUTOFFS_IN_KNOWN_ORDER = {"ncp": 25_000, "mip": 3000}
_MOST_TERMS_OF_DEMAND = {"tatonnement": 5e7, "deferred_acceptance": 2e6}


def obstacle(name: str, market: Market) -> str | None:
    """Why the method does not apply to the market, or None if it does."""
    oracle, kind = market.oracle, type(market.oracle).__name__
    priced_rules = market.provisions.limits or market.provisions.holdings
    if name == "closed_form" and not oracle.can("closed_form"):
        return f"{kind} has no closed form"
    if name == "closed_form" and market.rules:
        return "the closed form does not cover rules"
    if name == "potential" and not oracle.can("potential"):
        return f"{kind} supplies no potential Φ, which exists only where the Jacobian of demand is symmetric"
    if name in ("potential", "deferred_acceptance") and priced_rules:
        return "it has no prices for quotas or reserves"
    if name == "mip" and not (oracle.piecewise_linear and oracle.can("formulate")):
        return f"the demand of {kind} is not piecewise linear"
    if name == "mip" and not knows_order(market) and oracle.form_size(True) > _LARGEST_MIP:
        return f"the order of the cutoffs is not known, and choosing it takes about {oracle.form_size(True):,.0f} terms"
    return None


def too_slow(name: str, market: Market) -> str | None:
    """Why a method that applies does not suit a market this large, or None if it does."""
    oracle = market.oracle
    most = _MOST_CUTOFFS
    if knows_order(market):
        most = most | _MOST_CUTOFFS_IN_KNOWN_ORDER
    if name in most and len(market.schools) > (schools := most[name] // max(len(oracle.groups), 1)):
        return f"it suits up to {schools:,} schools in a market of this kind"
    if name in _MOST_TERMS_OF_DEMAND and oracle.form_size(False) > _MOST_TERMS_OF_DEMAND[name]:
        return "it evaluates demand hundreds of times, and this market's is costly"
    return None


def named(name: str) -> Method:
    def run(conditions: Conditions, initial: Array | None, settings: Settings) -> Equilibrium:
        if reason := obstacle(name, conditions.market):
            raise InputError(f'Method "{name}" does not apply: {reason}. Use "auto", "ncp" or "tatonnement".')
        module = importlib.import_module(f"..{_MODULES[name]}", __package__)
        return getattr(module, name)(conditions, initial, settings)

    return run
