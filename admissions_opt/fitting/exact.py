"""The γ that reproduces one year's enrolments exactly, where there is one, or that comes close to one in the limit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from ..labels import Array, Positions
from ..oracles.slopes import Slopes
from ..settings import Settings
from .family import Family
from .observations import Mask, Year

# Oracles take γ over at most 100 orders of magnitude.
WIDEST_LOG_GAMMA = 110.0
NO_SLACK = 1e-13
_TOLERANCE = 1e-9
_CONTRACTIONS = 20
_MOST_NEWTON_STEPS = 60
_LONGEST_STEP = 4.0  # in any log γ
_SHORTEST_FRACTION = 1e-3
# Newton's method has stalled, as it does where no root lies, if this many steps gain less than a tenth.
_PATIENCE = 5


@dataclass(frozen=True)
class Inverse:
    """`log_gamma` covers the schools that enrolled anyone. Unless `is_exact`, it only orders them."""

    log_gamma: Array
    log_outside: float
    is_exact: bool


def invert(family: Family, year: Year, settings: Settings) -> Inverse:
    gaps = _Gaps(family, year)
    logs = _recursion(year) if family.is_single_score else _search(gaps, year, settings)
    count = int(year.enrolling.sum())
    is_exact = (
        year.surplus >= 0
        and not year.demand[~year.open].any()
        and np.ptp(logs) < WIDEST_LOG_GAMMA
        and np.abs(gaps(logs)[:count]).max() < 10 * _TOLERANCE
    )
    return Inverse(logs[:count], logs[count] if year.surplus > 0 else -np.inf, bool(is_exact))


def has_limit(year: Year, inverse: Inverse) -> bool:
    """Under one score: whether an exact fit exists in the limit, as the γ of some groups of schools part for ever."""
    _, _, slack = passed_over(year)
    is_possible = year.surplus >= 0 and not year.demand[~year.open].any() and slack.min() >= -NO_SLACK
    return bool(is_possible and _unpassed(year).any() and np.ptp(inverse.log_gamma) < WIDEST_LOG_GAMMA)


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


def _unpassed(year: Year) -> Mask:
    """In order of cutoff, the schools that no student passes over for one with a lower cutoff."""
    order, _, slack = passed_over(year)
    return np.append(False, (slack[1:] <= NO_SLACK) & (np.diff(year.cutoffs[order]) > 0))


def _recursion(year: Year) -> Array:
    """A school's γ is to the total before it as its share is to its slack. Nothing is subtracted in γ."""
    order, shares, slack = passed_over(year)
    if (unpassed := _unpassed(year)).any():
        slack = _with_leaks(shares, slack, np.diff(year.cutoffs[order], prepend=0.0), unpassed)
    first = 0 if year.surplus > 0 else 1
    odds = shares[first:] / np.maximum(slack[first:], NO_SLACK**2)
    totals = np.append(0.0, np.cumsum(np.log1p(odds)))
    logs = np.append(0.0, totals[:-1] + np.log(odds)) - totals[-1]
    schools = logs[-len(order) :][np.argsort(order)]
    return np.append(schools, logs[: len(logs) - len(order)])


def _with_leaks(shares: Array, slack: Array, bands_below: Array, unpassed: Mask) -> Array:
    """No slack means an infinite γ. Let a sliver of a student pass instead, as thin as the range of γ allows.

    The sliver is a fraction of both the school that loses it and the band of students that it joins.
    """
    least = np.minimum(shares, bands_below)[unpassed]
    passed = ~unpassed & (slack > 0)
    spent = np.log1p(shares[passed] / slack[passed]).sum() + np.log(shares[unpassed] / least).sum()
    # A school's γ may lie below the total before it, by as much as its share is small.
    room = WIDEST_LOG_GAMMA - spent + np.log(shares.min())
    fraction = np.clip(np.exp(-max(room, 0.0) / len(least)), _TOLERANCE, 1.0)
    slack = slack.copy()
    slack[unpassed] = fraction * least
    return slack


