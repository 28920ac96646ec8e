"""How forecasts of past years compare with copying the year before."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..labels import Array
from .method import Trial
from .step import cutoffs_at

_TIE = 1e-8
_BASELINES = {"last_year_error": "the same percentile", "same_rank_error": "the same rank"}
_COLUMNS = ("cutoff", "forecast", "last_year", "same_rank", "forecast_low", "forecast_high", "covered_from")


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Past years, each forecast from the years before it.

    Errors are mean absolute errors in cutoffs, over the schools that are open in both a year and the one before.
    """

    _forecasts: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each forecast year.

        `model_error` stands beside `last_year_error` (the same percentile as the year before) and `same_rank_error`.
        `model_closer` is the share of the `schools` at which the forecast beat the same percentile. Forecasts with
        intervals add their `coverage` and mean `width`, and the count, error and coverage of the other schools, which
        are new, renamed or returning.
        """
        table = self._forecasts
        error = (table["forecast"] - table["cutoff"]).abs()
        naive = (table["last_year"] - table["cutoff"]).abs()
        is_compared = naive.notna()

        def by_year(values: pd.Series, among: pd.Series = is_compared) -> pd.Series:
            return values.astype(float).where(among).groupby(table["year"].to_numpy(), sort=False).mean()

        sizes = is_compared.groupby(table["year"].to_numpy(), sort=False)
        columns = {
            "model_error": by_year(error),
            "last_year_error": by_year(naive),
            "model_closer": by_year(error < naive - _TIE),
            "schools": sizes.sum(),
            "same_rank_error": by_year((table["same_rank"] - table["cutoff"]).abs()),
        }
        if "forecast_low" in table:
            is_covered = table["cutoff"].between(table["forecast_low"], table["forecast_high"])
            columns |= {
                "coverage": by_year(is_covered),
                "width": by_year(table["forecast_high"] - table["forecast_low"]),
                "new_schools": sizes.size() - sizes.sum(),
                "new_error": by_year(error, ~is_compared),
                "new_coverage": by_year(is_covered, ~is_compared),
            }
        return pd.DataFrame(columns).rename_axis("year")

    def to_frame(self) -> pd.DataFrame:
        """A row for each school and year: its `cutoff`, the `forecast`, and the baselines `last_year` and `same_rank`.

        Forecasts with intervals add `forecast_low`, `forecast_high`, `capacity`, `status`, and `covered_from`, the
        lowest level whose interval held the cutoff.
        """
        return self._forecasts.copy()

    def __repr__(self) -> str:
        if self._forecasts.empty:
            return "No track record: it takes two years of history."
        table = self.summary.to_string(float_format="{:.4g}".format)
        return "\n".join(["Mean absolute error in forecast cutoffs", table, *losses(self)])


def losses(record: Backtest) -> list[str]:
    """A sentence for each baseline that beat the forecast in some year."""
    summary, sentences = record.summary, []
    for column, baseline in _BASELINES.items():
        lost = summary[summary["model_error"] > summary[column] + _TIE]
        years = [
            f"{year} (error {ours:.4g} against {theirs:.4g})"
            for year, ours, theirs in zip(lost.index, lost["model_error"], lost[column], strict=True)
        ]
        if years:
            sentences.append(f'On this history the forecast lost to "{baseline} as last year" in {", ".join(years)}.')
    return sentences


def same_rank(last_cutoffs: Array, last_students: float, students: float) -> Array:
    """The cutoffs that keep each school's last rank. A school that had seats left still has."""
    kept = np.maximum(1 - (1 - last_cutoffs) * last_students / students, 0.0)
    return np.where(last_cutoffs == 0, 0.0, kept)


def record_of(trials: Sequence[Trial], level: float) -> Backtest:
    if not trials:
        empty = pd.DataFrame(columns=["year", *_COLUMNS, "capacity", "status"], dtype=float)
        return Backtest(empty.rename_axis("school"))
    return Backtest(pd.concat([_rows(trial, level) for trial in trials]))


def _rows(trial: Trial, level: float) -> pd.DataFrame:
    step, year = trial.lesson.step, trial.lesson.outcome
    last = np.where(step.links.is_continuing, step.last_cutoffs, np.nan)
    low, high = trial.outlook.interval(level)
    reach = np.maximum(1 - year.cutoffs, np.finfo(float).tiny)
    below = trial.outlook.probability_below(np.log(reach))
    # A cutoff of 0 is held by every interval that reaches down to it.
    covered_from = np.where(year.cutoffs == 0, np.maximum(2 * below - 1, 0), np.abs(2 * below - 1))
    values = (
        year.cutoffs,
        cutoffs_at(trial.outlook.median),
        last,
        same_rank(last, step.past.year.offer.students, year.offer.students),
        low,
        high,
        covered_from,
    )
    columns = {"year": year.label, **dict(zip(_COLUMNS, values, strict=True))}
    columns |= {"capacity": year.offer.capacity, "status": step.links.status}
    return pd.DataFrame(columns, index=year.offer.schools.rename("school"))
