"""The paper's model: one score for all schools, and multinomial logit choice."""

from itertools import combinations

import numpy as np

from ..errors import InputError
from ..labels import Array
from ..memory import require_memory
from .algebra import Algebra, Term, Terms
from .base import DemandCurves, Measure, Variable
from .mnl import MNL
from .single_score_slopes import Bands, suffix_sums
from .slopes import Slopes

_MOST_SCHOOLS_FOR_EXACT_WELFARE = 8


class SingleScoreMNL(MNL):
    """Every school ranks students by the same score. Demand is piecewise linear in the cutoffs.

    `outside` is the γ of an option that is open to everyone and has no limit.
    """

    piecewise_linear = True

    def evaluate(self, cutoffs: Array) -> Array:
        bands = self._bands(cutoffs)
        return bands.by_school(bands.weights * suffix_sums(bands.widths / bands.offered))

    def linearise(self, cutoffs: Array) -> Slopes:
        return self._bands(cutoffs).demand_in_cutoffs()

    def linearise_measure(self, cutoffs: Array, of: Measure, wrt: Variable) -> Slopes:
        if of == "welfare" and wrt == "cutoff":
            return Slopes.from_matrix(self._bands(cutoffs).welfare_in_cutoffs(self._fallback / self._total)[None])
        if of == "welfare":
            return Slopes.from_matrix(self.evaluate(cutoffs)[None])
        if wrt == "cutoff":
            return self.linearise(cutoffs).scaled(columns=cutoffs)
        if of == "appeal":
            return self._bands(cutoffs**2).demand_in_log_gamma().scaled(1 / 2)
        return self._bands(cutoffs).demand_in_log_gamma()

    def demand_curves(self, cutoffs: Array) -> DemandCurves:
        size = len(cutoffs)
        require_memory(32 * size**2, f"The demand curves of {size:,} schools", 'Use method="auto".')
        bands = self._bands(cutoffs)
        order, offered = bands.order, bands.offered
        rank, rows = np.argsort(order), np.arange(size)
        # Band 0 lies below every cutoff. In a band below its own, a school adds itself to the offer.
        edges = np.concatenate([[0.0], cutoffs[order], [1.0]])
        rivals = np.append(self._outside_weight, offered)
        joins = np.arange(size + 1) <= rank[:, None]
        rates = self._weights[:, None] / (rivals + joins * self._weights[:, None])
        from_band_up = np.cumsum((rates * np.diff(edges))[:, ::-1], axis=1)[:, ::-1]
        above = np.column_stack([from_band_up[:, 1:], np.zeros(size)])

        def curves(own: Array) -> Array:
            band = np.minimum(np.searchsorted(edges, own, side="right") - 1, size)
            return above[rows, band] + rates[rows, band] * (edges[band + 1] - own)

        return curves

    def appeal(self, cutoffs: Array) -> Array:
        return self.evaluate(cutoffs**2) / 2

    def welfare(self, cutoffs: Array) -> float:
        bands = self._bands(cutoffs)
        return float(bands.widths @ np.log(bands.offered * self._total) + cutoffs.min() * np.log(self._fallback))

    def competitiveness(self, capacity: Array) -> Array:
        return -capacity / self._weights

    def closed_form(self, capacity: Array) -> Array:
        # A school with twice as many seats as there are students is as open as one with no limit.
        seats = np.minimum(capacity, 2.0)
        order = np.argsort(self.competitiveness(seats))
        seats, weights = seats[order], self._weights[order]
        taken = suffix_sums(seats)
        taken[1:] += seats[1:] / weights[1:] * np.cumsum(weights[:-1])
        if self._outside_weight:
            taken += seats / weights * self._outside_weight
        cutoffs = np.empty(len(order))
        cutoffs[order] = np.maximum(1 - taken, 0.0)
        return cutoffs

    def formulate(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        weights = self._weight_terms(gamma)
        if algebra.exact:
            return self._formulate_in_any_order(algebra, cutoffs, weights)
        order = algebra.order(cutoffs)
        offered = self._offered_terms(algebra, order, weights)
        # `reach` is the mass of students still free to choose among this school and those below it.
        demand: list[Term] = [0.0] * len(order)
        above, passed_down = 1.0, 0.0
        for place in reversed(range(len(order))):
            school = order[place]
            reach = algebra.define(above - cutoffs[school] + passed_down)
            demand[school] = weights[school] / offered[place + 1] * reach
            above, passed_down = cutoffs[school], offered[place] / offered[place + 1] * reach
        return demand

    def formulate_appeal(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Terms:
        return [term / 2 for term in self.formulate(algebra, [p**2 for p in cutoffs], gamma)]

    def formulate_welfare(self, algebra: Algebra, cutoffs: Terms, gamma: Terms | None) -> Term:
        weights = self._weight_terms(gamma)
        floor = float(np.log(self._fallback / self._total))
        if algebra.exact:
            gain = self._welfare_in_any_order(algebra, cutoffs, weights, floor)
        else:
            order = algebra.order(cutoffs)
            offered = self._offered_terms(algebra, order, weights)[1:]
            edges = [cutoffs[school] for school in order] + [1.0]
            gain = algebra.sum(
                (edges[k + 1] - edges[k]) * (algebra.call("log", total) - floor) for k, total in enumerate(offered)
            )
        return float(np.log(self._fallback)) + gain

    def form_size(self, exact: bool) -> float:
        return len(self.schools) ** (2 if exact else 1)

    def _sample_scores(self, size: int, rng: np.random.Generator) -> Array:
        return np.broadcast_to(rng.random((size, 1)), (size, len(self.schools)))

    def _bands(self, cutoffs: Array) -> Bands:
        order = np.argsort(cutoffs)
        weights = self._weights[order]
        return Bands(order, weights, np.cumsum(weights) + self._outside_weight, np.diff(cutoffs[order], append=1.0))

    def _offered_terms(self, algebra: Algebra, order: list[int], weights: Terms) -> Terms:
        """The weight on offer below the lowest cutoff, then above each cutoff in turn."""
        offered = [self._outside_weight]
        for school in order:
            total = offered[-1] + weights[school]
            offered.append(algebra.define(total, scale=algebra.value(total)))
        return offered

    def _formulate_in_any_order(self, algebra: Algebra, cutoffs: Terms, weights: Terms) -> Terms:
        # 1 − p_c = Σ_i γ_i min(t_i, t_c), with t = D/γ. Each t is counted in a unit that keeps it near
        # [0, 1], since γ may span many orders of magnitude.
        now = np.array([algebra.value(weight) for weight in weights])
        units = (now + self._outside_weight).tolist()
        start = self.with_gamma(now * self._total).evaluate(np.array([algebra.value(p) for p in cutoffs])) / now
        scaled = [
            algebra.variable(0.0, unit / (algebra.bounds(w)[0] + self._outside_weight or 1e-6 * unit), unit * t)
            for w, unit, t in zip(weights, units, start.tolist(), strict=True)
        ]
        taken = [[(w + self._outside_weight) / unit * t] for w, unit, t in zip(weights, units, scaled, strict=True)]
        for small, large in combinations(np.argsort(units).tolist(), 2):
            smaller = algebra.minimum(scaled[large], units[large] / units[small] * scaled[small])
            taken[small].append(weights[large] / units[large] * smaller)
            taken[large].append(weights[small] / units[large] * smaller)
        for cutoff, terms in zip(cutoffs, taken, strict=True):
            algebra.require(1 - cutoff == algebra.sum(terms))
        return [w / unit * t for w, unit, t in zip(weights, units, scaled, strict=True)]

    def _welfare_in_any_order(self, algebra: Algebra, cutoffs: Terms, weights: Terms, floor: float) -> Term:
        """Inclusion and exclusion over the sets of schools that admit a student."""
        if len(weights) > _MOST_SCHOOLS_FOR_EXACT_WELFARE:
            raise InputError(
                f"A global solve with welfare takes at most {_MOST_SCHOOLS_FOR_EXACT_WELFARE} schools. "
                'Use optimum="local".'
            )
        gain: dict[tuple[int, ...], Term] = {}
        admitted: dict[tuple[int, ...], Term] = {}
        terms = []
        for size in range(1, len(weights) + 1):
            for schools in combinations(range(len(weights)), size):
                offered = self._outside_weight + algebra.sum(weights[c] for c in schools)
                gain[schools] = algebra.define(algebra.call("log", offered) - floor)
                last = 1 - cutoffs[schools[-1]]
                admitted[schools] = algebra.minimum(admitted[schools[:-1]], last) if size > 1 else last
                parts = (part for k in range(1, size + 1) for part in combinations(schools, k))
                net = algebra.sum((-1) ** (size - len(part)) * gain[part] for part in parts)
                terms.append(net * admitted[schools])
        return algebra.sum(terms)
