"""A fit to one year that also has each school's first choices. `inverse/first_choice_inverse.py` has the sums."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Array, PerSchool, align, reject
from ..oracles.first_choices.first_choice_oracle import MOST_EXCESS, ONE_AREA
from ..oracles.first_choices.independent_first_choices import IndependentFirstChoices
from ..oracles.first_choices.single_score_first_choices import SingleScoreFirstChoices
from ..oracles.logit.independent_score import IndependentScoreMNL
from ..oracles.logit.school_sets import SetLabels, school_sets
from ..oracles.logit.single_score import SingleScoreMNL
from ..settings import Settings, choose
from .arguments import OracleSource, PerSchoolAndYear, PerYear
from .data.family import Family
from .data.observations import Year
from .fit_methods import METHODS
from .fit_tolerances import EXACT_FIT
from .inverse.diagnosis import Diagnosis, head_count, notes_on_counts
from .inverse.first_choice_inverse import PRIOR_STUDENTS, FirstChoiceData, invert_independent, invert_single_score
from .problem import Estimate, Problem, pose

# By what `oracle=` may be: the oracle to fit, and its inverse.
_ONE_SCORE = SingleScoreFirstChoices, invert_single_score
_INDEPENDENT = IndependentFirstChoices, invert_independent
_MODELS = {
    None: _ONE_SCORE,
    SingleScoreMNL: _ONE_SCORE,
    SingleScoreFirstChoices: _ONE_SCORE,
    IndependentScoreMNL: _INDEPENDENT,
    IndependentFirstChoices: _INDEPENDENT,
}
# Where the data are shares, the prior takes the market to have this many students.
_STUDENTS_FOR_SHARES = 10_000
# A move in first choices is reported if it changes an enrolment by this share, beyond what the prior may explain,
# and the chance in how many of them meet the cutoff.
_NOTICEABLE_MOVE = 0.05
_STANDARD_DEVIATIONS = 3.0
_WORST_NAMED = 5


class _FittedFamily(Family):
    """The oracles that have the fitted first choices. None of them lacks an outside option."""

    def __init__(self, source: OracleSource, schools: pd.Index) -> None:
        self._source = source
        self.schools = schools
        self.top = 1.0
        self.is_single_score = False
        self.even = source(pd.Series(1.0, schools)) if callable(source) else source


@dataclass(frozen=True, eq=False)
class FirstChoiceProblem(Problem):
    """One year's data, with what the inverse found to say about them."""

    notes: tuple[str, ...]

    @cached_property
    def diagnosis(self) -> Diagnosis:
        overfull = pd.DataFrame(columns=["cutoff", "enrolled", "eligible"], index=self.schools[:0], dtype=float)
        return Diagnosis(self.notes, overfull, pd.Series(1, self.schools, name="group"), misfit=0.0)

    def require_repeatable(self) -> None:
        raise InputError(
            "A fit to first choices has no intervals, since its bootstrap would leave out the chance in the first "
            "choices themselves. For that, sample cohorts with ao.discrete.sample_market(fit.market(), size)."
        )


