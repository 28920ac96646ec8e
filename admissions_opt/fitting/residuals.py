"""The fit's objective as a sum of squares, with its Jacobian from the oracle's own slopes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..errors import SolveError
from ..labels import Array
from ..oracles.slopes import Products, Slopes, total
from .exact import WIDEST_LOG_GAMMA, fitted_by_share
from .problem import LEAST_CURVATURE, STATIONARY, STEADIER, Estimate, Problem
from .start import warm_start

# The weight of the row that stands in for a constraint: that the school effects have a mean of 0.
# It must be large only if something pulls against it, as the prior does on a rival with no weight.
_CENTRING = 100.0


class Residuals:
    """A function of the unknowns as one vector: school effects, β, outside options, then the cutoffs that may move."""

    def __init__(self, problem: Problem) -> None:
        self.problem, years = problem, problem.years
        self.free = np.full(len(problem.schools), problem.prior_sd > 0)
        self.has_outside = np.array([year.surplus > 0 for year in years])
        self.published = np.array([year.cutoffs for year in years])
        errors = np.tile(problem.criterion.cutoff_sd, (len(years), 1))
        self.moving = np.array([year.used for year in years]) & (self.published > 0) & (errors > 0)
        self.ends = np.cumsum([self.free.sum(), len(problem.covariates.names), self.has_outside.sum()])
        self.size = int(self.ends[-1] + self.moving.sum())
        self.penalties = self._penalties(errors[self.moving])
        self.centre = np.append(np.zeros(self.ends[-1]), self.published[self.moving])
        self.roots = [np.sqrt(problem.observed(year)[1]) for year in years]
        self.to_fitted = [fitted_by_share(year.used, year.surplus > 0) for year in years]
        self.to_logs = [self._to_logs(at) for at in range(len(years))]

    def start_and_bounds(self) -> tuple[Array, Array, Array]:
        start, cutoffs = warm_start(self.problem), self.published[self.moving]
        effects = start.log_gamma - self.problem.log_prior
        centre = effects[self.problem.informed].mean()
        logs = np.concatenate([effects[self.free] - centre, start.beta, start.log_outside[self.has_outside] - centre])
        lower = np.append(logs - np.inf, np.zeros(len(cutoffs)))
        upper = np.append(logs + np.inf, np.full(len(cutoffs), self.problem.family.top))
        return np.append(logs, cutoffs), lower, upper

    def estimate(self, point: Array) -> Estimate:
        effects, beta, outside, moved = np.split(point, self.ends)
        log_gamma = self.problem.log_prior + self.problem.covariates.latest @ beta
        log_gamma[self.free] += effects
        log_outside, cutoffs = np.full(len(self.has_outside), -np.inf), self.published.copy()
        log_outside[self.has_outside], cutoffs[self.moving] = outside, moved
        # A wild trial step must still give an oracle.
        largest = log_gamma.max()
        log_gamma = np.maximum(log_gamma - largest, -WIDEST_LOG_GAMMA)
        return Estimate(log_gamma, np.minimum(log_outside - largest, WIDEST_LOG_GAMMA), beta, cutoffs, "nlp")

    def __call__(self, point: Array) -> Array:
        """Terms whose squares add up to the objective of the Pyomo formulation."""
        return self._values(point, self._gaps(self.estimate(point)))

    def slopes(self, point: Array) -> Slopes:
        """The Jacobian."""
        estimate = self.estimate(point)
        return self._slopes(estimate, self._gaps(estimate))

    def with_gradient(self, point: Array) -> tuple[Array, Array]:
        """The terms, and the gradient of half their sum of squares."""
        estimate = self.estimate(point)
        gaps = self._gaps(estimate)
        values = self._values(point, gaps)
        return values, self._slopes(estimate, gaps).transposed_times(values[:, None])[:, 0]

    def checked(self, point: Array, solver: str, advice: str = STEADIER) -> Estimate:
        """The estimate, if it is an optimum."""
        estimate = self.problem.checked(replace(self.estimate(point), solver=solver).normalised())
        if not (step := self.remaining_step(point)) <= STATIONARY:
            raise SolveError(f"{solver} stopped short of an optimum: a step of {step:.1e} would improve it. {advice}")
        return estimate

    def stiffness(self) -> Array:
        """Roughly the diagonal of the Hessian: each log γ moves its own enrolment one for one."""
        stiffness = self.penalties[1:].power(2).sum(axis=0)
        for year, roots, to_logs in zip(self.problem.years, self.roots, self.to_logs, strict=True):
            observed = np.flatnonzero(np.append(year.used, year.surplus > 0))
            stiffness += roots**2 @ to_logs[observed].power(2)
        return np.where(stiffness > 0, stiffness, 1.0)

    def remaining_step(self, point: Array) -> float:
        """The first-order conditions in γ, β and the outside options. Demand may have a kink at the best cutoffs."""
        gradient = self.with_gradient(point)[1]
        stiffness = self.stiffness()[: self.ends[-1]]
        if not len(stiffness):
            return 0.0
        stiffness = np.maximum(stiffness, LEAST_CURVATURE * np.median(stiffness))
        return float(np.abs(gradient[: len(stiffness)] / stiffness).max())

    def _gaps(self, estimate: Estimate) -> list[Array]:
        return [self.problem.gaps(at, estimate) for at in range(len(self.roots))]

    def _values(self, point: Array, gaps: list[Array]) -> Array:
        misfits = [self.problem.criterion.root_misfit(of_year)[0] for of_year in gaps]
        return np.concatenate([self.penalties @ (point - self.centre), *map(np.multiply, self.roots, misfits)])

    def _slopes(self, estimate: Estimate, gaps: list[Array]) -> Slopes:
        years = [self._year_slopes(at, estimate, of_year) for at, of_year in enumerate(gaps)]
        return _stacked([Slopes.from_matrix(self.penalties), *years])

    def _penalties(self, errors: Array) -> sparse.csr_array:
        """The row that centres the effects, the rows of the prior, then those that price each move of a cutoff."""
        problem = self.problem
        effects = sparse.eye_array(self.ends[0], self.size, format="csr")
        centring = np.zeros((1, self.size))
        if not problem.is_regularised:
            # Demand ignores the scale of γ, and this prior acts only on the schools that the data leave free.
            has_unweighted_rival = any((year.used & ~problem.informed).any() for year in problem.years)
            weight = _CENTRING if has_unweighted_rival else 1.0
            centring[0, np.flatnonzero(problem.informed)] = weight / np.sqrt(problem.informed.sum())
            effects = effects[~problem.informed]
        pull = effects * (problem.demand_sd / problem.prior_sd if problem.prior_sd else 0.0)
        moves = sparse.diags_array(problem.demand_sd / errors, offsets=self.ends[-1], shape=(len(errors), self.size))
        return sparse.vstack([sparse.csr_array(centring), pull, moves], format="csr")

    def _to_logs(self, at: int) -> sparse.csr_array:
        """∂ one year's log γ, and last its outside option's, / ∂ the unknowns."""
        covariates, size = self.problem.covariates, len(self.free)
        effects = sparse.eye_array(size + 1, size, format="csc")[:, self.free]
        regressors = np.pad(covariates.latest + covariates.shift(at), [(0, 1), (0, 0)])
        outside = np.zeros((size + 1, len(self.has_outside)))
        outside[-1, at] = 1.0
        cutoffs = sparse.csr_array((size + 1, self.size - self.ends[-1]))
        parts = [effects, sparse.csr_array(regressors), sparse.csr_array(outside[:, self.has_outside]), cutoffs]
        return sparse.hstack(parts, format="csr")

    def _year_slopes(self, at: int, estimate: Estimate, gaps: Array) -> Slopes:
        problem, family, year = self.problem, self.problem.family, self.problem.years[at]
        log_gamma, log_outside = problem.log_gamma_in(at, estimate), estimate.log_outside[at]
        cutoffs = np.where(year.used, estimate.cutoffs[at], family.top)
        by_fitted = self.roots[at] * problem.criterion.root_misfit(gaps)[1] / (problem.observed(year)[0] * np.exp(gaps))
        by_share = sparse.diags_array(by_fitted) @ self.to_fitted[at]
        parts = [family.slopes_in_gamma(log_gamma, log_outside, cutoffs).between(by_share, self.to_logs[at])]
        if self.moving[at].any():
            first = self.ends[-1] + self.moving[:at].sum()
            chosen = sparse.eye_array(len(cutoffs), format="csc")[:, self.moving[at]]
            to_cutoffs = chosen @ sparse.eye_array(chosen.shape[1], self.size, k=first)
            oracle = family.oracle(log_gamma, log_outside)
            parts.append(family.slopes_in_cutoffs(oracle, cutoffs).between(by_share, to_cutoffs))
            if year.surplus > 0:
                # The outside option also gains whoever a lower cutoff gives a first offer.
                by_admitted = sparse.lil_array(by_share.shape)
                by_admitted[-1] = by_fitted[-1]
                parts.append(family.slopes_in_cutoffs(family.even, cutoffs).between(by_admitted, to_cutoffs))
        return total(parts)


def _stacked(parts: list[Slopes]) -> Slopes:
    """One below another."""
    ends = np.cumsum([part.shape[0] for part in parts])

    def times(columns: Array) -> Array:
        return np.vstack([part.times(columns) for part in parts])

    def transposed_times(columns: Array) -> Array:
        pieces = zip(parts, np.split(columns, ends[:-1]), strict=True)
        return np.sum([part.transposed_times(piece) for part, piece in pieces], axis=0)

    return Products((int(ends[-1]), parts[0].shape[1]), times, transposed_times)
