"""The demand model to fit: a way from γ and an outside option to an oracle."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..labels import Array, align
from ..oracles.base import Oracle
from ..oracles.single_score import SingleScoreMNL

_AS_FUNCTION = (
    "Pass a function of gamma and outside, such as ao.IndependentScoreMNL or "
    "functools.partial(ao.CorrelatedScoreMNL, rho=0.6)."
)


class Family:
    """`source` is a function of `gamma` and `outside`, or an oracle whose γ is to be replaced."""

    def __init__(self, source: Any, schools: pd.Index) -> None:
        self._source, self.schools = SingleScoreMNL if source is None else source, schools
        self.even = self.oracle(np.zeros(len(schools)))
        self.top = self.even.top
        self.is_single_score = self.even.can("closed_form")
        if not self.is_single_score and self.even.evaluate(np.zeros(len(schools))).sum() < 1 - 1e-6:
            raise InputError(f"The oracle has an outside option of its own, which the fit must set. {_AS_FUNCTION}")

    def oracle(self, log_gamma: Array, log_outside: float = -np.inf) -> Oracle:
        gamma, outside = pd.Series(np.exp(log_gamma), self.schools), float(np.exp(log_outside))
        if isinstance(self._source, Oracle):
            if outside or getattr(self._source, "outside", 0):
                raise InputError(f"This fit must set the outside option, which a ready oracle fixes. {_AS_FUNCTION}")
            made = self._source.with_gamma(gamma)
        else:
            try:
                made = self._source(gamma, outside=outside)
            except TypeError as error:
                raise InputError(f"oracle(gamma, outside=...) failed: {error}. {_AS_FUNCTION}") from error
        if not isinstance(made, Oracle):
            raise InputError(f"oracle(gamma, outside=...) returned {type(made).__name__}. {_AS_FUNCTION}")
        return made

    def shares(self, oracle: Oracle, cutoffs: Array) -> Array:
        """Demand in our order of schools, which need not be the oracle's."""
        if oracle.schools.equals(self.schools):
            return oracle.evaluate(cutoffs)
        own = align(pd.Series(cutoffs, self.schools), oracle.schools, "cutoffs")
        return oracle.evaluate(own)[oracle.schools.get_indexer(self.schools)]

    def admitted(self, cutoffs: Array, among: Any) -> float:
        """The share of students whom at least one of the marked schools admits. It does not depend on γ."""
        if self.is_single_score:
            return 1 - float(cutoffs[among].min())
        return float(self.shares(self.even, np.where(among, cutoffs, self.top)).sum())
