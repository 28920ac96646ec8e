"""The one entry point for fitting."""

from collections.abc import Mapping
from typing import Any

from ..labels import PerSchool
from ..oracles.failures import oracle_failures
from ..settings import Settings
from .problem import pose
from .result import Fit, announced
from .routes import estimate


@oracle_failures()
def fit(
    cutoffs: PerSchool,
    demand: PerSchool,
    students: Any = None,
    method: str = "auto",
    *,
    capacity: PerSchool = None,
    oracle: Any = None,
    covariates: Any = None,
    loss: str = "poisson",
    weights: PerSchool = None,
    demand_sd: float | None = None,
    prior: PerSchool = None,
    prior_sd: float | None = None,
    cutoff_sd: PerSchool = 0.0,
    solver: Any = None,
    options: Mapping[str, Any] | None = None,
    tee: bool = False,
    time_limit: float | None = None,
) -> Fit:
    """Find the preferabilities γ that explain the enrolments at the observed cutoffs.

    Args:
        cutoffs: The share of students below each school's cutoff. For several years, a DataFrame of
            schools by years, blank where a school is absent.
        demand: Enrolments, in the unit of `students` and the shape of `cutoffs`.
        students: How many there are, or a dict of that by year. If left out, everyone with an offer enrolled.
        method: "exact", "nlp", or "auto", which is exact where an exact γ exists.
        capacity: Seats. A school with empty seats gets a cutoff of 0.
        oracle: The demand model, as a function of `gamma` and `outside`. SingleScoreMNL by default.
        covariates: X in log γ = Xβ + a school effect: a DataFrame by school, or a dict of them by year.
        loss: "poisson", "relative" squares or "robust".
        weights: Each enrolment's weight in the loss.
        demand_sd: The relative error to expect in an enrolment. It weighs the loss against the next three.
            The default is 0.05, or more where the data contradict the model.
        prior: A guess at γ, on any scale. Equal by default.
        prior_sd: The standard deviation of log γ about the prior. Where a fit needs one, the default is 2.
        cutoff_sd: The standard deviation of the error in the cutoffs.
        solver: A Pyomo solver or its name, for the NLP. An exact fit needs none, and only checks that it runs.
        options: The solver's. With another `oracle` and no `solver`, those of SciPy's `least_squares`.
        tee, time_limit: As in `solve`.
    """
    problem = pose(
        cutoffs,
        demand,
        students,
        Settings(solver=solver, options=options, tee=tee, time_limit=time_limit),
        capacity=capacity,
        oracle=oracle,
        covariates=covariates,
        loss=loss,
        weights=weights,
        demand_sd=demand_sd,
        prior=prior,
        prior_sd=prior_sd,
        cutoff_sd=cutoff_sd,
    )
    return announced(Fit(problem, estimate(problem, method), repeatable=True))
