"""What a fit minimises: a loss on enrolments, a prior on log γ, and a price for moving cutoffs."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..labels import Array, align, number, reject
from ..oracles.algebra import Term
from ..settings import choose

LOSSES = ("poisson", "relative", "robust")
USUAL_DEMAND_SD = 0.05


@dataclass(frozen=True)
class Criterion:
    loss: str
    demand_sd: float | None
    log_prior: Array | None
    prior_sd: float | None
    cutoff_sd: Array

    @property
    def asks_for_compromise(self) -> bool:
        """Whether the best fit may differ from an exact one."""
        return self.log_prior is not None or self.prior_sd is not None or bool(self.cutoff_sd.any())

    def misfit(self, gap: Term, functions: ModuleType) -> Term:
        """The loss at a log ratio of fitted to observed, near its square. `functions` is Pyomo's or NumPy's."""
        if self.loss == "relative":
            return (functions.exp(gap) - 1) ** 2
        if self.loss == "poisson":
            return 2 * (functions.exp(gap) - 1 - gap)
        return 2 * gap**2 / (1 + functions.sqrt(1 + (gap / (self.demand_sd or USUAL_DEMAND_SD)) ** 2))

    def root_misfit(self, gap: Array) -> tuple[Array, Array]:
        """The square root of the loss, with the sign of the gap, and its slope."""
        if self.loss == "relative":
            return np.expm1(gap), np.exp(gap)
        if self.loss == "poisson":
            # Near 0 the loss is lost to rounding, so its series stands in.
            is_small = np.abs(gap) < 1e-4
            root = np.where(is_small, gap + gap**2 / 6, np.sign(gap) * np.sqrt(2 * np.abs(np.expm1(gap) - gap)))
            return root, np.where(is_small, 1 + gap / 3, np.expm1(gap) / np.where(is_small, 1.0, root))
        hypotenuse = np.hypot(1, gap / (self.demand_sd or USUAL_DEMAND_SD))
        shrinkage = np.sqrt(2 / (1 + hypotenuse))
        return gap * shrinkage, 1 / (hypotenuse * shrinkage)

    def importance(self, shares: Array, typical: float) -> Array:
        """A Poisson count is the more precise, in relative terms, the larger it is."""
        return shares / typical if self.loss == "poisson" else np.ones(len(shares))


def read_criterion(
    schools: pd.Index, loss: str, demand_sd: float | None, prior: Any, prior_sd: float | None, cutoff_sd: Any
) -> Criterion:
    choose(loss, LOSSES, "loss")
    log_prior = None
    if prior is not None:
        guess = align(prior, schools, "prior")
        reject((guess <= 0) | np.isinf(guess), schools, "prior is not positive and finite", "Give γ, not its log.")
        log_prior = np.log(guess) - np.log(guess).mean()
    errors = align(cutoff_sd, schools, "cutoff_sd", default=0.0)
    reject((errors < 0) | (errors > 1), schools, "cutoff_sd is outside [0, 1]", "Give it on the cutoffs' 0-1 scale.")
    spread = None if prior_sd is None else number(prior_sd, "prior_sd")
    noise = None if demand_sd is None else number(demand_sd, "demand_sd", strict=True)
    return Criterion(loss, noise, log_prior, spread, errors)
