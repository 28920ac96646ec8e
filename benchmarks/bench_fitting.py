"""The inverse problem: beside a dense Pyomo model and SciPy, on contradictory data, at scale, and for each oracle.

Every method but the exact one starts from equal γ. The baselines get what makes ours converge: log γ as the
unknown, and errors in log enrolment. An error is the largest relative one in γ, unless a case says otherwise.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue
from scipy.optimize import minimize, root

import admissions_opt as ao
from admissions_opt.backends.discovery import find_solver
from admissions_opt.labels import Array
from admissions_opt.settings import Settings

from .harness import DATA, Case, Prepared, colleges

# Cutoffs in ascending order and shares in, γ out.
Method = Callable[[Array, Array], Array]
# γ and perhaps an outside option in, an oracle out.
Family = Callable[..., ao.Oracle]
MOST_SCALINGS = 5000


def ours(method: str, cutoffs: Array, shares: Array) -> Array:
    return ao.fit(cutoffs, shares, method=method).gamma.to_numpy()


def dense(tuned: bool, cutoffs: Array, shares: Array) -> Array:
    """The paper's sum over bands for each school. Running totals of γ are variables, or it would be O(n³).

    If `tuned`, so are their reciprocals and each sum, which leaves the dense rows linear and the Hessian sparse.
    """
    size = len(cutoffs)
    bands = np.diff(cutoffs, append=1.0).tolist()
    m = pyo.ConcreteModel()
    m.log_gamma = pyo.Var(range(size), initialize=0.0)
    m.log_total = pyo.Var(range(size), initialize=lambda _, c: np.log(c + 1.0))
    m.log_gamma[int(np.argmax(shares))].fix()
    m.defined = pyo.VarList()
    m.rows = pyo.ConstraintList()

    def define(term: NumericValue) -> NumericValue:
        variable = m.defined.add()
        variable.value = pyo.value(term)
        m.rows.add(variable == term)
        return variable

    def positive(term: NumericValue) -> NumericValue:
        if not tuned:
            return term
        variable = define(term)
        variable.setlb(0.0)
        return variable

    reciprocals = [positive(pyo.exp(-total)) for total in m.log_total.values()]
    gaps = []
    for c in range(size):
        before = pyo.exp(m.log_total[c - 1]) if c else 0.0
        m.rows.add(m.log_total[c] == pyo.log(before + pyo.exp(m.log_gamma[c])))
        rate = sum(bands[d] * reciprocals[d] for d in range(c, size) if bands[d])
        gaps.append(define(m.log_gamma[c] + pyo.log(positive(rate)) - float(np.log(shares[c]))))
    m.goal = pyo.Objective(expr=sum(gap**2 for gap in gaps))
    find_solver(None, "ipopt").solve(m, Settings(), ipopt_options={"bound_push": 1e-9, "mu_init": 1e-4})
    gamma = np.exp([variable.value for variable in m.log_gamma.values()])
    return gamma / gamma.sum()


def scipy_root(cutoffs: Array, shares: Array) -> Array:
    """MINPACK's hybrid method on a vectorised O(n) demand function."""
    bands = np.diff(cutoffs, append=1.0)

    def gaps(log_gamma: Array) -> Array:
        rates = np.cumsum((bands / np.cumsum(np.exp(log_gamma)))[::-1])[::-1]
        return log_gamma + np.log(rates / shares) + log_gamma.mean()

    gamma = np.exp(root(gaps, np.zeros(len(shares)), tol=1e-12).x)
    return gamma / gamma.sum()


def recovering(method: Method, cutoffs: Array, gamma: Array) -> Prepared:
    method(np.array([0.0, 0.5]), np.array([0.7, 0.3]))  # loads the solver
    shares = ao.SingleScoreMNL(gamma).demand(cutoffs)
    truth = gamma / gamma.sum()
    return partial(method, cutoffs, shares), lambda found: float(np.abs(found / truth - 1).max())


def us_colleges(method: Method, size: int) -> Prepared:
    table = colleges().sort_values("cutoff", kind="stable")
    table = table.iloc[np.linspace(0, len(table) - 1, size).round().astype(int)]
    return recovering(method, table["cutoff"].to_numpy(), table["preferability"].to_numpy())


def synthetic(method: str, size: int) -> Prepared:
    table = ao.solve(ao.datasets.synthetic_market(size)).to_frame()
    return recovering(partial(ours, method), table["cutoff"].to_numpy(), table["gamma"].to_numpy())


