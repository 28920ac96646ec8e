"""The inverse problem as a Pyomo model, which under one score has size O(n).

In order of cutoff, with G the γ on offer above a cutoff and t a school's demand per unit of γ:
G_c = G_{c−1} + γ_c and t_c = t_{c+1} + (p_{c+1} − p_c) / G_c. All three are held as logarithms, in which
these sums are close to linear however many orders of magnitude γ spans.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ..errors import SolveError, name_some
from ..labels import Array, Positions
from .oracle_form import share_terms
from .problem import Estimate, Problem

_AGREEMENT = 1e-6


def formulate(block: Any, problem: Problem, start: Estimate) -> None:
    """Add the variables, the equations and the objective."""
    block.schools = pyo.Set(initialize=problem.schools.tolist(), dimen=None)
    block.log_gamma = pyo.Var(block.schools, initialize=dict(zip(block.schools, start.log_gamma.tolist(), strict=True)))
    block.slope = pyo.Var(range(len(problem.covariates.names)), initialize=0.0)
    block.year = pyo.Block(range(len(problem.years)))
    terms = [_add_prior(block, problem, start)]
    for at in block.year:
        terms.append(_add_year(block, problem, at, start))
    block.loss = pyo.Expression(expr=sum(terms))
    block.objective = pyo.Objective(expr=block.loss)


def read_estimate(block: BlockData, problem: Problem, solver: str) -> Estimate:
    """The block's present values, once its demand is found to be the oracle's."""
    parts = list(block.year.values())
    estimate = Estimate(
        _values(block.log_gamma),
        np.array([_values(part.log_outside).max(initial=-np.inf) for part in parts]),
        _values(block.slope),
        np.array([_cutoffs(part, problem, at) for at, part in enumerate(parts)]),
        "nlp",
        solver,
    ).normalised()
    for at, (part, year) in enumerate(zip(parts, problem.years, strict=True)):
        claimed = year.targets[year.used] * np.exp(_values(part.gap)[: year.used.sum()])
        wrong = ~(np.abs(problem.shares_in(at, estimate)[year.used] / claimed - 1) < _AGREEMENT)
        if wrong.any():
            schools = name_some(problem.schools[year.used][wrong])
            raise SolveError(f"{solver} ended where its demand is not the oracle's, at {schools}.")
    return estimate


def equations(relations: Iterable[Any]) -> Any:
    """Pyomo keeps a rule for ever, and a local function as one would stop the model from pickling."""
    rows = dict(enumerate(relations))
    return pyo.Constraint(range(len(rows)), rule=rows)


def _add_prior(block: Any, problem: Problem, start: Estimate) -> Any:
    """log γ = log prior + intercept + Xβ + a school effect, which the prior pulls to 0."""
    shrunk = np.full(len(problem.schools), True) if problem.is_regularised else ~problem.informed
    if not shrunk.any():
        return 0.0
    log_gamma, centre, rows = list(block.log_gamma.values()), problem.log_prior.tolist(), problem.covariates.latest
    offsets = start.log_gamma - problem.log_prior
    block.intercept = pyo.Var(initialize=float(offsets.mean()))
    block.effect = _variables(offsets - offsets.mean())
    effects = list(block.effect.values())
    block.regression = equations(
        log_gamma[c] == centre[c] + block.intercept + _times(rows[c], block.slope) + effect
        for c, effect in enumerate(effects)
    )
    if problem.prior_sd == 0:
        block.effect.fix(0.0)
        return 0.0
    if not problem.is_regularised:
        block.centred = pyo.Constraint(expr=sum(effects[c] for c in np.flatnonzero(problem.informed)) == 0)
    strength = (problem.demand_sd / problem.prior_sd) ** 2
    return strength * sum(effects[c] ** 2 for c in np.flatnonzero(shrunk))


def _add_year(block: Any, problem: Problem, at: int, start: Estimate) -> Any:
    year, part = problem.years[at], block.year[at]
    shares, weights = problem.observed(year)
    schools, shifts = list(block.log_gamma.values()), problem.covariates.shift(at)
    part.log_outside = _variables([start.log_outside[at]] if year.surplus > 0 else [])
    log_gamma = [schools[c] + _times(shifts[c], block.slope) for c in np.flatnonzero(year.used)]
    log_gamma += part.log_outside.values()
    if problem.family.is_single_score:
        log_shares, penalty = _add_single_score(part, problem, at, log_gamma)
    else:
        log_shares, penalty = list(map(pyo.log, share_terms(part, problem, at, start, log_gamma))), 0.0
    gaps = [fitted - observed for fitted, observed in zip(log_shares, np.log(shares).tolist(), strict=True)]
    part.gap = _variables([pyo.value(gap) for gap in gaps])
    part.demand_rule = equations(part.gap[k] == gap for k, gap in enumerate(gaps))
    misfits = zip(weights.tolist(), part.gap.values(), strict=True)
    return penalty + sum(weight * problem.criterion.misfit(gap, pyo) for weight, gap in misfits)


def _add_single_score(part: Any, problem: Problem, at: int, log_gamma: list[Any]) -> tuple[list[Any], Any]:
    """The log of each share, and the price of moving the cutoffs."""
    year = problem.years[at]
    levels, level_of = np.unique(year.cutoffs[year.used], return_inverse=True)
    bands, penalty = _add_bands(part, problem, at, levels, level_of)
    # The outside option counts as a school at the lowest cutoff.
    level_of = np.append(level_of, np.zeros(len(part.log_outside), dtype=int))
    order = np.argsort(level_of, kind="stable")
    last = np.diff(level_of[order], append=len(levels)) > 0
    widths = [bands[level] if is_last else None for level, is_last in zip(level_of[order], last, strict=True)]
    _add_recursion(part, [log_gamma[k] for k in order], widths)
    return [log_gamma[k] + part.log_rate[place] for k, place in enumerate(np.argsort(order).tolist())], penalty


def _add_bands(part: Any, problem: Problem, at: int, levels: Array, level_of: Positions) -> tuple[list[Any], Any]:
    """The share of students between each cutoff and the next, and the price of moving the cutoffs."""
    widths = np.diff(levels, append=1.0).tolist()
    errors = problem.criterion.cutoff_sd[problem.years[at].used]
    if not errors.any():
        return widths, 0.0
    # Tied cutoffs move together, and bands stay at 0 or more: an error may move cutoffs, but not reorder them.
    fixed = (levels == 0) | (np.bincount(level_of, errors == 0) > 0)
    precision = np.bincount(level_of, (problem.demand_sd / np.where(errors > 0, errors, np.inf)) ** 2)
    part.level, part.band = _variables(levels), _variables(widths, bounds=(0, None))
    for k in np.flatnonzero(fixed).tolist():
        part.level[k].fix()
    if not fixed[0]:
        part.level[0].setlb(0.0)
    edges = [*part.level.values(), 1.0]
    part.band_rule = equations(band == edges[k + 1] - edges[k] for k, band in part.band.items())
    penalty = sum(float(precision[k]) * (edges[k] - float(levels[k])) ** 2 for k in np.flatnonzero(~fixed))
    return list(part.band.values()), penalty


def _add_recursion(part: Any, log_gamma: list[Any], widths: list[Any]) -> None:
    """`widths` holds the band above each school, or None where the next school has the same cutoff."""
    steps, exp, log = range(len(log_gamma)), pyo.exp, pyo.log
    offered = np.logaddexp.accumulate([pyo.value(term) for term in log_gamma])
    bands = np.array([0.0 if width is None else pyo.value(width) for width in widths])
    rates = np.log(np.cumsum((bands * np.exp(-offered))[::-1])[::-1])
    part.log_offered, part.log_rate = _variables(offered), _variables(rates)
    total, rate = list(part.log_offered.values()), list(part.log_rate.values())

    def offered_rule(k: int) -> Any:
        return total[k] == (log(exp(total[k - 1]) + exp(log_gamma[k])) if k else log_gamma[0])

    def rate_rule(k: int) -> Any:
        if widths[k] is None:
            return rate[k] == rate[k + 1]
        if k == steps[-1]:
            return rate[k] == log(widths[k]) - total[k]
        return rate[k] == log(exp(rate[k + 1]) + widths[k] * exp(-total[k]))

    part.offered_rule = equations(map(offered_rule, steps))
    part.rate_rule = equations(map(rate_rule, steps))


def _cutoffs(part: Any, problem: Problem, at: int) -> Array:
    year = problem.years[at]
    cutoffs = year.cutoffs.copy()
    if part.component("level") is not None:
        level_of = np.unique(cutoffs[year.used], return_inverse=True)[1]
        cutoffs[year.used] = np.clip(_values(part.level), 0.0, 1.0)[level_of]
    return cutoffs


def _times(row: Array, slopes: Any) -> Any:
    return sum(x * slopes[k] for k, x in enumerate(row.tolist()) if x)


def _variables(start: Any, **keywords: Any) -> Any:
    return pyo.Var(range(len(start)), initialize=dict(enumerate(map(float, start))), **keywords)


def _values(variable: Any) -> Array:
    return np.array([item.value for item in variable.values()], dtype=float)
