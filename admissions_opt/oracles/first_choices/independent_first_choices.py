"""First choices when each school draws its own score for a student.

A school's *applicants* are the students who reach it on their lists, and it enrols 1 − p of them. They are its first
choices a, and those whom another first choice j rejects. With f the factors of `logit_integral.py`, the latter are

    γ_c ∫ exp(−(γ_0 + γ_c) s) Σ_{j≠c} a_j p_j Π_{k≠c,j} f_k ds,

where j and k run over the school's area. Arrays here are by school and node.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...labels import Array, Positions
from ..algebra import Algebra, Term, Terms
from ..base import Measure, Variable
from ..calculus.demand_curves import DemandCurves
from ..calculus.low_rank import truncated
from ..calculus.recurrences import RecurrentJacobian, Runs
from ..calculus.slopes import MOST_FOR_DENSE, Recurrence, Slopes
from ..logit.independent_jacobians import SPENT
from ..logit.independent_score import IntegratedMNL
from .first_choice_oracle import REJECTION_COST, FirstChoiceOracle


@dataclass(frozen=True)
class _LaterIntegrand:
    factors: Array
    unrivalled: Array  # the density of choosing the school, with no better offer from the rest of its area
    released: Array  # a p / f
    from_others: Array  # the sum of `released` over the rest of the area


class IndependentFirstChoices(FirstChoiceOracle, IntegratedMNL):
    """A separate score at each school, as with a lottery at each, and known numbers of first choices.

    A student attends her first choice if it admits her. If not, she picks among the other schools of its area that
    admit her, and giving up, in proportion to their γ. From published totals, this is the model that came nearest to
    real applications. `ao.fit(cutoffs, demand, first_choices=counts, oracle=ao.IndependentScoreMNL)` estimates it.

    Welfare is minus a student's mean number of rejections, each weighted by the cutoff of the school that rejects
    her, and by log 2. On real lists, those whom the most selective schools reject fall furthest, and plans that allow
    for it do better.

    Parameters
    ----------
    gamma : Series, dict or sequence
        Each school's preferability γ as a later choice, a positive number. The labels name the schools.
    first_choices : Series, dict or sequence
        The share of all students who put each school first. Any others apply nowhere.
    areas : Series, dict or sequence, optional
        Each school's area, such as its town. By default there is one area.
    outside : float, default 1
        The γ of giving up, above 0. The larger it is beside an area's total γ, the shorter the lists there.

    Raises
    ------
    InputError
        If a γ or `outside` is not positive, a school has no area, or `first_choices` adds up to more than 1.

    See Also
    --------
    SingleScoreFirstChoices

    Examples
    --------
    North turns away 40% of the students. Half of them try South, which admits half of its applicants.

    >>> import admissions_opt as ao
    >>> oracle = ao.IndependentFirstChoices({"North": 1, "South": 1}, first_choices={"North": 0.8, "South": 0.2})
    >>> oracle.demand({"North": 0.5, "South": 0.5}).round(6).to_dict()
    {'North': 0.425, 'South': 0.2}
    """

    def evaluate(self, cutoffs: Array) -> Array:
        return (1 - cutoffs) * self._applicants(cutoffs)

    def demand_curves(self, cutoffs: Array) -> DemandCurves:
        applicants = self._applicants(cutoffs)
        return lambda own: (1 - own) * applicants

    def appeal(self, cutoffs: Array) -> Array:
        return self.evaluate(cutoffs) * (1 + cutoffs) / 2

    def welfare(self, cutoffs: Array) -> float:
        return float(-REJECTION_COST * cutoffs**2 @ self._applicants(cutoffs))

    def linearise(self, cutoffs: Array) -> Slopes:
        return self._jacobian(cutoffs, "cutoff", 1 - cutoffs, -np.ones(len(cutoffs)))

    def linearise_measure(self, cutoffs: Array, of: Measure, wrt: Variable) -> Slopes:
        if of == "demand":
            return self._jacobian(cutoffs, wrt, 1 - cutoffs, -np.ones(len(cutoffs)))
        if of == "appeal":
            return self._jacobian(cutoffs, wrt, (1 - cutoffs) * (1 + cutoffs) / 2, -cutoffs)
        by_school = self._jacobian(cutoffs, wrt, cutoffs**2, 2 * cutoffs)
        return Slopes.from_matrix(-REJECTION_COST * by_school.transposed_times(np.ones((len(cutoffs), 1))).T)

    def later_applicants(self, cutoffs: Array) -> Array:
        """The share of students who reach each school after a rejection.

        :meta private:
        """
        integrand = self._integrand(cutoffs)
        return np.einsum("ck,ck->c", integrand.unrivalled, integrand.from_others)

    def formulate(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        return [(1 - p) * x for p, x in zip(cutoffs, self._applicant_terms(algebra, cutoffs, gamma), strict=True)]

    def formulate_appeal(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        demand = self.formulate(algebra, cutoffs, gamma)
        return [share * (1 + cutoff) / 2 for share, cutoff in zip(demand, cutoffs, strict=True)]

    def formulate_welfare(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Term:
        applicants = self._applicant_terms(algebra, cutoffs, gamma)
        return -REJECTION_COST * algebra.sum(p**2 * x for p, x in zip(cutoffs, applicants, strict=True))

    def form_size(self, exact: bool) -> float:
        return 5 * self._integral.decay.size

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self._area_of, np.arange(len(self.schools)))

    def _sample_scores(self, size: int, rng: np.random.Generator) -> Array:
        return rng.random((size, len(self.schools)))

    def _applicants(self, cutoffs: Array) -> Array:
        return self._first + self.later_applicants(cutoffs)

    def _integrand(self, cutoffs: Array) -> _LaterIntegrand:
        runs = self._runs
        factors = self._integral.factors(cutoffs)
        product = np.multiply.reduceat(factors[runs.order], runs.starts)[self._area_of]
        released = (self._first * cutoffs)[:, None] / factors
        from_others = np.add.reduceat(released[runs.order], runs.starts)[self._area_of] - released
        return _LaterIntegrand(factors, self._integral.density * (product / factors), released, from_others)

    def _jacobian(self, cutoffs: Array, wrt: Variable, multiplier: Array, multiplier_slope: Array) -> Slopes:
        """That of applicants × `multiplier`, a function of the school's own cutoff."""
        integral = self._integral
        parts = self._integrand(cutoffs)
        later = parts.unrivalled * parts.from_others
        if wrt == "cutoff":
            log_factor_change = integral.rise / parts.factors
            released_change = self._first[:, None] * (integral.decay / parts.factors) / parts.factors
            own = multiplier_slope * (self._first + later.sum(axis=1))
        else:
            exponents = np.outer(self._weights, integral.nodes)
            log_factor_change = (cutoffs - 1)[:, None] * exponents * integral.decay / parts.factors
            released_change = -parts.released * log_factor_change
            own = multiplier * np.einsum("ck,ck->c", later, 1 - exponents)
        is_live = integral.decay > SPENT
        left = multiplier[:, None] * np.hstack([later * is_live, parts.unrivalled * is_live])
        right = np.hstack([log_factor_change, released_change])
        # The low-rank part is right only off the diagonal, so its own diagonal is taken back out.
        diagonal = own - np.einsum("ck,ck->c", left, right)
        if len(self._runs.sizes) == 1:
            return Slopes.from_low_rank(diagonal, left, right)
        if len(cutoffs) <= MOST_FOR_DENSE:
            between = (self._area_of[:, None] == self._area_of) & ~np.eye(len(cutoffs), dtype=bool)
            return Slopes.from_matrix(np.diag(own) + np.where(between, left @ right.T, 0.0))
        areas = np.split(self._runs.order, self._runs.starts[1:])
        return _LowRankByArea(diagonal, [(members, left[members], right[members]) for members in areas])

    def _applicant_terms(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        weights = self._weight_terms(gamma)
        integral = self._integral_over(algebra, weights)
        rejected = [first * cutoff for first, cutoff in zip(self._first.tolist(), cutoffs, strict=True)]
        terms: list[list[Term]] = [[first] for first in self._first.tolist()]
        areas = self._by_area(list(range(len(cutoffs))))
        for node, step in zip(integral.nodes.tolist(), integral.steps.tolist(), strict=True):
            decay, factors = integral.factor_terms(algebra, cutoffs, weights, node)
            for members in areas:
                before = _running_terms(algebra, members[:-1], factors, rejected)
                after = _running_terms(algebra, members[:0:-1], factors, rejected)[::-1]
                for c, (product_before, sum_before), (product_after, sum_after) in zip(
                    members, before, after, strict=True
                ):
                    terms[c].append(
                        step * weights[c] * decay[c] * (product_before * sum_after + sum_before * product_after)
                    )
        return [algebra.sum(school) for school in terms]


def _running_terms(algebra: Algebra, schools: list[int], factors: Terms, rejected: Terms) -> list[tuple[Term, Term]]:
    """Over none of the schools, the first, the first two and so on: Π f, and Σ_j a_j p_j Π_{k≠j} f_k."""
    running: list[tuple[Term, Term]] = [(1.0, 0.0)]
    for school in schools:
        product, total = running[-1]
        total = algebra.define(total * factors[school] + product * rejected[school])
        running.append((algebra.define(product * factors[school]), total))
    return running


class _LowRankByArea(RecurrentJacobian):
    """A diagonal plus, for each area, a product of low rank: its schools, and the left and right factors."""

    def __init__(self, diagonal: Array, areas: list[tuple[Positions, Array, Array]]) -> None:
        self._areas = areas
        # For a small area, the product itself is the narrower factor.
        narrow = [
            (left @ right.T, np.eye(len(members))) if len(members) < left.shape[1] else (left, right)
            for members, left, right in areas
        ]
        to_schools = np.argsort(np.concatenate([members for members, _, _ in areas]))
        sides = ([sparse.coo_array(block) for block in side] for side in zip(*narrow, strict=True))
        left, right = (sparse.block_diag(blocks, "csr")[to_schools] for blocks in sides)
        right.eliminate_zeros()
        no_feedback = sparse.csr_array((left.shape[1], left.shape[1]))
        super().__init__(diagonal, Recurrence(left, no_feedback, sparse.csr_array(right.T)))

    def sketch(self, tolerance: float) -> Slopes:
        areas = [
            (members, *(truncated(left, right, tolerance) if len(members) > left.shape[1] else (left, right)))
            for members, left, right in self._areas
        ]
        return _LowRankByArea(self._diagonal, areas)
