"""The equilibrium as a convex program, for an oracle whose demand is a gradient."""

import numpy as np
import pyomo.environ as pyo

from ..errors import SolveError
from ..labels import Array
from ..markets.conditions import Conditions
from ..markets.results import Equilibrium
from ..numeric.progress import TARGET
from ..settings import Settings
from .algebra import PyomoAlgebra
from .ncp import nonlinear_solver


def potential(conditions: Conditions, initial: Array | None, settings: Settings) -> Equilibrium:
    backend = nonlinear_solver(settings, "potential")
    floor, ceiling, scale = conditions.floor, conditions.ceiling, conditions.scale
    start = np.clip(0.5 if initial is None else initial, floor, ceiling)
    model = pyo.ConcreteModel()
    model.cutoff = pyo.Var(range(len(start)), initialize=dict(enumerate(start.tolist())))
    cutoffs = list(model.cutoff.values())
    for cutoff, low, high in zip(cutoffs, floor.tolist(), ceiling.tolist(), strict=True):
        cutoff.bounds = low, high
    model.form = pyo.Block()
    surplus = conditions.oracle.potential(PyomoAlgebra(model.form, exact=False), cutoffs)
    supply = pyo.quicksum(q * p for q, p in zip(conditions.capacity.tolist(), cutoffs, strict=True))
    model.objective = pyo.Objective(expr=(supply + surplus) / float(scale.min()))
    for _ in range(4):
        backend.solve(model, settings)
        point = conditions.at(conditions.prices_for(np.array([cutoff.value for cutoff in cutoffs])))
        if conditions.residual(point) <= TARGET:
            break
        # An interior point stays off the bounds. Hold there the cutoffs that belong there, and free the rest.
        wanted = point.cutoffs - point.slack / scale
        for cutoff, want, low, high in zip(cutoffs, wanted, floor.tolist(), ceiling.tolist(), strict=True):
            cutoff.bounds = None, None
            cutoff.unfix() if low < want < high else cutoff.fix(low if want <= low else high)
    try:
        return Equilibrium(conditions, point, "potential", backend.name)
    except SolveError as error:
        raise backend.failure(f"{error} Is the potential convex, with minus demand as its gradient?") from None