def contradictory() -> Prepared:
    """No γ is right here, so the error is 1 minus the rank correlation with the γ of the true cutoffs."""
    warnings.simplefilter("ignore", ao.AdmissionsWarning)
    table = colleges()
    raised = (table["cutoff"] + 0.1).clip(upper=0.99).where(table["cutoff"] > 0, 0.0)
    ao.fit([0.0, 0.9], [5, 5])
    work = partial(ao.fit, raised, table["demand"])
    return work, lambda fit: 1 - fit.gamma.corr(table["preferability"], method="spearman")


@dataclass(frozen=True)
class Panel:
    """Schools by years, blank where a school is absent."""

    cutoffs: pd.DataFrame
    demand: pd.DataFrame
    students: dict[int, float]

    def years(self) -> Iterator[tuple[pd.Series, pd.Series, float]]:
        for year, students in self.students.items():
            yield self.cutoffs[year].dropna(), self.demand[year].dropna(), students


class PoissonLoss:
    """What `fit` minimises on a panel under one score, and its gradient, written out in NumPy.

    The unknowns are each school's log γ, then each year's log outside option.
    """

    def __init__(self, panel: Panel) -> None:
        self.size = len(panel.cutoffs)
        self.years = []
        for at, (cutoffs, demand, students) in enumerate(panel.years()):
            ordered = cutoffs.sort_values()
            shares = demand[ordered.index].to_numpy() / students
            # The outside option counts as a school at the lowest cutoff.
            places = np.append(self.size + at, panel.cutoffs.index.get_indexer(ordered.index))
            bands = np.append(0.0, np.diff(ordered, append=1.0))
            self.years.append((places, bands, np.append(bands.sum() - shares.sum(), shares), shares.mean()))

    def __call__(self, logs: Array) -> tuple[float, Array]:
        loss = 0.0
        gradient = np.zeros(len(logs))
        for places, bands, shares, typical in self.years:
            gamma = np.exp(logs[places] - logs.max())
            offered = np.cumsum(gamma)
            fitted = gamma * np.cumsum((bands / offered)[::-1])[::-1]
            loss += 2 * np.sum(fitted - shares - shares * np.log(fitted / shares)) / typical
            pull = 2 * (1 - shares / fitted) / typical
            rivals = np.cumsum((bands * np.cumsum(gamma * pull) / offered**2)[::-1])[::-1]
            gradient[places] += pull * fitted - gamma * rivals
        return loss, gradient

    def per_enrolment(self, log_gamma: Array) -> float:
        """The loss with the best outside options for this γ."""

        def by_outside(outside: Array) -> tuple[float, Array]:
            loss, gradient = self(np.append(log_gamma, outside))
            return loss, gradient[self.size :]

        best = minimize(by_outside, np.full(len(self.years), np.median(log_gamma)), jac=True)
        return best.fun / sum(len(places) for places, *_ in self.years)


def pooled_by_fit(panel: Panel) -> Array:
    return np.log(ao.fit(panel.cutoffs, panel.demand, panel.students).gamma.to_numpy())


def pooled_by_lbfgs(panel: Panel) -> Array:
    """Each unknown is scaled by the root of its enrolment, without which L-BFGS is far slower."""
    loss = PoissonLoss(panel)
    weights = np.zeros(loss.size + len(loss.years))
    for places, _, shares, typical in loss.years:
        weights[places] += shares / typical
    scale = 1 / np.sqrt(weights)

    def scaled(point: Array) -> tuple[float, Array]:
        value, gradient = loss(point * scale)
        return value, gradient * scale

    found = minimize(scaled, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options={"ftol": 1e-13})
    return (found.x * scale)[: loss.size]


def pooled_by_averaging(panel: Panel) -> Array:
    """The mean of the years' exact log γ, each measured from its median school."""
    logs = pd.concat([np.log(ao.fit(*year).gamma) for year in panel.years()], axis=1)
    return (logs - logs.median()).mean(axis=1)[panel.cutoffs.index].to_numpy()


def shandong(method: Callable[[Panel], Array]) -> Prepared:
    """Seats stand in for enrolment. No γ is known to be right, so the error is the loss for each enrolment."""
    warnings.simplefilter("ignore", ao.AdmissionsWarning)
    table = pd.read_csv(DATA / "panels" / "shandong.csv")
    table["cutoff"] = (1 - table["rank"] / table["students"]).fillna(0.0)
    wide = table.pivot(index="school", columns="year", values=["cutoff", "capacity"])
    panel = Panel(wide["cutoff"], wide["capacity"], table.groupby("year")["students"].first().to_dict())
    return partial(method, panel), PoissonLoss(panel).per_enrolment


