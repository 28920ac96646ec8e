"""What an analyst would write without this library."""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy.optimize import root

import admissions_opt as ao


def dense_ncp(market: ao.Market, demand_variables: bool) -> np.ndarray:
    """The paper's D = A p + γ/Γ in the order of γ/q, relaxed by Pyomo, on the library's own Ipopt."""
    order = np.argsort(market.oracle.gamma.to_numpy() / market.shares)
    gamma, capacity = market.oracle.gamma.to_numpy()[order], market.shares[order]
    inverse = 1 / np.cumsum(gamma)
    matrix = np.triu(np.outer(gamma, -np.diff(inverse, prepend=0)), 1) - np.diag(gamma * inverse)
    rows, size = matrix.tolist(), len(gamma)

    def demand(m, c):
        return sum(rows[c][j] * m.p[j] for j in range(c, size)) + gamma[c] * inverse[-1]

    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(size), bounds=(0, 1), initialize=0.5)
    if demand_variables:
        m.fill = pyo.Var(range(size), initialize=1.0)
        m.link = pyo.Constraint(range(size), rule=lambda m, c: m.fill[c] == demand(m, c) / capacity[c])
        m.clearing = Complementarity(range(size), rule=lambda m, c: complements(m.p[c] >= 0, m.fill[c] <= 1))
    else:
        m.clearing = Complementarity(
            range(size), rule=lambda m, c: complements(m.p[c] >= 0, demand(m, c) <= capacity[c])
        )
    m.nothing = pyo.Objective(expr=0)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m, mpec_bound=1e-7)
    pyo.SolverFactory("ipopt_casadi").solve(m)
    return np.array([p.value for p in m.p.values()])[np.argsort(order)]


def papers_tatonnement(market: ao.Market, steps: int = 100_000) -> np.ndarray:
    """α = 0.2 and β = 0.01, with the projection that the paper omits."""
    cutoffs = np.full(len(market.schools), 0.5)
    for step in range(steps):
        excess = market.oracle.evaluate(cutoffs) - market.shares
        cutoffs, before = np.clip(cutoffs + 0.2 / (step + 1) ** 0.01 * excess, 0, 1), cutoffs
        if np.abs(cutoffs - before).max() < 1e-14:
            break
    return cutoffs


def proportional_rounds(market: ao.Market, rounds: int = 100_000) -> np.ndarray:
    """Each school scales the share it admits by seats / demand, until the library's own tolerance is met."""
    cutoffs = np.zeros(len(market.schools))
    for _ in range(rounds):
        fill = market.oracle.evaluate(cutoffs) / market.shares
        if np.abs(np.minimum(cutoffs, 1 - fill)).max() < 1e-8:
            break
        cutoffs = np.maximum(1 - (1 - cutoffs) / fill, 0.0)
    return cutoffs


def scipy_fischer_burmeister(market: ao.Market) -> np.ndarray:
    """With slack relative to capacity and the analytic Jacobian; Levenberg-Marquardt if Powell's method fails."""
    oracle, capacity = market.oracle, market.shares

    def system(x):
        inside = np.clip(x, 0, 1)
        slack = 1 - (oracle.evaluate(inside) - (x - inside) * capacity) / capacity
        return slack, np.hypot(x, slack) + 1e-300

    def residual(x):
        slack, norm = system(x)
        return x + slack - norm

    def jacobian(x):
        slack, norm = system(x)
        outside = (x < 0) | (x > 1)
        slopes = -oracle.differentiate(np.clip(x, 0, 1)) * ~outside / capacity[:, None] + np.diag(outside)
        return np.diag(1 - x / norm) + (1 - slack / norm)[:, None] * slopes

    for method in ("hybr", "lm"):
        found = root(residual, np.full(len(capacity), 0.5), jac=jacobian, method=method, tol=1e-12)
        if np.abs(found.fun).max() < 1e-8:
            break
    return np.clip(found.x, 0, 1)
