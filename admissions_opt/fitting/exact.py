"""The γ that reproduces one year's enrolments exactly, where there is one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..labels import Array, Positions
from ..settings import Settings
from .family import Family
from .observations import Year

# Oracles take γ over at most 100 orders of magnitude.
WIDEST_LOG_GAMMA = 110.0
NO_SLACK = 1e-13
_TOLERANCE = 1e-9
_MOST_SCHOOLS_FOR_A_JACOBIAN = 100


@dataclass(frozen=True)
class Inverse:
    """`log_gamma` covers the schools that enrolled anyone. Unless `is_exact`, it only orders them."""

    log_gamma: Array
    log_outside: float
    is_exact: bool


def invert(family: Family, year: Year, settings: Settings) -> Inverse:
    gaps = _gaps(family, year)
    logs = _recursion(year) if family.is_single_score else _search(gaps, year, settings)
    count = int(year.enrolling.sum())
    is_exact = (
        year.surplus >= 0
        and not year.demand[~year.open].any()
        and np.ptp(logs) < WIDEST_LOG_GAMMA
        and np.abs(gaps(logs)[:count]).max() < 10 * _TOLERANCE
    )
    return Inverse(logs[:count], logs[count] if year.surplus > 0 else -np.inf, bool(is_exact))


def passed_over(year: Year) -> tuple[Positions, Array, Array]:
    """Under one score, in order of cutoff: the schools, their shares, and the slack at each.

    The slack is the share of students who reach a school's cutoff, but enrol earlier in the order or nowhere.
    """
    order = np.flatnonzero(year.enrolling)
    order = order[np.argsort(year.cutoffs[order], kind="stable")]
    cutoffs, shares = year.cutoffs[order], year.demand[order]
    shares = shares * ((year.admitted - year.surplus) / shares.sum())
    # The two sums are equal, and each loses least to rounding at its own end.
    from_top = 1 - cutoffs - np.cumsum(shares[::-1])[::-1]
    from_bottom = year.surplus + np.append(0.0, np.cumsum(shares[:-1])) - (cutoffs - cutoffs[0])
    return order, shares, np.where(cutoffs - cutoffs[0] < year.admitted / 2, from_bottom, from_top)


def _recursion(year: Year) -> Array:
    """A school's γ is to the total before it as its share is to its slack. Nothing is subtracted in γ."""
    order, shares, slack = passed_over(year)
    if year.surplus > 0:
        odds = shares / np.maximum(slack, NO_SLACK**2)
    else:
        odds = shares[1:] / np.maximum(slack[1:], NO_SLACK**2)
    stuck = (slack[1:] <= NO_SLACK) & (np.diff(year.cutoffs[order]) > 0)
    totals = np.append(0.0, np.cumsum(np.log1p(odds)))
    logs = np.append(0.0, totals[:-1] + np.log(odds)) - totals[-1]
    logs[0] -= 2 * WIDEST_LOG_GAMMA * stuck.any()
    schools = logs[-len(order) :][np.argsort(order)]
    return np.append(schools, logs[: len(logs) - len(order)])


def _gaps(family: Family, year: Year) -> Callable[[Array], Array]:
    """Log of fitted over observed shares, as a function of log γ. The outside option, if any, comes last."""
    cutoffs = np.where(year.enrolling, year.cutoffs, family.top)
    count, has_outside = int(year.enrolling.sum()), year.surplus > 0

    def gaps(logs: Array) -> Array:
        logs = np.maximum(logs - logsumexp(logs), -WIDEST_LOG_GAMMA)
        log_gamma = np.full(len(cutoffs), logs[:count].max())
        log_gamma[year.enrolling] = logs[:count]
        shares = family.shares(family.oracle(log_gamma, logs[count] if has_outside else -np.inf), cutoffs)
        ratios = shares[year.enrolling] / year.targets[year.enrolling]
        if has_outside:
            ratios = np.append(ratios, (year.admitted - shares.sum()) / year.surplus)
        return np.log(np.maximum(ratios, 1e-100))

    return gaps


def _search(gaps: Callable[[Array], Array], year: Year, settings: Settings) -> Array:
    """Berry's contraction to get close, then Newton-Krylov. If that stalls, Levenberg-Marquardt."""
    from scipy.optimize import root

    logs = np.log(np.append(year.targets[year.enrolling], [year.surplus] if year.surplus > 0 else []))
    for _ in range(20):
        settings.time_left()
        logs -= np.clip(gaps(logs), -2, 2)
    if year.surplus < 0 or len(logs) == 1:
        return logs
    centre = logs.mean()

    def anchored(trial: Array) -> Array:
        # Demand ignores the scale of γ. The second term fixes it, and is 0 at any root.
        settings.time_left()
        return gaps(trial) + (trial.mean() - centre)

    searches = {
        "krylov": {"fatol": _TOLERANCE / 100, "maxiter": 30, "jac_options": {"inner_maxiter": 60}},
        "lm": {"xtol": 1e-13, "ftol": 1e-10, "maxiter": 25 * len(logs), "factor": 0.1},
    }
    for method in list(searches)[: 2 if len(logs) <= _MOST_SCHOOLS_FOR_A_JACOBIAN else 1]:
        # SciPy raises once the Jacobian vanishes, as it does when γ runs off to where no root lies.
        with np.errstate(all="ignore"), suppress(ValueError):
            found = root(anchored, logs, method=method, options=searches[method]).x
            if np.abs(gaps(found)).max() < _TOLERANCE:
                return found
    return logs