def mixed_logit(gamma: pd.Series, outside: float = 0.0) -> ao.Mixture:
    taste = np.exp(np.sin(np.arange(len(gamma))))
    return ao.Mixture([ao.SingleScoreMNL(gamma * taste, outside), ao.SingleScoreMNL(gamma / taste, outside)])


def by_fit(oracle: Family, cutoffs: pd.DataFrame, demand: pd.DataFrame) -> pd.Series:
    return ao.fit(cutoffs, demand, oracle=oracle).gamma


def by_scaling(oracle: Family, cutoffs: pd.DataFrame, demand: pd.DataFrame) -> pd.Series:
    """Berry's contraction on the years' totals: scale each γ by observed over fitted enrolment until it settles."""
    gamma = pd.Series(1.0, cutoffs.index)
    for _ in range(MOST_SCALINGS):
        fitted = cutoffs.apply(oracle(gamma).demand)
        ratios = demand.sum(axis=1) / (fitted * demand.sum() / fitted.sum()).sum(axis=1)
        gamma *= ratios
        if np.abs(ratios - 1).max() < 1e-9:
            break
    return gamma / gamma.sum()


def other_oracle(method: Callable[..., pd.Series], oracle: Family, is_noisy: bool) -> Prepared:
    """Synthetic years with the 677 colleges' γ: one exact, or three with enrolments off by 5%.

    For the noisy years, the error is the standard deviation of the error in log γ.
    """
    warnings.simplefilter("ignore", ao.AdmissionsWarning)
    table = colleges()
    rng = np.random.default_rng(0)
    truth = table["preferability"]
    seats = table["demand"]
    markets = [ao.Market(oracle(truth), seats * rng.uniform(0.7, 1, len(seats)), seats.sum()) for _ in range(3)]
    solved = [ao.solve(market) for market in markets[: 3 if is_noisy else 1]]
    cutoffs = pd.DataFrame(dict(enumerate(result.cutoffs for result in solved)))
    demand = pd.DataFrame(dict(enumerate(result.demand for result in solved)))
    if not is_noisy:
        return partial(method, oracle, cutoffs, demand), lambda gamma: float(np.abs(gamma / truth - 1).max())
    demand *= rng.lognormal(0, 0.05, demand.shape)
    return partial(method, oracle, cutoffs, demand), lambda gamma: float(np.log(gamma / truth).std())


ORACLES: dict[str, Family] = {
    "independent scores": ao.IndependentScoreMNL,
    "correlated scores": partial(ao.CorrelatedScoreMNL, rho=0.6),
    "mixed logit": mixed_logit,
}
POOLED = {"fit": pooled_by_fit, "L-BFGS, own gradient": pooled_by_lbfgs, "mean of exact fits": pooled_by_averaging}
METHODS: dict[str, Method] = {
    'fit, method="nlp"': partial(ours, "nlp"),
    "dense Pyomo model": partial(dense, False),
    "dense Pyomo model, tuned": partial(dense, True),
    "scipy.optimize.root": scipy_root,
    'fit, method="exact"': partial(ours, "exact"),
}
CASES = [
    *(
        Case(f"inverse, {size} colleges", label, partial(us_colleges, method, size), needs_data=True)
        for size in (677, 200)
        for label, method in METHODS.items()
    ),
    Case("fit to contradictory data", "677 colleges, cutoffs raised by 0.1", contradictory, needs_data=True),
    *(
        Case(f"scaling of fit, {method}", f"{size:,} synthetic schools", partial(synthetic, method, size))
        for method in ("exact", "nlp")
        for size in (1_200, 12_000)
    ),
    *(
        Case("pooled fit, Shandong 2021-24", label, partial(shandong, method), needs_data=True)
        for label, method in POOLED.items()
    ),
    *(
        Case(f"{kind} fit, 677 schools, {name}", label, partial(other_oracle, method, family, noisy), needs_data=True)
        for kind, noisy in (("exact", False), ("noisy", True))
        for name, family in ORACLES.items()
        for label, method in (("fit", by_fit), ("Berry's contraction", by_scaling))
    ),
]
