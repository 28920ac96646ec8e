"""The inverse problem as a block in the analyst's own Pyomo model."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from ..errors import InputError, name_some
from ..labels import PerSchool, reject
from ..oracles.failures import oracle_failures
from ..settings import Settings
from .constrained import solve_constrained
from .formulation import equations, formulate
from .problem import pose
from .result import Fit, announced
from .start import warm_start
from .whole_model import WholeModel

InverseBlock: Any  # the decorator below defines it


@declare_custom_block(name="InverseBlock")
class InverseBlockData(BlockData):
    """A fit to constrain. After `build`, it holds:

    - `gamma[school]`, which sums to 1, and `log_gamma[school]`: variables to fix, bound, order or tie;
    - `beta[covariate]`, and the latest year's `demand[school]`: expressions;
    - `loss`, an expression, and `objective`, which minimises it.
    """

    @oracle_failures()
    def build(self, cutoffs: PerSchool, demand: PerSchool, students: Any = None, **choices: Any) -> None:
        """`choices` are those of `fit`, from `capacity` to `cutoff_sd`."""
        if self.component("schools") is not None:
            raise InputError(f"{self.name} is already built, or its build failed. Make a new InverseBlock.")
        problem = pose(cutoffs, demand, students, Settings(), **choices)
        formulate(self, problem, warm_start(problem))
        self._problem = problem
        start = {school: math.exp(log_gamma.value) for school, log_gamma in self.log_gamma.items()}
        self.gamma = pyo.Var(self.schools, initialize=start)
        # A ratio is as well scaled at a tiny γ as at a large one, and keeps γ positive with no bound.
        self.gamma_rule = equations(self.gamma[c] * pyo.exp(-self.log_gamma[c]) == 1 for c in self.schools)
        self.scale_rule = pyo.Constraint(expr=sum(self.gamma.values()) == 1)

        names, spread = problem.covariates.names.tolist(), problem.covariates.spread.tolist()
        self.beta = pyo.Expression(names, initialize={x: self.slope[k] / spread[k] for k, x in enumerate(names)})
        year, gaps = problem.years[-1], self.year[len(problem.years) - 1].gap
        self.demand = pyo.Expression(self.schools, initialize=0.0)
        targets = (year.targets * year.students)[year.used].tolist()
        for k, school in enumerate(problem.schools[year.used].tolist()):
            self.demand[school] = targets[k] * pyo.exp(gaps[k])

    @oracle_failures()
    def solve_model(self, model: BlockData, settings: Settings) -> Fit:
        """What `solve(model)` does with a model that holds this block. A failure leaves the model as it was."""
        others = [block for block in model.block_data_objects(active=True) if isinstance(block, InverseBlockData)]
        blocks = [self, *(block for block in others if block is not self)]
        for block in blocks:
            block._check()
        whole = WholeModel(model)
        if len(whole.objectives) != 1:
            names = name_some(goal.name for goal in whole.objectives) or "none"
            raise InputError(
                f"The model needs one active objective, and has {names}. To write your "
                f"own, call {self.name}.objective.deactivate() and use {self.name}.loss in it."
            )
        estimate = solve_constrained(whole, {block: block._problem for block in blocks}, settings)
        return announced(Fit(self._problem, estimate, repeatable=False))

    def _check(self) -> None:
        if self.component("gamma") is None:
            raise InputError(f"{self.name} is empty. Call {self.name}.build(cutoffs, demand) first.")
        highest = np.array([gamma.value if gamma.fixed else gamma.ub for gamma in self.gamma.values()], dtype=float)
        reject(highest <= 0, self._problem.schools, "gamma is held at 0 or below", "γ is positive: use a small value.")
