"""`solve`: one entry point for markets and for Pyomo models that hold them."""

from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from ..labels import PerSchool, align_cutoffs
from ..markets.conditions import Conditions
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..numeric.automatic import first_that_works, numeric_routes
from ..settings import Settings, choose
from .methods import METHODS, SOLVER_METHODS, named, obstacle

# The methods that each setting means something to. `auto` passes a solver's settings to its first attempt.
_APPLIES_TO = {
    "solver": ("auto", *SOLVER_METHODS),
    "options": ("auto", *SOLVER_METHODS),
    "reformulation": ("auto", "ncp"),
    "alpha": ("tatonnement",),
    "beta": ("tatonnement",),
    "constraints": ("auto", "vi"),
}


def solve(
    market: Any,
    method: str = "auto",
    solver: Any = None,
    *,
    initial: PerSchool = None,
    options: Mapping[str, Any] | None = None,
    tee: bool = False,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    reformulation: str | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    constraints: Callable[[Any], Any] | None = None,
    optimum: str = "auto",
) -> Any:
    """Solve a Market, for an Equilibrium; or a Pyomo model with EquilibriumBlocks, for a Policy.

    method: "auto", "closed_form", "ncp", "vi", "mip", "potential", "tatonnement" or "deferred_acceptance".
    solver: a Pyomo solver or its name. `options` and `tee` go to it.
    initial: the cutoffs to start from.
    time_limit: seconds for the whole solve.
    reformulation: for ncp, "penalty", "scholtes" or "fischer_burmeister".
    alpha, beta: for tâtonnement with the paper's step sizes, α / (k + 1)^β.
    constraints: for vi, a function from the cutoffs to a list or dict of convex Pyomo constraints.
    optimum: for a model with levers, "auto", "local" or "global".
    """
    choose(method, ("auto", *METHODS), "method")
    choose(optimum, ("auto", "local", "global"), "optimum")
    settings = Settings(solver, options, tee, time_limit, max_iterations, reformulation, alpha, beta, constraints)
    for name, methods in _APPLIES_TO.items():
        if getattr(settings, name) is not None and method not in methods:
            raise InputError(f'{name}= means nothing to method "{method}". Drop it, or use method="{methods[-1]}".')

    def solve_one(one: Market) -> Equilibrium:
        return _solve_market(one, method, initial, settings)

    if isinstance(market, Market):
        if optimum != "auto":
            raise InputError("optimum= is for a Pyomo model with levers. A Market has nothing to optimise.")
        return solve_one(market)
    if not hasattr(market, "block_data_objects"):
        raise InputError(f"solve takes a Market or a Pyomo model, not {type(market).__name__}.")
    if constraints is not None:
        raise InputError("constraints= is for a Market. In a Pyomo model, write them as Constraint components.")
    from ..policy.solving import solve_model

    return solve_model(market, method, optimum, settings, solve_one)


def _solve_market(market: Market, method: str, initial: PerSchool, settings: Settings) -> Equilibrium:
    conditions = Conditions(market)
    start = None if initial is None else align_cutoffs(initial, market.schools, "initial", market.oracle.top)
    if settings.constraints is not None:
        method = "vi"
    routes = numeric_routes(conditions) if method == "auto" else [(method, named(method))]
    if method == "auto" and (settings.solver is not None or settings.options or settings.reformulation):
        from ..backends.backend import is_linear_only

        first = "mip" if is_linear_only(settings.solver) and not obstacle("mip", market) else "ncp"
        routes.insert(0, (first, named(first)))
    return first_that_works(routes, conditions, start, settings)
