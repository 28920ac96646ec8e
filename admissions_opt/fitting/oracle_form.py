"""One year's demand as algebra in log γ, for an oracle that has no sparse recursion."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import InputError
from ..labels import locate
from ..memory import require_memory
from ..modelling.algebra import PyomoAlgebra
from .problem import Estimate, Problem

_REACH = 30.0  # the factor by which each γ may leave its start, at least, before the oracle's integrals lose accuracy
_BYTES_PER_TERM = 4000


def share_terms(part: Any, problem: Problem, at: int, start: Estimate, log_gamma: list[Any]) -> list[Any]:
    """Terms for the shares of `problem.observed`. `log_gamma` has a term for each of those too."""
    family, year = problem.family, problem.years[at]
    oracle = family.oracle(problem.log_gamma_in(at, start), start.log_outside[at])
    instead = "Use fit(oracle=...) with no solver=, and a prior in place of any constraints."
    if not oracle.can("formulate") or not family.scales_with_gamma or problem.criterion.cutoff_sd.any():
        raise InputError(
            "An InverseBlock, or a fit with solver=, needs an oracle with an algebraic form in the γ that it is "
            f"given, and one score for cutoff_sd. {instead}"
        )
    require_memory(_BYTES_PER_TERM * oracle.form_size(False), "The Pyomo model of this fit", instead)
    algebra, own = PyomoAlgebra(part, exact=False), locate(family.schools, oracle.schools)
    part.del_component(part.kinks)
    # The algebra holds the outside option constant, so every γ moves against it instead.
    moves = [term - pyo.value(term) for term in log_gamma]
    against = moves[-1] if year.surplus > 0 else 0.0
    gamma, factors = np.asarray(oracle.gamma).tolist(), []
    for place, move in zip(own[year.used], moves, strict=False):
        factors.append(algebra.variable(1 / _REACH, _REACH, 1.0))
        algebra.require(factors[-1] * pyo.exp(against - move) == 1)
        gamma[place] *= factors[-1]
    cutoffs = np.where(year.used, year.cutoffs, family.top)
    demand = oracle.formulate(algebra, cutoffs[np.argsort(own)].tolist(), gamma)
    # The bounds only sized the integrals. Whether that was enough is checked after the solve.
    for factor in factors:
        factor.bounds = None, None
    targets = year.targets[year.used].tolist()
    shares = [algebra.define(demand[place], scale) for place, scale in zip(own[year.used], targets, strict=True)]
    return [*shares, year.admitted - sum(shares)] if year.surplus > 0 else shares
