# %% [markdown]
# # Your own oracle
#
# A **demand oracle** is the part of a market that says how students choose. Given every school's cutoff, which is the
# share of students who score below its threshold, it returns the share of all students who enrol at each school. The
# built-in oracles let a student apply everywhere. Here we write one in which she cannot, check it, and use it in a
# Pyomo model. The market is made up. If cutoffs and equilibria are new to you, start with
# [the tutorial](tutorial.ipynb).
#
# ## Write the demand
#
# Each student applies to her favourite school. If it rejects her, she tries Town, the safety school, which sets a test
# of its own. Let $s_c$ be the share of students whose favourite is school $c$, and $p_c$ its cutoff. A school admits a
# share $1 - p_c$ of its applicants, so
#
# $$
# D_c(p) = (1 - p_c) \, s_c \quad \text{for } c \ne \text{Town}, \qquad
# D_\text{Town}(p) = (1 - p_\text{Town}) \left( s_\text{Town} + \sum_{c \ne \text{Town}} p_c \, s_c \right).
# $$
#
# A subclass of `ao.Oracle` needs two things: `schools`, an index of labels, and `evaluate`, which takes and returns
# NumPy arrays in that order. Demand must be continuous in the cutoffs.

# %%
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import admissions_opt as ao


class FavouriteThenSafety(ao.Oracle):
    """Each student applies to her favourite school, and then to one safety school."""

    def __init__(self, favourites, safety):
        self.schools = favourites.index
        self.favourites = favourites.to_numpy()
        self.is_safety = self.schools == safety

    def evaluate(self, cutoffs):
        rejected = cutoffs * self.favourites
        applicants = self.favourites.copy()
        applicants[self.is_safety] += rejected[~self.is_safety].sum()
        return (1 - cutoffs) * applicants


favourites = pd.Series({"North": 0.5, "South": 0.4, "Town": 0.1})
oracle = FavouriteThenSafety(favourites, safety="Town")
print(oracle.demand({"North": 0.5, "South": 0.5, "Town": 0.0}).round(3).to_string())

# %% [markdown]
# North and South each reject half of their applicants, and Town takes them all.
#
# ## Check it
#
# `ao.check_oracle` tries many cutoffs, and lists the ways in which the answers cannot be a demand. To see it at work we
# also give it a version with a slip, in which rejected students apply to every school and may enrol at several.


# %%
class CountsTwice(FavouriteThenSafety):
    def evaluate(self, cutoffs):
        rejected = cutoffs * self.favourites
        return (1 - cutoffs) * (self.favourites + rejected.sum())


print("Faults in ours:", ao.check_oracle(oracle))
faults = ao.check_oracle(CountsTwice(favourites, safety="Town"))
print("Kinds of fault with the slip:", [fault.partition(":")[0] for fault in faults])

# %% [markdown]
# The fault called "total" says that the oracle places more students than there are, and its full message gives the
# cutoffs at which it did. An empty list means that no fault showed. It does not mean that real students behave so.
#
# ## Solve a market
#
# An oracle works in shares. The market adds the places and the number of students, and its results are head counts.

# %%
market = ao.Market(oracle, capacity={"North": 200, "South": 200, "Town": 480}, students=1000)
today = ao.solve(market)
print(today.to_frame()[["cutoff", "demand", "capacity"]].round(3))

# %% [markdown]
# You can check this by hand. North has 500 applicants for 200 places, so it rejects 60%. South rejects 200 of its 400.
# Town then has its own 100 applicants and 500 rejects for 480 places, so it rejects 20%.
#
# The analysis and the plots need nothing more from the oracle. A school's demand curve gives its intake at each of its
# own cutoffs, while the others keep theirs. The dots mark the equilibrium.

# %% alt="Three demand curves. Each falls in a straight line, to no students at a cutoff of 1."
Path("output").mkdir(exist_ok=True)
ax = ao.plots.demand_curves(today)
ax.figure.savefig("output/demand_curves.png")

# %% [markdown]
# ## Optimise over it
#
# The oracle is plain Python, which no Pyomo solver can call. `ao.solve` can still optimise over it, because it solves
# the market at each choice that it tries. What is the cheapest way to let Town admit at least 90% of its applicants, if
# a place costs 2 at North, 3 at South and 4 at Town?

# %%
cost = {"North": 2, "South": 3, "Town": 4}

m = pyo.ConcreteModel()
m.extra = pyo.Var(list(cost), bounds=(0, 40))
m.eq = ao.EquilibriumBlock()
m.eq.build(market, capacity={c: market.capacity[c] + m.extra[c] for c in cost})
m.open_door = pyo.Constraint(expr=m.eq.cutoff["Town"] <= 0.1)
m.spending = pyo.Objective(expr=sum(cost[c] * m.extra[c] for c in cost))

policy = ao.solve(m)
for c in cost:
    print(f"{c}: {abs(m.extra[c].value):.1f} more places")
print(f"Cost: {policy.objective:.1f} ({policy.optimum} optimum)")

# %% [markdown]
# The cheapest way to relieve Town is to build elsewhere, so that fewer students fall back on it. The optimum is called
# local because the library knows too little about this oracle to prove that no other choice is cheaper.
#
# ## Where to go next
#
# With `evaluate` alone, slopes come from finite differences, which is slow for thousands of schools.
# [The page on oracles](../docs/oracles.md) shows how to supply derivatives, or an algebraic form that solvers can read.
# It also covers two shortcuts that need no class, `ao.FunctionOracle` and `ao.ExpressionOracle`.
