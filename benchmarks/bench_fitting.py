"""The inverse problem: beside a dense Pyomo model and SciPy, on contradictory data, and at ten times the size.

Every method but the exact one starts from equal γ. The baselines get what makes ours converge: log γ as the
unknown, and errors in log enrolment. An error is the largest relative one in γ.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import root

import admissions_opt as ao
from admissions_opt.backends.discovery import find_solver
from admissions_opt.labels import Array
from admissions_opt.settings import Settings

from .harness import Case, Prepared, colleges

# Cutoffs in ascending order and shares in, γ out.
Method = Callable[[Array, Array], Array]


def ours(method: str, cutoffs: Array, shares: Array) -> Array:
    return ao.fit(cutoffs, shares, method=method).gamma.to_numpy()


def dense(tuned: bool, cutoffs: Array, shares: Array) -> Array:
    """The paper's sum over bands for each school. Running totals of γ are variables, or it would be O(n³).

    If `tuned`, so are their reciprocals and each sum, which leaves the dense rows linear and the Hessian sparse.
    """
    size, bands = len(cutoffs), np.diff(cutoffs, append=1.0).tolist()
    m = pyo.ConcreteModel()
    m.log_gamma = pyo.Var(range(size), initialize=0.0)
    m.log_total = pyo.Var(range(size), initialize=lambda _, c: np.log(c + 1.0))
    m.log_gamma[int(np.argmax(shares))].fix()
    m.defined, m.rows = pyo.VarList(), pyo.ConstraintList()

    def define(term: Any) -> Any:
        variable = m.defined.add()
        variable.value = pyo.value(term)
        m.rows.add(variable == term)
        return variable

    def positive(term: Any) -> Any:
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
    shares, truth = ao.SingleScoreMNL(gamma).demand(cutoffs), gamma / gamma.sum()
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
]
