"""A population made of several segments, each with an oracle of its own."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array, PerSchool, Positions, align, positions
from .algebra import Algebra, Term, Terms
from .base import DemandCurves, Measure, Oracle, Sample, Variable
from .derivatives import slopes_of
from .fixed import Fixed
from .slopes import Slopes, matrix_of, total

_NOT_INHERITED = ("closed_form", "competitiveness", "formulate_cutoffs")


class Mixture(Oracle):
    """`weights`, as shares or head counts, say how many students each oracle describes.

    A mixture of MNL oracles is a mixed logit. Its `gamma` is the weighted mean of theirs, and a change
    in it scales every segment's γ for that school alike.
    """

    oracles = Fixed[tuple[Oracle, ...]]("Build a new one.")
    weights = Fixed[Array]("Build a new one.")

    def __init__(self, oracles: Iterable[Oracle], weights: Iterable[float] | None = None) -> None:
        self.oracles = tuple(oracles)
        if not all(isinstance(oracle, Oracle) for oracle in self.oracles):
            raise InputError("A Mixture takes oracles. Wrap a plain function in FunctionOracle.")
        self.weights = normalised(weights, len(self.oracles), "oracles")
        self.schools = self.oracles[0].schools
        self._places = [self._place(oracle) for oracle in self.oracles]
        self.top = max(oracle.top for oracle in self.oracles)
        self.piecewise_linear = all(oracle.piecewise_linear for oracle in self.oracles)

    @property
    def gamma(self) -> pd.Series | None:  # type: ignore[override]
        if not self.can("with_gamma"):
            return None
        parts = (align(oracle.gamma, self.schools, "gamma") for oracle in self.oracles)
        return pd.Series(self.weights @ np.array(list(parts)), self.schools, name="gamma", copy=False)

    def can(self, method: str) -> bool:
        return method not in _NOT_INHERITED and all(oracle.can(method) for oracle in self.oracles)

    def evaluate(self, cutoffs: Array) -> Array:
        return self._mix([oracle.evaluate(own) for oracle, own in self._split(cutoffs)])

    def linearise(self, cutoffs: Array) -> Slopes:
        return self._slopes(cutoffs, "demand", "cutoff")

    def linearise_measure(self, cutoffs: Array, of: Measure, wrt: Variable) -> Slopes:
        return self._slopes(cutoffs, of, wrt)

    def demand_curves(self, cutoffs: Array) -> DemandCurves:
        parts = [oracle.demand_curves(own) for oracle, own in self._split(cutoffs)]
        return lambda own: self._mix([part(x) for part, (_, x) in zip(parts, self._split(own), strict=True)])

    def appeal(self, cutoffs: Array) -> Array:
        return self._mix([oracle.appeal(own) for oracle, own in self._split(cutoffs)])

    def welfare(self, cutoffs: Array) -> float:
        return float(self.weights @ [oracle.welfare(own) for oracle, own in self._split(cutoffs)])

    def with_gamma(self, gamma: PerSchool) -> Self:
        if (today := self.gamma) is None:
            raise self._lacks("preferabilities γ")
        change = align(gamma, self.schools, "gamma") / today.to_numpy()
        other = copy.copy(self)
        vars(other)["oracles"] = tuple(
            oracle.with_gamma(np.asarray(oracle.gamma) * change[places])
            for oracle, places in zip(self.oracles, self._places, strict=True)
        )
        return other

    def sample(self, size: int, rng: np.random.Generator) -> Sample:
        segment = rng.choice(len(self.oracles), size, p=self.weights)
        parts = [oracle.sample(int((segment == k).sum()), rng) for k, oracle in enumerate(self.oracles)]
        shape = size, max(part.choices.shape[1] for part in parts)
        choices, scores, groups = np.full(shape, -1), np.zeros(shape), np.full(size, None)
        for k, (part, places) in enumerate(zip(parts, self._places, strict=True)):
            rows, width = segment == k, part.choices.shape[1]
            choices[rows, :width] = np.where(part.choices < 0, -1, places[part.choices])
            scores[rows, :width], groups[rows] = part.scores, part.groups
        return Sample(choices, scores, groups if self.groups else None)

    def potential(self, algebra: Algebra, cutoffs: Terms) -> Term:
        parts = [oracle.potential(algebra, own) for oracle, own, _ in self._split_terms(cutoffs, None)]
        return algebra.sum(w * part for w, part in zip(self.weights.tolist(), parts, strict=True))

    def formulate(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        parts = [oracle.formulate(algebra, *own) for oracle, *own in self._split_terms(cutoffs, gamma)]
        return self._mix_terms(algebra, parts)

    def formulate_appeal(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        parts = [oracle.formulate_appeal(algebra, *own) for oracle, *own in self._split_terms(cutoffs, gamma)]
        return self._mix_terms(algebra, parts)

    def formulate_welfare(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Term:
        parts = [oracle.formulate_welfare(algebra, *own) for oracle, *own in self._split_terms(cutoffs, gamma)]
        return algebra.sum(w * part for w, part in zip(self.weights.tolist(), parts, strict=True))

    def form_size(self, exact: bool) -> float:
        return sum(oracle.form_size(exact) for oracle in self.oracles)

    def _place(self, oracle: Oracle) -> Positions:
        places = positions(oracle.schools, self.schools, "A segment")
        if len(places) < len(self.schools):
            missing = name_some(self.schools.delete(places))
            raise InputError(f"A segment lacks {missing}. Every segment needs the same schools.")
        return places

    def _split(self, cutoffs: Array) -> list[tuple[Oracle, Array]]:
        pairs = zip(self.oracles, self._places, strict=True)
        return [(oracle, np.minimum(cutoffs[places], oracle.top)) for oracle, places in pairs]

    def _slopes(self, cutoffs: Array, of: Measure, wrt: Variable) -> Slopes:
        size, parts = len(cutoffs), []
        in_turn = np.arange(size)
        for weight, places, (oracle, own) in zip(self.weights, self._places, self._split(cutoffs), strict=True):
            follows = (cutoffs[places] <= oracle.top) | (wrt == "log_gamma")
            to_segment = matrix_of(in_turn, places, follows.astype(float), (size, size))
            to_whole = matrix_of(places, in_turn, np.full(size, weight), (size, size))
            before = np.array([[weight]]) if of == "welfare" else to_whole
            parts.append(slopes_of(oracle, own, of, wrt).between(before, to_segment))
        return total(parts)

    def _split_terms(self, cutoffs: Terms, gamma: Terms | None) -> list[tuple[Oracle, Any, Any]]:
        result = []
        for oracle, places in zip(self.oracles, self._places, strict=True):
            own_gamma = gamma and self.segment_gamma(oracle, gamma)
            result.append((oracle, [cutoffs[c] for c in places], own_gamma and [own_gamma[c] for c in places]))
        return result

    def _mix(self, parts: Sequence[Array]) -> Array:
        mixed = np.zeros(len(self.schools))
        for weight, places, part in zip(self.weights, self._places, parts, strict=True):
            mixed[places] += weight * part
        return mixed

    def _mix_terms(self, algebra: Algebra, parts: Sequence[Terms]) -> Terms:
        terms: list[list[Term]] = [[] for _ in self.schools]
        for weight, places, part in zip(self.weights.tolist(), self._places, parts, strict=True):
            for school, term in zip(places, part, strict=True):
                terms[school].append(weight * term)
        return [algebra.sum(school) for school in terms]


def normalised(weights: Iterable[float] | None, count: int, what: str) -> Array:
    """Weights as shares that sum to 1; equal if not given."""
    if count == 0:
        raise InputError(f"There are no {what}. Give at least one.")
    try:
        values = np.ones(count) if weights is None else np.array(list(weights), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"weights must be numbers, one for each of the {what}.") from None
    if values.shape != (count,):
        raise InputError(f"There are {count} {what} but {values.size} weights. Give one weight for each.")
    if not np.isfinite(values).all() or values.min() < 0 or values.sum() == 0:
        raise InputError("weights must be finite, not negative, and not all zero.")
    return values / values.sum()
