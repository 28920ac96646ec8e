"""`python -m benchmarks.coverage_study [MARKETS]`: how often the 90% intervals hold the truth.

All data are synthetic. Each year is a cohort of individual students, placed by deferred acceptance, so the
study shares no code with the bootstrap that it tests.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import admissions_opt as ao

STUDENTS = 6000


@dataclass(frozen=True)
class Design:
    label: str
    schools: int = 20
    years: int = 1
    drift: float = 0.0
    outside: float = 0.0
    oracle: Callable[..., ao.Oracle] = ao.SingleScoreMNL
    draws: int = 200


DESIGNS = [
    Design("one year"),
    Design("one year, outside option", outside=0.05),
    Design("one year, independent scores", schools=8, oracle=ao.IndependentScoreMNL, draws=100),
    Design("four years, drift 0.15", years=4, drift=0.15, draws=60),
    Design("one year, drift 0.15 that the fit cannot see", drift=0.15),
]


def admit_cohort(
    design: Design, gamma: np.ndarray, seats: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One year's cutoffs, as percentiles of the cohort, and enrolments."""
    size = len(gamma)
    utility = np.log(gamma) + design.drift * rng.normal(size=size) + rng.gumbel(size=(STUDENTS, size))
    stay_out = np.log(design.outside or 1e-300) + rng.gumbel(size=STUDENTS)
    orders = [rng.permutation(STUDENTS) for _ in range(1 if design.oracle is ao.SingleScoreMNL else size)]
    scores = np.broadcast_to(np.array(orders).T / STUDENTS, utility.shape)
    cutoffs = np.zeros(size)
    while True:
        choice = np.column_stack([np.where(scores >= cutoffs, utility, -np.inf), stay_out]).argmax(axis=1)
        enrolled = np.bincount(choice, minlength=size + 1)[:size]
        if (enrolled <= seats).all():
            return cutoffs, enrolled
        for school in np.flatnonzero(enrolled > seats):
            cutoffs[school] = np.sort(scores[choice == school, school])[-seats[school]]


def coverage(design: Design, seed: int) -> dict[str, float]:
    """In one random market, the share of schools whose interval holds the true γ, rank and next cutoff."""
    rng = np.random.default_rng(seed)
    gamma = np.exp(rng.normal(size=design.schools))
    gamma /= gamma.sum()
    plans = [rng.uniform(0.5, 1.5, design.schools) * STUDENTS / design.schools for _ in range(design.years + 1)]
    *past, seats = (np.round(plan * 1.05).astype(int) for plan in plans)
    years = [admit_cohort(design, gamma, plan, rng) for plan in past]
    cutoffs, demand = (pd.DataFrame(np.array(table).T) for table in zip(*years, strict=True))
    with warnings.catch_warnings(action="ignore", category=ao.AdmissionsWarning):
        fit = ao.fit(cutoffs, demand, STUDENTS, oracle=design.oracle)
        table = fit.intervals(draws=design.draws, seed=seed)
        forecast = fit.forecast(seats, draws=design.draws, seed=seed)
    rank = np.argsort(np.argsort(-gamma)) + 1
    actual = admit_cohort(design, gamma, seats, rng)[0]
    # A cutoff that is surely 0 is covered for free, and would flatter the figure. Cutoffs move in whole students.
    inside = (forecast.cutoff_low - 1 / STUDENTS <= actual) & (actual <= forecast.cutoff_high + 1 / STUDENTS)
    return {
        "gamma": ((table.gamma_low <= gamma) & (gamma <= table.gamma_high)).mean(),
        "rank": ((table.rank_best <= rank) & (rank <= table.rank_worst)).mean(),
        "cutoff": inside[forecast.cutoff > 0].mean(),
    }


def main(markets: int) -> None:
    print("| design | γ | rank | next year's cutoff |\n|---|---|---|---|")
    for design in DESIGNS:
        shares = pd.DataFrame([coverage(design, seed) for seed in range(markets)])
        cells = [f"{shares[name].mean():.1%} ± {shares[name].sem():.1%}" for name in shares]
        print("|", " | ".join([design.label, *cells]), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
