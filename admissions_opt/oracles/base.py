"""The interface that every demand oracle shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError
from ..labels import Array, PerSchool, Positions, align, align_cutoffs, is_labelled
from .algebra import Algebra, Term, Terms
from .differences import in_cutoffs
from .slopes import Slopes

# Own cutoffs in, each school's demand out, as if it alone had moved.
DemandCurves = Callable[[Array], Array]
Measure = Literal["demand", "appeal", "welfare"]
Variable = Literal["cutoff", "log_gamma"]


@dataclass(frozen=True)
class Sample:
    """Students drawn from an oracle, one to a row."""

    choices: Positions  # positions of schools, favourite first, padded with -1
    scores: Array  # the student's score at each of those schools
    groups: NDArray[np.object_] | None = None  # each student's group name, if the oracle has groups


class Oracle(ABC):
    """Demand as a function of cutoffs.

    A subclass sets `schools` and writes `evaluate`. Each further method that it overrides opens
    more solution methods to it, and `can` reports which those are. All but `demand` and `jacobian`
    take unchecked arrays in the order of `schools`, and work in shares of the students.
    """

    schools: pd.Index
    top: float = 1.0  # the highest score that anyone has
    piecewise_linear: bool = False
    gamma: pd.Series | None = None
    groups: tuple[Any, ...] = ()

    def demand(self, cutoffs: PerSchool) -> Any:
        """Each school's share of the students: a Series for labelled cutoffs, otherwise an array."""
        shares = self.evaluate(align_cutoffs(cutoffs, self.schools, top=self.top))
        return pd.Series(shares, self.schools, name="demand") if is_labelled(cutoffs) else shares

    def jacobian(self, cutoffs: PerSchool) -> Any:
        """∂ demand[row] / ∂ cutoff[column]: a DataFrame for labelled cutoffs, otherwise an array."""
        slopes = self.differentiate(align_cutoffs(cutoffs, self.schools, top=self.top))
        return pd.DataFrame(slopes, self.schools, self.schools) if is_labelled(cutoffs) else slopes

    def can(self, method: str) -> bool:
        """Whether this oracle supplies its own version of one of the methods below."""
        if method == "differentiate" and self.can("linearise"):
            return True
        return getattr(type(self), method) is not getattr(Oracle, method)

    @abstractmethod
    def evaluate(self, cutoffs: Array) -> Array:
        """Demand."""

    def differentiate(self, cutoffs: Array) -> Array:
        """The Jacobian of demand. The default expands `linearise` if there is one, or else takes differences."""
        if type(self).linearise is not Oracle.linearise:
            return self.linearise(cutoffs).dense()
        return in_cutoffs(self.evaluate, cutoffs, self.top, len(cutoffs)).dense()

    def linearise(self, cutoffs: Array) -> Slopes:
        """The Jacobian of demand as structure or as products, which large markets need."""
        return Slopes.from_matrix(self.differentiate(cutoffs))

    def linearise_measure(self, cutoffs: Array, of: Measure, wrt: Variable) -> Slopes | None:
        """The slopes of appeal or welfare in the cutoffs, or of any measure in log γ. None asks for differences."""
        return None

    def demand_curves(self, cutoffs: Array) -> DemandCurves:
        """Every school's demand as a function of its own cutoff, with the others at `cutoffs`."""
        return lambda own: np.array([self.evaluate(moved(cutoffs, c, x))[c] for c, x in enumerate(own)])

    def appeal(self, cutoffs: Array) -> Array:
        """The sum of scores in each class. The default integrates the demand curves numerically."""
        return cutoffs * self.evaluate(cutoffs) + area_under(self.demand_curves(cutoffs), cutoffs, self.top)

    def has_one_score(self) -> bool:
        """Whether a student has one score for all schools: then a common cutoff thins every class alike."""
        everyone = self.evaluate(np.zeros(len(self.schools)))
        return all(
            np.allclose(self.evaluate(np.full(len(everyone), score)), (1 - score) * everyone, rtol=1e-10, atol=0)
            for score in (0.11, 0.37, 0.63, 0.89)
        )

    def welfare(self, cutoffs: Array) -> float:
        """The mean log-sum of the students."""
        raise self._lacks("welfare measure")

    def sample(self, size: int, rng: np.random.Generator) -> Sample:
        """Draw students."""
        raise self._lacks("way to sample students")

    def with_gamma(self, gamma: PerSchool) -> "Oracle":
        """The same oracle with other preferabilities."""
        raise self._lacks("preferabilities γ")

    def closed_form(self, capacity: Array) -> Array:
        """The equilibrium cutoffs of a market with no rules."""
        raise self._lacks("closed form")

    def competitiveness(self, capacity: Array) -> Array:
        """Keys that sort the schools as the equilibrium cutoffs of a market with no rules do."""
        raise self._lacks("known order of cutoffs")

    def potential(self, algebra: Algebra, cutoffs: Terms) -> Term:
        """A convex function whose gradient is minus demand."""
        raise self._lacks("potential function")

    def formulate(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        """Demand as algebra. `gamma`, if given, stands in for the oracle's own."""
        raise self._lacks("algebraic form")

    def formulate_appeal(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        raise self._lacks("algebraic form of appeal")

    def formulate_welfare(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Term:
        raise self._lacks("algebraic form of welfare")

    def formulate_cutoffs(self, algebra: Algebra, capacity: Terms, wanted: list[int]) -> Terms:
        """Nothing calls this. It stays because it is a released name, which a subclass may override."""
        raise self._lacks("cutoffs that are convex in the capacities")

    def segment_gamma(self, segment: "Oracle", gamma: Terms) -> Terms:
        """The γ of a part of this oracle, in this oracle's order, when the whole has `gamma`."""
        if segment is self:
            return gamma
        ratios = (align(segment.gamma, self.schools, "gamma") / np.asarray(self.gamma)).tolist()
        return [ratio * term for ratio, term in zip(ratios, gamma, strict=True)]

    def form_size(self, exact: bool) -> float:
        """Roughly how many terms `formulate` writes."""
        return len(self.schools)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.schools):,} schools)"

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{type(self).__name__} has no {what}. Use an oracle that has, such as SingleScoreMNL.")


def area_under(curves: DemandCurves, start: Array, end: Array | float) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(96)
    span = end - start
    return span * sum(w / 2 * curves(start + span * (x + 1) / 2) for x, w in zip(nodes, weights, strict=True))


def moved(cutoffs: Array, school: int, cutoff: float) -> Array:
    result = cutoffs.copy()
    result[school] = cutoff
    return result
