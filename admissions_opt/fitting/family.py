"""The demand model to fit: a way from γ and an outside option to an oracle."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..labels import Array, align, locate
from ..oracles.base import Oracle, Variable
from ..oracles.derivatives import outside_slopes, slopes_of
from ..oracles.differences import in_log_gamma
from ..oracles.single_score import SingleScoreMNL
from ..oracles.slopes import Products, Slopes

_AS_FUNCTION = (
    "Pass a function of gamma and outside, such as ao.IndependentScoreMNL or "
    "functools.partial(ao.CorrelatedScoreMNL, rho=0.6)."
)
_SAME_DEMAND = 1e-9
# Under correlated scores, one product costs as much as two evaluations of demand, and the whole matrix only thirty.
_MOST_SCHOOLS_FOR_A_MATRIX = 1500


class Family:
    """`source` is a function of `gamma` and `outside`, or an oracle whose γ is to be replaced."""

    def __init__(self, source: Any, schools: pd.Index) -> None:
        self._source, self.schools = SingleScoreMNL if source is None else source, schools
        self.even = self.oracle(np.zeros(len(schools)))
        self.top = self.even.top
        self.is_single_score = source is None or self._acts_as_single_score()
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
        return oracle.evaluate(own)[locate(self.schools, oracle.schools)]

    def admitted(self, cutoffs: Array, among: Any) -> float:
        """The share of students whom at least one of the marked schools admits. It does not depend on γ."""
        if self.is_single_score:
            return 1 - float(cutoffs[among].min())
        return float(self.shares(self.even, np.where(among, cutoffs, self.top)).sum())

    def slopes_in_gamma(self, log_gamma: Array, log_outside: float, cutoffs: Array) -> Slopes:
        """∂ shares / ∂ log γ, with a last column for the outside option."""
        size = len(self.schools)
        if not self.scales_with_gamma:
            return in_log_gamma(
                lambda gamma: self.shares(self.oracle(np.log(gamma[:-1]), log_outside + np.log(gamma[-1])), cutoffs),
                np.append(np.exp(log_gamma), 1.0),
                size,
            )
        slopes = self._slopes(self.oracle(log_gamma, log_outside), cutoffs, "log_gamma")
        by_outside = outside_slopes(slopes)
        return Products(
            (size, size + 1),
            lambda columns: slopes.times(columns[:-1]) + np.outer(by_outside, columns[-1]),
            lambda columns: np.vstack([slopes.transposed_times(columns), by_outside @ columns]),
        )

    def slopes_in_cutoffs(self, oracle: Oracle, cutoffs: Array) -> Slopes:
        return self._slopes(oracle, cutoffs, "cutoff")

    def _slopes(self, oracle: Oracle, cutoffs: Array, wrt: Variable) -> Slopes:
        """In our order of schools."""
        ours = locate(oracle.schools, self.schools)
        slopes = slopes_of(oracle, cutoffs[ours], wrt=wrt)
        if not oracle.schools.equals(self.schools):
            to_own = sparse.eye_array(len(ours), format="csr")[ours]
            slopes = slopes.between(to_own.T, to_own)
        is_quicker_whole = not self.is_single_score and len(ours) <= _MOST_SCHOOLS_FOR_A_MATRIX
        return Slopes.from_matrix(slopes.dense()) if is_quicker_whole else slopes

    def _acts_as_single_score(self) -> bool:
        """Whether demand is that of SingleScoreMNL, at the very γ and outside option that we pass.

        Trials alone could miss a rewritten `evaluate` that differs only in some corner.
        """
        if getattr(self.even.evaluate, "__func__", None) is not SingleScoreMNL.evaluate:
            return False
        return all(
            _same(self.shares(made, cutoffs), SingleScoreMNL(np.exp(log_gamma), np.exp(log_outside)).evaluate(cutoffs))
            for made, log_gamma, log_outside, cutoffs in self._trials()
        )

    @cached_property
    def scales_with_gamma(self) -> bool:
        """Whether the oracle's slopes in its own log γ are those in ours. They are not if, say, `source` squares γ."""
        if self.even.gamma is None or not self.even.can("with_gamma"):
            return False
        for made, log_gamma, log_outside, cutoffs in self._trials():
            # Scaling the outside option up must also be the same as scaling every γ down.
            shift = float(np.isfinite(log_outside))
            start = self.oracle(np.zeros(len(log_gamma)), log_outside - shift)
            factors = align(pd.Series(np.exp(log_gamma - shift), self.schools), start.schools, "gamma")
            scaled = start.with_gamma(np.asarray(start.gamma) * factors)
            if not _same(self.shares(made, cutoffs), self.shares(scaled, cutoffs)):
                return False
        return True

    def _trials(self) -> Iterator[tuple[Oracle, Array, float, Array]]:
        """Oracles at arbitrary values, without and with an outside option: each with its log γ, outside and cutoffs."""
        rng = np.random.default_rng(0)
        log_gamma = rng.normal(size=len(self.schools))
        cutoffs = self.top * rng.random(len(self.schools))
        yield self.oracle(log_gamma), log_gamma, -np.inf, cutoffs
        # A source that takes no outside option says so if the data turn out to need one.
        with suppress(Exception):
            yield self.oracle(log_gamma, 0.5), log_gamma, 0.5, cutoffs


def _same(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=_SAME_DEMAND, atol=0.0)
