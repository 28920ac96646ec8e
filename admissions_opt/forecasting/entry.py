"""`forecast` and `track_record`."""

from numbers import Real

import pandas as pd

from ..errors import InputError, name_some, warn
from .learning import Lesson
from .method import replay, shipped, spreads_after, walk, weights_after
from .past import Past
from .record import Backtest, losses, record_of
from .result import Forecast
from .spread import HIGHEST_LEVEL, Outlook, predict
from .step import Step
from .tables import Attributes, Scores, check_history, check_plan

# Ties and rounding overfill a few cutoffs in any real market.
_TOLERATED_OVERFULL = 0.05
# The real markets behind the defaults kept at least three quarters of their schools from year to year.
_USUAL_SHARE_KNOWN = 0.5


def forecast(
    history: pd.DataFrame,
    plan: pd.DataFrame,
    students: float | None = None,
    attributes: Attributes = None,
    level: float = 0.9,
    *,
    scores: Scores = None,
) -> Forecast:
    """Forecast next year's cutoffs in a market that ranks students by one score.

    The forecast is the equilibrium under next year's seats. Each school's γ comes from its own years and its peers',
    and follows a part of its change in seats.

    Parameters
    ----------
    history : DataFrame
        A row for each school and year, with `year`, `school`, `capacity`, `students` (the year's whole cohort) and one
        of `cutoff` (a percentile from 0 to 1), `rank` (of the last student admitted; blank if seats were left) or
        `mark`. It may also have `demand` (enrolment) and `formerly` (a renamed school's old label). One year is enough.
    plan : DataFrame
        A row for each of next year's schools, new ones too, with `school`, `capacity` and perhaps `formerly`. A school
        that is left out has closed. Cutoffs and enrolments in it are never read.
    students : float, optional
        Next year's cohort. By default it is the plan's `students` or, with a warning, the latest year's.
    attributes : list of str, optional
        Columns of both tables that group schools with their peers, such as an institution and a field.
    level : float
        The share of cutoffs that the intervals should hold, up to 0.99.
    scores : ScoreTable or dict, optional
        The distribution of marks, or one for each year. The latest turns the forecast into marks.

    Returns
    -------
    Forecast
        With `to_frame()`, `chance(...)`, `pass_through` and `track_record`.

    Raises
    ------
    InputError
        If a table lacks a column or a value, repeats a school within a year, or is in shares and not head counts.

    Warns
    -----
    AdmissionsWarning
        If there is one year of history, or the forecast lost to copying the year before in any year of it.

    Examples
    --------
    >>> result = ao.forecast(history, plan, students=333_415, attributes=["institution", "field"])
    >>> result.to_frame()[["cutoff", "cutoff_low", "cutoff_high"]]
    >>> result.chance(rank=12_000)
    """
    level = _checked_level(level)
    checked = check_history(history, attributes, scores)
    schools, offer = check_plan(plan, students, checked)
    lessons, past = walk(checked.years)
    step = Step(past, offer)
    _warn_of_data(lessons, past)
    if step.links.is_known.mean() < _USUAL_SHARE_KNOWN:
        warn(
            f"Only {step.links.is_known.sum():,} of the plan's {len(offer.schools):,} schools are in the history. If "
            f"{name_some(offer.schools[~step.links.is_known], 3)} are not new, give their old labels in `formerly`."
        )
    if not lessons:
        warn(
            "With one year of history there is no track record. The weights and the intervals are those shipped, "
            "from other markets, and may be too wide or too narrow for this one."
        )

    defaults = shipped()
    trials = replay(lessons, defaults)
    record = record_of(trials, level)
    for loss in losses(record):
        warn(loss)
    weights = weights_after(trials, defaults)
    outlook = Outlook(predict(step, weights), spreads_after(trials, defaults))
    return Forecast(
        checked, schools, step, outlook, level=level, pass_through=weights.pass_through, track_record=record
    )


def track_record(
    history: pd.DataFrame, attributes: Attributes = None, level: float = 0.9, *, scores: Scores = None
) -> Backtest:
    """Forecast each year of a history from the years before it, as `forecast` would have at the time.

    Parameters
    ----------
    history, attributes, level, scores
        As in `forecast`.

    Returns
    -------
    Backtest
        Its `summary` sets each year's error beside those of keeping last year's percentile and rank.

    Raises
    ------
    InputError
        If the history has one year, or `forecast` would refuse it.
    """
    level = _checked_level(level)
    years = check_history(history, attributes, scores).years
    if len(years) < 2:
        raise InputError(f"A backtest needs two years or more, and the history has only {years[0].label}.")
    lessons, past = walk(years)
    _warn_of_data(lessons, past)
    record = record_of(replay(lessons, shipped()), level)
    for loss in losses(record):
        warn(loss)
    return record


def _checked_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < level <= HIGHEST_LEVEL:
        raise InputError(f"level is {level!r}. Give a share above 0 and at most {HIGHEST_LEVEL}, such as 0.9.")
    return float(level)


def _warn_of_data(lessons: list[Lesson], latest: Past) -> None:
    for past in [*(lesson.step.past for lesson in lessons), latest]:
        overfull, size = past.inverse.overfull, len(past.year.cutoffs)
        if overfull > _TOLERATED_OVERFULL * size:
            warn(
                f"In {past.year.label}, more students enrolled than were eligible at {overfull:,} of {size:,} cutoffs, "
                "so no single-score market gives them, and the response to seats is rough. Check `students`, and give "
                "`demand` if seats went unfilled."
            )