def fit_first_choices(
    cutoffs: PerSchoolAndYear,
    demand: PerSchoolAndYear,
    students: PerYear | None,
    method: str,
    settings: Settings,
    *,
    capacity: PerSchoolAndYear | None,
    oracle: OracleSource | None,
    first_choices: PerSchool | None,
    areas: SetLabels | None,
    others: Mapping[str, bool],
) -> tuple[Problem, Estimate]:
    """The arguments are those of `fit`. `others` says which of the rest were given."""
    if first_choices is None:
        raise InputError("areas= is for a fit to first choices. Give first_choices= too, or use NestedLogit.")
    _refuse_other_choices(cutoffs, method, oracle, others)
    kind, invert = _MODELS[oracle]  # type: ignore[index]
    plain = pose(cutoffs, demand, students, settings, capacity=capacity)
    schools = plain.schools
    counts = align(first_choices, schools, "first_choices")
    reject((counts < 0) | np.isinf(counts), schools, "first_choices is negative or infinite", "Give the number.")
    year = _with_students(plain.years[0], counts, is_given=students is not None)
    labels, area = school_sets([ONE_AREA] * len(schools) if areas is None else areas, schools, "areas")

    # A school with no seats turns everyone away, whatever cutoff is printed for it.
    closed = (year.capacity == 0) & (year.demand == 0)
    data = FirstChoiceData(
        cutoffs=np.where(closed, 1.0, year.cutoffs),
        demand=year.demand * year.open / year.students,
        first=counts / year.students,
        area=area,
        one_student=1 / (year.students if year.is_counted else _STUDENTS_FOR_SHARES),
    )
    log_gamma, first = invert(data, settings)
    family = _FittedFamily(partial(kind, first_choices=pd.Series(first, schools), areas=labels), schools)
    contradictions = _notes_on_moves(data, first, schools, year.students)
    notes = [*notes_on_counts(replace(year, open=year.enrolling), schools), *contradictions, *_notes_on_prior(data)]
    problem = FirstChoiceProblem(family, [year], plain.covariates, plain.criterion, settings, tuple(notes))
    estimate = Estimate(log_gamma, np.zeros(1), np.zeros(0), data.cutoffs[None], "exact").normalised()

    fitted = problem.shares_in(0, estimate) * year.students
    enrolling = year.demand > 0
    is_exact = np.abs(fitted[enrolling] / year.demand[enrolling] - 1).max() < EXACT_FIT
    if method == "exact" and (contradictions or not is_exact):
        why = contradictions or ["No γ reproduces these enrolments from these first choices."]
        raise InputError(f'{why[0]} Use method="auto" for the closest fit.')
    if is_exact:
        return problem, estimate
    advice = "Check the kind of scores: schools with their own lotteries need independent ones (--oracle independent)."
    if area.max():
        advice += " If that is right, students may cross between areas, so leave the areas out."
    note = f"No first choices of {head_count(year.students)} students reproduce these enrolments. {advice}"
    return replace(problem, notes=(*notes, note)), replace(estimate, method="limit")


def _refuse_other_choices(
    cutoffs: PerSchoolAndYear, method: str, oracle: OracleSource | None, others: Mapping[str, bool]
) -> None:
    choose(method, METHODS, "method")
    given = [f"{name}=" for name, is_given in others.items() if is_given]
    given += ['method="nlp"'] * (method == "nlp") + ["several years"] * isinstance(cutoffs, pd.DataFrame)
    if given:
        raise InputError(
            f"A fit to first choices inverts one year directly, so it cannot take {', '.join(given)}. Leave that out."
        )
    if not any(oracle is known for known in _MODELS):
        raise InputError(
            "First choices go with one score or with independent scores. Leave oracle= out, or give "
            "oracle=ao.IndependentScoreMNL."
        )


def _with_students(year: Year, counts: Array, is_given: bool) -> Year:
    """By default, the students are those who made a first choice."""
    applied = float(counts.sum())
    enrolled = float(year.demand.sum())
    if applied < enrolled / 2:
        raise InputError(
            f"first_choices adds up to {applied:,.10g}, but {enrolled:,.10g} enrolled. Give both in one unit, head "
            "counts or shares, with every student's first choice."
        )
    if is_given and applied > year.students * (1 + MOST_EXCESS):
        raise InputError(
            f"first_choices adds up to {applied:,.10g}, but students is {year.students:,.10g}. Count each student's "
            "first choice only, and not all applications, or leave students out."
        )
    return replace(year, students=max(year.students if is_given else enrolled, applied))


def _notes_on_moves(data: FirstChoiceData, first: Array, schools: pd.Index, students: float) -> list[str]:
    chance = np.sqrt(np.maximum(first, data.first) * data.cutoffs * (1 - data.cutoffs) * data.one_student)
    allowed = PRIOR_STUDENTS * data.one_student + _NOTICEABLE_MOVE * data.demand + _STANDARD_DEVIATIONS * chance
    moves = (first - data.first) * (1 - data.cutoffs) / allowed
    findings = [
        (-moves, "Fewer students enrolled than put the school first and met its cutoff", "offers were turned down"),
        (
            moves,
            "More students enrolled than first choices and the rejections in the area can explain",
            "students cross between areas or pick first choices to suit their scores",
        ),
    ]
    notes = []
    for sizes, finding, cause in findings:
        worst = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]
        if len(worst):
            top = worst[0]
            notes.append(
                f"{finding}, at {name_some(schools[worst], _WORST_NAMED)}. The fit moved their first choices to match: "
                f"at worst from {head_count(data.first[top] * students)} to {head_count(first[top] * students, 3)}. "
                f"Check the counts. If they are right, perhaps {cause}, so trust what-ifs there less."
            )
    return notes


def _notes_on_prior(data: FirstChoiceData) -> list[str]:
    if data.first @ data.cutoffs > 0:
        return []
    return [
        "No school turned a first choice away, so the data say nothing about later choices. They are taken to "
        "follow the first choices."
    ]