class _Gaps:
    """Log of fitted over observed shares, as a function of log γ. The outside option, if any, comes last."""

    def __init__(self, family: Family, year: Year) -> None:
        self.family, self.year = family, year
        self.cutoffs = np.where(year.enrolling, year.cutoffs, family.top)
        self.targets = np.append(year.targets[year.enrolling], [year.surplus] if year.surplus > 0 else [])

    def __call__(self, logs: Array) -> Array:
        year = self.year
        shares = self.family.shares(self.family.oracle(*self._parameters(logs)), self.cutoffs)
        fitted = np.append(shares[year.enrolling], [year.admitted - shares.sum()] if year.surplus > 0 else [])
        return np.log(np.maximum(fitted / self.targets, 1e-100))

    def slopes(self, logs: Array, gaps: Array) -> Slopes:
        year = self.year
        by_share = sparse.diags_array(np.exp(-gaps) / self.targets) @ fitted_by_share(year.enrolling, year.surplus > 0)
        unknown = np.append(year.enrolling, year.surplus > 0)
        to_logs = sparse.eye_array(len(unknown), format="csc")[:, unknown]
        return self.family.slopes_in_gamma(*self._parameters(logs), self.cutoffs).between(by_share, to_logs)

    def _parameters(self, logs: Array) -> tuple[Array, float]:
        logs, count = np.maximum(logs - logsumexp(logs), -WIDEST_LOG_GAMMA), int(self.year.enrolling.sum())
        log_gamma = np.full(len(self.cutoffs), logs[:count].max())
        log_gamma[self.year.enrolling] = logs[:count]
        return log_gamma, logs[count] if self.year.surplus > 0 else -np.inf


def _search(gaps: _Gaps, year: Year, settings: Settings) -> Array:
    """Berry's contraction to get close, then Newton's method with a line search."""
    close = np.log(gaps.targets)
    for _ in range(_CONTRACTIONS):
        settings.time_left()
        close -= np.clip(gaps(close), -2, 2)
    if year.surplus < 0 or len(close) == 1:
        return close
    logs, errors = close, gaps(close)
    norms = [np.linalg.norm(errors)]
    while len(norms) <= _MOST_NEWTON_STEPS and np.abs(errors).max() > _TOLERANCE / 100:
        step = _newton_step(gaps.slopes(logs, errors), errors, gaps.targets)
        fraction = min(1.0, _LONGEST_STEP / np.abs(step).max(initial=_TOLERANCE))
        shortest = fraction * _SHORTEST_FRACTION
        while fraction > shortest and not np.linalg.norm(trial := gaps(logs + fraction * step)) < norms[-1]:
            settings.time_left()
            fraction /= 4
        if not fraction > shortest:
            break
        logs, errors = logs + fraction * step, trial
        norms.append(np.linalg.norm(errors))
        settings.time_left()
        if len(norms) > _PATIENCE and norms[-1] > 0.9 * norms[-1 - _PATIENCE]:
            break
    return logs if np.abs(errors).max() < 10 * _TOLERANCE else close


def _newton_step(slopes: Slopes, errors: Array, targets: Array) -> Array:
    """Demand ignores the scale of γ, so the slopes are singular. Adding the step's mean to each row fixes that."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def times(step: Array) -> Array:
        return slopes.times(step[:, None])[:, 0] + targets @ step / targets.sum()

    operator = LinearOperator(slopes.shape, times, dtype=float)
    return gmres(operator, -errors, rtol=1e-6, restart=200, maxiter=1)[0]


def fitted_by_share(fitted: Mask, has_outside: bool) -> sparse.csr_array:
    """∂ the shares of the `fitted` schools, then that of the outside option, / ∂ each school's share."""
    rows = sparse.eye_array(len(fitted), format="csr")[fitted]
    return sparse.vstack([rows, sparse.csr_array(-np.ones((int(has_outside), len(fitted))) * fitted)], format="csr")
