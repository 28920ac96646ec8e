"""Solve a Pyomo model: as a fit if it holds only InverseBlocks, on records if a MatchBlock, or else as a policy."""

from pyomo.core.base.block import BlockData

from ..errors import InputError
from ..expansion.match_block import MatchBlockData
from ..expansion.match_policy import MatchPolicy
from ..expansion.seat_solver import solve_seats
from ..fitting.fit_result import Fit
from ..fitting.inverse_block import InverseBlockData
from ..labels import PerSchool
from ..modelling.equilibrium_block import EquilibriumBlockData
from ..modelling.reader.model_parts import parts_of
from ..modelling.visitors import own_work
from ..oracles.failures import oracle_failures
from ..policy.driver import solve_policy
from ..policy.policy_result import Policy
from ..policy.request import PolicyRequest
from ..settings import Settings
from .plain_markets import initial_cutoffs, solve_market


@own_work()
@oracle_failures()
def solve_model(
    model: BlockData, method: str, optimum: str, initial: PerSchool | None, settings: Settings
) -> Policy | Fit | MatchPolicy:
    require_solvable(model, settings)
    blocks = list(model.block_data_objects(active=True))
    if matches := [block for block in blocks if isinstance(block, MatchBlockData)]:
        return solve_seats(model, matches, method, optimum, initial, settings)
    fits = [block for block in blocks if isinstance(block, InverseBlockData)]
    has_equilibrium = any(isinstance(block, EquilibriumBlockData) for block in blocks)
    if fits and not has_equilibrium:
        _require_fitting_arguments(method, optimum, initial, settings)
        return fits[0].solve_model(model, settings)
    for fit in fits:
        fit.checked_problem()
    return solve_policy(
        model,
        parts_of(model),
        PolicyRequest(method, optimum, settings),
        lambda market: solve_market(market, method, initial, settings),
        lambda market: initial_cutoffs(market, initial),
    )


def require_solvable(model: object, settings: Settings) -> None:
    if not isinstance(model, BlockData):
        raise InputError(f"solve takes a Market or a Pyomo model, not {type(model).__name__}.")
    if settings.constraints is not None:
        raise InputError("constraints= is for a Market. In a Pyomo model, write them as Constraint components.")
    if not model.is_constructed():
        raise InputError("The model is abstract. Call create_instance() first.")
    if not model.active:
        raise InputError(f"{model.name} is deactivated, so there is nothing to solve. Activate it.")


def _require_fitting_arguments(method: str, optimum: str, initial: PerSchool | None, settings: Settings) -> None:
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
