# %% [markdown]
# # Your own solver
#
# `ao.solve` picks a method and a solver by itself, and many markets need no solver at all. You may still want to
# choose: to use a solver that you hold a licence for, to set its options, or to get a second opinion. This page shows
# how, with the two that are installed with the library, Ipopt and HiGHS. Any other Pyomo solver goes in the same place.
# If cutoffs and equilibria are new to you, start with [the tutorial](tutorial.ipynb).
#
# ## Name a solver
#
# The **method** says how the equilibrium is written as a model, and so which kind of solver can take it.
#
# | method | the model | solvers |
# |---|---|---|
# | `"ncp"` | A nonlinear complementarity problem | Nonlinear ones, such as Ipopt |
# | `"mip"` | A mixed-integer linear program, for small markets | HiGHS, CBC, Gurobi and the like |
#
# Our market is Pallet Town, a fictional one of four schools whose cutoffs are known to be 0.2, 0.3, 0.4 and 0.6.

# %%
from pathlib import Path

import pyomo.environ as pyo

import admissions_opt as ao

market = ao.datasets.pallet_town().replace(capacity=[300, 100, 200, 200], students=1000)

for method, solver in [("ncp", "ipopt"), ("mip", "highs")]:
    result = ao.solve(market, method=method, solver=solver)
    print(f"{method} on {solver}: {result.cutoffs.round(6).tolist()}")

# %% [markdown]
# `result.solver` records what ran. `ao.solvers()`, or `admissions-opt solvers` in a shell, lists the solvers that it
# finds on your machine and whether each of them works.
#
# ## Set its options
#
# `options` go to the solver under the solver's own names. `time_limit` is in seconds for any solver, and `tee=True`
# shows the log. You can also pass a solver object that you have set up yourself. For one that is not on your `PATH`,
# that would be `pyo.SolverFactory("cbc", executable=...)`.

# %%
result = ao.solve(market, "ncp", "ipopt", options={"mu_strategy": "adaptive"}, time_limit=60)
print(result.cutoffs.round(6).tolist())

highs = pyo.SolverFactory("highs")
highs.options["presolve"] = "off"
result = ao.solve(market, "mip", highs)
print(result.cutoffs.round(6).tolist())

# %% [markdown]
# ## Every answer is checked
#
# The library does not take a solver's word. It works out demand again at the cutoffs that come back, and measures how
# far they are from an equilibrium. That distance, the **residual**, must be at most $10^{-8}$ of each school's places.
# A solver that stops short gives you an error in place of a wrong number. Here we allow Ipopt no iterations, and start
# it far from the answer.

# %%
print("Residual within the tolerance:", result.relative_residual <= 1e-8)

try:
    ao.solve(market, "ncp", "ipopt", options={"max_iter": 0}, initial=0.9)
except ao.SolveError:
    print("With no iterations: a SolveError")

# %% [markdown]
# The error's message quotes the end of the solver's log.
#
# ## Use it on a policy model
#
# `solver=` works in the same way for a Pyomo model. This one shares 120 new places between schools C and D, so that the
# higher of their two cutoffs is as low as it can be.


# %%
def share_places():
    m = pyo.ConcreteModel()
    m.extra = pyo.Var(["C", "D"], bounds=(0, 120))
    m.highest = pyo.Var(bounds=(0, 1))
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, capacity={c: market.capacity[c] + m.extra[c] for c in m.extra})
    m.budget = pyo.Constraint(expr=m.extra["C"] + m.extra["D"] <= 120)
    m.ceiling = pyo.Constraint(["C", "D"], rule=lambda m, c: m.eq.cutoff[c] <= m.highest)
    m.goal = pyo.Objective(expr=m.highest)
    return m


for method, solver in [("auto", "highs"), ("ncp", "ipopt")]:
    policy = ao.solve(share_places(), method=method, solver=solver)
    print(f"{method} on {solver}: {policy.objective:.4f} ({policy.optimum} optimum)")

# %% [markdown]
# The two routes share no solver and agree, which is a useful check. Only the first proves that its answer is the best.
# It can, because in this kind of market each cutoff is convex in the places, so that linear programs bound the optimum.
# The second hands the whole model to Ipopt, which finds a local optimum.
#
# If your code expects a Pyomo solver, use the one called `"admissions"`. It is `ao.solve` behind Pyomo's interface.

# %%
m = share_places()
results = pyo.SolverFactory("admissions", solver="highs").solve(m)
print(results.solver.termination_condition, f"{pyo.value(m.goal):.4f}")

# %% [markdown]
# ## Run it yourself
#
# An equilibrium is a set of complementarity conditions, $0 \le a \perp b \ge 0$, which most solvers cannot read.
# `ao.reformulate` returns a plain Pyomo model in which they are rewritten, here with a binary variable for each.
# `ao.export` writes such a model to a file, for a solver on another machine.

# %%
plain = ao.reformulate(market, "disjunctive")
results = pyo.SolverFactory("highs").solve(plain)
pyo.assert_optimal_termination(results)
print([round(plain.eq.cutoff[c].value, 6) for c in market.schools])

Path("output").mkdir(exist_ok=True)
ao.export(market, "output/pallet_town.nl")
print(sorted(path.name for path in Path("output").glob("pallet_town.*")))

# %% [markdown]
# The `.col` and `.row` files name the variables and the constraints.
#
# Nothing checks an answer that you get in this way, and a model with levers may be written for only one order of the
# schools' cutoffs. Read [the limits](../docs/solvers.md#calling-a-solver-yourself) first.
#
# ## Where to go next
#
# [The page on solvers](../docs/solvers.md) lists those that have been tested, and
# [the set-up pages](../solvers/README.md) say how to install each. Before you rely on a new one, run
# `python solvers/check_solver.py NAME`, which tries it on markets with known answers.
