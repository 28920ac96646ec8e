"""Choose between the exact inverse and the best fit."""

import numpy as np

from ..errors import InputError, SolveError, TimeLimitError, name_some, warn
from ..oracles.failures import oracle_failures
from ..settings import choose
from .problem import Estimate, Problem

METHODS = ("auto", "exact", "nlp")
# Beyond this many enrolments, building the Pyomo model takes longer than a whole fit by L-BFGS.
_MOST_ENROLMENTS_FOR_PYOMO = 2000


@oracle_failures()
def estimate(problem: Problem, method: str) -> Estimate:
    choose(method, METHODS, "method")
    may_be_exact = len(problem.years) == 1 and not problem.criterion.asks_for_compromise
    if method == "exact":
        _require_exact(problem, may_be_exact)
    if method != "nlp" and problem.can_be_matched and problem.years[0].weights.all():
        _check_idle_settings(problem, method)
        return _exact(problem)
    # Imported here so that the exact route starts without Pyomo or SciPy's optimisers.
    if not _goes_through_pyomo(problem):
        from .least_squares import solve_least_squares

        return solve_least_squares(problem)
    if method == "auto" and _is_quicker_without_pyomo(problem):
        from .quasi_newton import solve_quasi_newton

        try:
            return solve_quasi_newton(problem)
        except TimeLimitError:
            raise
        except SolveError as error:
            warn(f"Fell back from L-BFGS to Ipopt, which is slower. {error}")
    from .nlp import solve_nlp

    return solve_nlp(problem)


def _goes_through_pyomo(problem: Problem) -> bool:
    return problem.family.is_single_score or problem.settings.solver is not None


def _is_quicker_without_pyomo(problem: Problem) -> bool:
    """Under one score. Options are Ipopt's there, and only the Pyomo model keeps moving cutoffs in order."""
    settings, criterion = problem.settings, problem.criterion
    if settings.solver is not None or settings.options or criterion.cutoff_sd.any():
        return False
    # The relative loss is flat at a γ of 0, and has many local optima that way. L-BFGS wanders among them.
    enrolments = sum(year.used.sum() for year in problem.years)
    return criterion.loss != "relative" and enrolments > _MOST_ENROLMENTS_FOR_PYOMO


def _check_idle_settings(problem: Problem, method: str) -> None:
    """An exact fit runs no solver. A wrong name or option must still fail now, and not with next year's data."""
    settings = problem.settings
    given = [f"{name}=" for name in ("solver", "options") if getattr(settings, name)]
    if given and _goes_through_pyomo(problem):
        from .nlp import rehearse

        rehearse(settings)
    elif given:
        from .least_squares import checked_options

        checked_options(settings.options)
    if given and method == "exact":
        warn(f'method="exact" runs no solver, so it has no use for {" and ".join(given)}. Drop it, or use "nlp".')
    if settings.tee:
        print("These enrolments can be matched directly, so no solver is run.")
    settings.time_left()


def _require_exact(problem: Problem, may_be_exact: bool) -> None:
    year, fix = problem.years[0], 'Use method="auto" for the closest fit.'
    if not may_be_exact or not year.weights.all():
        raise InputError(f'method="exact" takes one year, with no prior, cutoff error or weight of 0. {fix}')
    if not problem.inverses[0].is_exact:
        raise InputError(" ".join([*problem.diagnosis.notes, fix]))
    if (empty := year.open & ~year.enrolling).any():
        raise InputError(f"Enrolment is zero at {name_some(problem.schools[empty])}, which no γ gives exactly. {fix}")


def _exact(problem: Problem) -> Estimate:
    (year,), (inverse,), family = problem.years, problem.inverses, problem.family
    regressors = np.column_stack([problem.covariates.latest, np.ones(len(problem.schools))])
    coefficients = np.linalg.lstsq(regressors[year.enrolling], inverse.log_gamma)[0]
    log_gamma = regressors @ coefficients
    log_gamma[year.enrolling] = inverse.log_gamma
    if (empty := year.open & ~year.enrolling).any():
        # Demand is proportional to a γ this small, so one trial finds the γ that draws the stand-in.
        trial = np.where(empty, inverse.log_gamma.min() - 10, log_gamma)
        cutoffs = np.maximum(year.cutoffs, year.cutoffs[year.enrolling].min())
        drawn = family.shares(family.oracle(trial, inverse.log_outside), cutoffs)
        log_gamma[empty] = np.minimum(log_gamma[empty], trial[empty] + np.log(year.targets[empty] / drawn[empty]))
    outside = np.array([inverse.log_outside])
    method = "exact" if inverse.is_exact else "limit"
    return Estimate(log_gamma, outside, coefficients[:-1], year.cutoffs[None], method).normalised()
