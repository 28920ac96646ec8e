"""`solve`: one entry point for markets and for Pyomo models that hold them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..labels import Array, PerSchool, align_cutoffs
from ..markets.conditions import Conditions
from ..markets.market import Market
from ..markets.results import Equilibrium
from ..numeric.automatic import first_that_works, numeric_routes
from ..oracles.failures import oracle_failures
from ..settings import Settings, choose
from .methods import METHODS, SOLVER_METHODS, named, obstacle

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData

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
    progress: bool = False,
) -> Any:
    """Find the equilibrium of a market, or the best policy in a Pyomo model that holds markets.

    Parameters
    ----------
    market : Market or Pyomo model
        A model, or any block of one, gets the answer's values loaded into its variables.
    method : str
        "auto", "closed_form", "ncp", "vi", "mip", "potential", "tatonnement" or "deferred_acceptance".
        A model with levers takes "auto", "ncp" (the full MPEC) or "mip".
    solver : str or Pyomo solver, optional
        `options` and `tee` go to it.
    initial : Series, dict or list, optional
        The cutoffs to start from.
    time_limit : float, optional
        Seconds for the whole solve. A model then returns its best feasible policy, with a warning.
    max_iterations : int, optional
        The most steps of an iterative method, or rounds in each stage of a policy's search.
    reformulation : str, optional
        For "ncp": "penalty", "scholtes" or "fischer_burmeister".
    alpha, beta : float, optional
        For tâtonnement with the paper's step sizes, α / (k + 1)^β.
    constraints : callable, optional
        For "vi": a function from the cutoffs to a list or dict of convex Pyomo constraints.
    optimum : str
        For a model: "auto" proves what it can with a set effort, "local" proves nothing, and "global" goes on
        until it has a proof.
    progress : bool
        For a model: print the best objective and the bound to standard error as they improve.

    Returns
    -------
    Equilibrium, Policy or Fit
        For a Market, a model with an EquilibriumBlock, and a model with an InverseBlock.

    Raises
    ------
    InputError
        If an argument or a part of the model cannot be honoured, or the model is unbounded.
    SolveError
        If no answer passes its check. A model is then left as it was.
    """
    choose(method, ("auto", *METHODS), "method")
    choose(optimum, ("auto", "local", "global"), "optimum")
    settings = Settings(solver, options, tee, time_limit, max_iterations, reformulation, alpha, beta, constraints)
    settings = replace(settings, progress=progress)
    for name, methods in _APPLIES_TO.items():
        if getattr(settings, name) is not None and method not in methods:
            raise InputError(f'{name}= means nothing to method "{method}". Drop it, or use method="{methods[-1]}".')

    if isinstance(market, Market):
        if optimum != "auto" or progress:
            what = "progress=" if progress else "optimum="
            raise InputError(f"{what} is for a Pyomo model with levers. A Market has nothing to optimise.")
        return _solve_market(market, method, initial, settings)
    if not hasattr(market, "block_data_objects"):
        raise InputError(f"solve takes a Market or a Pyomo model, not {type(market).__name__}.")
    if constraints is not None:
        raise InputError("constraints= is for a Market. In a Pyomo model, write them as Constraint components.")
    return _solve_model(market, method, optimum, initial, settings)


@oracle_failures()
def _solve_model(model: "BlockData", method: str, optimum: str, initial: PerSchool, settings: Settings) -> object:
    from ..modelling.block import EquilibriumBlockData
    from ..policy.components import components_of
    from ..policy.routes import PolicyRequest
    from ..policy.solving import solve_policy

    if not model.is_constructed():
        raise InputError("The model is abstract. Call create_instance() first.")
    if not model.active:
        raise InputError(f"{model.name} is deactivated, so there is nothing to solve. Activate it.")
    blocks = list(model.block_data_objects(active=True))
    fits = [block for block in blocks if hasattr(type(block), "solve_model")]
    if fits and not any(isinstance(block, EquilibriumBlockData) for block in blocks):
        _require_fitting_arguments(method, optimum, initial, settings)
        return fits[0].solve_model(model, settings)
    return solve_policy(
        model,
        components_of(model),
        PolicyRequest(method, optimum, settings),
        lambda market: _solve_market(market, method, initial, settings),
        lambda market: _initial_cutoffs(market, initial),
    )


def _require_fitting_arguments(method: str, optimum: str, initial: PerSchool, settings: Settings) -> None:
    """A fit is a nonlinear program, solved to a local optimum."""
    refused = {
        f'method="{method}"': method not in ("auto", "ncp"),
        'optimum="global"': optimum == "global",
        "initial=": initial is not None,
        "progress=": settings.progress,
    }
    for argument, is_given in refused.items():
        if is_given:
            raise InputError(f"{argument} does not apply to a model with an InverseBlock. Leave it out.")


def _initial_cutoffs(market: Market, initial: PerSchool) -> Array | None:
    return None if initial is None else align_cutoffs(initial, market.schools, "initial", market.oracle.top)


def _solve_market(market: Market, method: str, initial: PerSchool, settings: Settings) -> Equilibrium:
    conditions = Conditions(market)
    start = _initial_cutoffs(market, initial)
    if settings.constraints is not None:
        method = "vi"
    routes = numeric_routes(conditions) if method == "auto" else [(method, named(method))]
    if method == "auto" and (settings.solver is not None or settings.options or settings.reformulation):
        from ..backends.families import family_of

        family = family_of(settings.solver or "ipopt")
        is_for_integers = family.takes_integers and not family.takes_nonlinear and not settings.reformulation
        first = "mip" if is_for_integers and not obstacle("mip", market) else "ncp"
        routes.insert(0, (first, named(first)))
    return first_that_works(routes, conditions, start, settings)
