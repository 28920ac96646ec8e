# %% [markdown]
# # Tutorial: where should six new classes go?
#
# A district admits pupils to eleven upper secondary programmes by one entrance examination. Next year it can pay for
# six more classes of 25, and it asks you where they should go. All you have is what it publishes: each programme's
# places, intake and lowest mark, and how many candidates got each mark.
#
# The question is hard because the programmes compete. A new class at one of them draws pupils from the others, whose
# lowest marks then fall too. This tutorial fits a model of that competition, tries a change by hand, optimises over the
# model in Pyomo, and ends with a report for the district. It assumes that you know Pyomo and a little pandas.
#
# **The data are synthetic.** We simulated the candidates one by one, from the same kind of model that we fit below. No
# such district exists, and real figures will suit the model less well.
#
# Run this as `python examples/tutorial.py`, or open `tutorial.ipynb` beside it. It takes a few seconds, and writes its
# pictures and reports to `output/`.

# %%
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pyomo.environ as pyo

import admissions_opt as ao

# A notebook has no __file__, and starts in its own folder.
DATA = Path(__file__).parent if "__file__" in globals() else Path()
OUTPUT = Path("output")
OUTPUT.mkdir(exist_ok=True)

# %% [markdown]
# ## 1. Read the published figures
#
# [The file](synthetic_admissions.csv) is laid out for people. It has a title, a total, a footnote, and a dash in place
# of one mark.

# %%
print((DATA / "synthetic_admissions.csv").read_text())

# %% [markdown]
# `ao.read_table` finds the table in such a file, and warns of each row that it leaves out. Read those warnings when a
# file is new to you. Here we silence them, and print the same list from the table. The second file,
# [the count of candidates at each mark](synthetic_marks.csv), is called a **score table**.

# %%
with warnings.catch_warnings(action="ignore", category=ao.AdmissionsWarning):
    published = ao.read_table(DATA / "synthetic_admissions.csv", key="Programme")
    scores = ao.files.read_score_table(DATA / "synthetic_marks.csv")

print("Rows left out:", published.attrs["skipped"])
print(f"{len(published)} programmes and {scores.total:,.0f} candidates")

# %% [markdown]
# The library calls anything that admits students a **school**, so each programme is one. Its places are its **seats**,
# or its capacity.
#
# The library does not work in marks, which differ from one examination to the next. A school's **cutoff** is the share
# of all candidates who score below its lowest mark: a cutoff of 0.75 admits the top quarter, and a cutoff of 0 admits
# everyone. The score table converts marks to cutoffs. The dash was read as a missing value, and the footnote tells us
# that it means 0.

# %%
cutoffs = scores.to_percentile(published["Lowest mark"]).fillna(0)
print(pd.DataFrame({"lowest mark": published["Lowest mark"], "cutoff": cutoffs}))

# %% [markdown]
# ## 2. Fit the model
#
# The model gives each school $c$ one number, its **preferability** $\gamma_c$ (gamma). A student may choose among the
# set $S$ of schools whose cutoffs she meets, and takes school $c$ with probability
#
# $$
# \frac{\gamma_c}{\gamma_0 + \sum_{i \in S} \gamma_i}.
# $$
#
# This rule is the multinomial logit (MNL). The term $\gamma_0$ is the **outside option**, which stands for everything
# else that she could do, such as an apprenticeship or a school in another district. Adding up the choices of all
# students gives each school's **demand**, the number who enrol there at the given cutoffs.
#
# `ao.fit` works backwards. It finds the γ at which demand, at the published cutoffs, equals the published intake.

# %%
fit = ao.fit(cutoffs, published["Admitted"], students=scores.total, capacity=published["Places"])
print(fit.gamma.sort_values(ascending=False).round(3).to_string())
print(f"Outside option: {fit.outside:.3f}")

# %% [markdown]
# Only ratios of γ matter, so they are scaled to sum to 1. A student who could enter both is about twice as likely to
# choose City Science as City Business. Preferability is not the same as selectivity: Harbour Science has a higher
# lowest mark than City Business, because it has only half as many places.
#
# **How far to trust it.** The fit reproduces every intake exactly, but that is no evidence for the model, since it has
# one parameter for each intake. With several years of figures, [a backtest](../docs/fitting.md#backtests) gives real
# evidence. From one year you can at least see how much γ would vary by chance. `fit.intervals` simulates other cohorts
# from the model and fits each of them.

# %% alt="Each programme's γ, with its interval. That of City Science is twice the next."
intervals = fit.intervals(level=0.9, draws=100, seed=0).sort_values("gamma")

figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
ax.hlines(intervals.index, intervals["gamma_low"], intervals["gamma_high"])
ax.scatter(intervals["gamma"], intervals.index)
ax.set(xlabel="Preferability γ, with its 90% interval", xlim=(0, None))
figure.savefig(OUTPUT / "preferability.png")

# %% [markdown]
# City Science is clearly the favourite. Where intervals overlap widely, one year's figures cannot rank the programmes.
# The intervals cover chance alone, and leave out changes in taste and errors in the model.
#
# ## 3. Ask what if
#
# A **market** is a demand model together with the schools' places and the number of students. Its **equilibrium** is
# the set of cutoffs at which no school is over capacity, and every school that turns students away is full. With $p_c$
# for a school's cutoff, $q_c$ for its places and $D_c(p)$ for its demand,
#
# $$
# p_c \ge 0, \qquad D_c(p) \le q_c, \qquad p_c \, (q_c - D_c(p)) = 0.
# $$
#
# `ao.solve` finds the equilibrium, and raises an error if its answer does not meet those conditions. The fitted market
# should give back the published marks.

# %%
market = fit.market()
today = ao.solve(market)

selective = published["Lowest mark"].dropna()
solved_marks = scores.to_marks(today.cutoffs)
print("Published marks reproduced:", (solved_marks[selective.index] == selective).all())

# %% [markdown]
# The obvious proposal is to give all six classes to the favourite. `market.replace` makes a changed copy of the market,
# and `ao.compare` sets the two equilibria side by side.

# %% alt="Cutoffs before and after. City Science's falls from 0.75 to 0.51, and nine others by about 0.07."
doubled = ao.solve(market.replace(capacity={"City Science": 150 + 6 * 25}))
change = ao.compare(today, doubled)

effects = pd.DataFrame(
    {
        "mark today": scores.to_marks(today.cutoffs),
        "mark after": scores.to_marks(doubled.cutoffs),
        "change in intake": change.by_school["demand_change"].round(),
    }
)
print(effects.astype(int))

ax = ao.plots.before_after(change)
ax.figure.savefig(OUTPUT / "what_if.png")

# %% [markdown]
# Only one programme grew, but every selective programme became easier to enter. Each loses pupils to City Science, and
# lowers its mark to fill up again. The chain ends at Valley Farming, which admits everyone already and so cannot
# replace those who leave. (Its "mark" is just the lowest in the score table.) The district as a whole gains the
# students who would otherwise have taken the outside option.
#
# To say whether students are better off we need a measure. **Welfare** is the average, over students, of the logarithm
# of the total γ that is open to them. It rises when a student can choose among more schools, or better-liked ones. A
# gain of 0.1 is worth as much as making all of everyone's options about 10% more attractive.

# %% alt="Gain in welfare by tenth of the scores. All gain but the bottom tenth and the top fifth."
print(f"Gain in welfare: {doubled.welfare - today.welfare:.3f}")

ax = ao.plots.gains_by_band(change)
ax.figure.savefig(OUTPUT / "who_gains.png")

# %% [markdown]
# Each bar is a tenth of the candidates, from the lowest scores to the highest. The best candidates gain nothing, since
# they could already go anywhere. Nor do the weakest, who still reach only Valley Farming.
#
# **How far to trust it.** A what-if holds every γ fixed, so it assumes that City Science is liked just as much at twice
# the size. In real markets, a school's own cutoff has moved [much less](../docs/forecasting.md) with its
# places than this model predicts. Read the fall in its mark as an upper estimate.
#
# ## 4. Optimise in Pyomo, with a side constraint
#
# The district says that no programme has room for more than three new classes, which rules that proposal out. Instead
# of trying others by hand, put the market in a Pyomo model.
#
# An `ao.EquilibriumBlock` is a Pyomo block that holds the equilibrium conditions. You give it each school's capacity as
# an expression in your own variables, which the manual calls **levers**. In return it has `cutoff[c]`, `demand[c]` and
# `welfare`, for use in any constraint or objective.

# %%
CLASS_SIZE = 25
programmes = list(market.schools)

m = pyo.ConcreteModel()
m.classes = pyo.Var(programmes, domain=pyo.NonNegativeIntegers, bounds=(0, 3), doc="New classes")
m.eq = ao.EquilibriumBlock()
m.eq.build(market, capacity={c: market.capacity[c] + CLASS_SIZE * m.classes[c] for c in programmes})
m.budget = pyo.Constraint(expr=sum(m.classes.values()) <= 6, doc="Classes that the district can pay for")
m.goal = pyo.Objective(expr=m.eq.welfare, sense=pyo.maximize, doc="students' welfare")


def new_classes(model):
    """The programmes that get classes in the loaded solution."""
    counts = {c: round(model.classes[c].value) for c in programmes}
    return {c: count for c, count in counts.items() if count > 0}


best = ao.solve(m)
print(new_classes(m))
print(f"Gain in welfare: {best.gain:.3f} ({best.optimum} optimum)")

# %% [markdown]
# Call `ao.solve(m)` where you would call a solver. It loads the answer into the model, after solving the market afresh
# with those classes and checking your constraints there. `"global"` means that it has proved that no other choice does
# better, to within 0.01% of the gain. Where it has no proof it says
# [`"local"` or `"feasible"`](../docs/policy.md#global-local-or-feasible).
#
# Nothing goes to the Valley. Suppose that the district has promised that a mark of 52 will be enough for Valley Health.
# That is a **side constraint**: a condition on the outcome of the market, which the levers must bring about. It is an
# ordinary Pyomo constraint on the block's cutoff.

# %%
m.promise = pyo.Constraint(
    expr=m.eq.cutoff["Valley Health"] <= scores.to_percentile(52),
    doc="A mark of 52 is enough for Valley Health",
)
promised = ao.solve(m)

print(new_classes(m))
print(f"Gain in welfare: {promised.gain:.3f} ({promised.optimum} optimum)")
print(f"The promise costs {1 - promised.gain / best.gain:.0%} of the gain.")
print(f"Lowest mark at Valley Health: {scores.to_marks(promised.cutoffs['Valley Health']):.0f}")

# %% [markdown]
# The promise moves two classes to Valley Health, and you can tell the district its price in welfare. The mark
# falls a little further than was promised, because classes come whole. A promise that no choice of classes can keep
# raises an `ao.SolveError`, which names the constraints in the way. [The policy page](../docs/policy.md) has the other
# levers, and quotas and reserved places.
#
# ## 5. Make a plan, and test it
#
# Questions about adding, moving or closing places are so common that `ao.planning` writes the Pyomo model for you. A
# `Question` states the goal and the limits, and its answer is a **plan**. This one is our model without the promise.

# %%
limits = {"add": 6 * CLASS_SIZE, "step": CLASS_SIZE, "max_add": 3 * CLASS_SIZE}
plan = ao.planning.best_plan(ao.planning.Question(market, "welfare", **limits))

changes = plan.to_frame().query("capacity_change > 0")
print(changes[["capacity_before", "capacity"]].astype(int))
print(f"Gain in welfare: {plan.gain:.3f} ({plan.optimum} optimum)")

# %% [markdown]
# Is six the right number? The **frontier** makes the plan afresh for other budgets.

# %% alt="Gain in welfare against new seats. It rises almost in a straight line, to 0.6 at 300."
frontier = ao.planning.frontier(plan, [0, 75, 150, 225, 300])
for seats, gain in frontier["gain"].items():
    print(f"{seats / CLASS_SIZE:2.0f} classes: a gain of {gain:.3f}")

ax = ao.plots.frontier(frontier)
ax.figure.savefig(OUTPUT / "frontier.png")

# %% [markdown]
# Each further class buys a little less, but even at twelve classes the gains have not levelled off. The model cannot
# say whether they are worth the money.
#
# **How far to trust it.** "Global" is a statement about the model, whose inputs are uncertain. Next year's cohort may
# be smaller or larger, and section 2 showed that γ is known only roughly. So change those inputs, plan again, and see
# which parts of the advice survive.

# %%
cases = {
    "as fitted": market,
    "10% fewer": market.replace(students=0.9 * market.students),
    "10% more": market.replace(students=1.1 * market.students),
    "Business up": market.replace(gamma={"City Business": 1.25 * fit.gamma["City Business"]}),
    "Science down": market.replace(gamma={"City Science": 0.75 * fit.gamma["City Science"]}),
}
classes = pd.DataFrame()
for name, case in cases.items():
    replanned = ao.planning.best_plan(ao.planning.Question(case, "welfare", **limits))
    classes[name] = replanned.to_frame()["capacity_change"] / CLASS_SIZE

print(classes[classes.any(axis="columns")].round().astype(int).to_string())

# %% [markdown]
# The table counts new classes. The last two cases make City Business a quarter more popular, and City Science a quarter
# less. The three classes at City Science survive every case, and so does the one at Harbour. The second class at City
# Languages is a closer call, and the district should be told so. To make one plan that serves several sizes of cohort,
# give the question [`cohorts`](../docs/plans.md).
#
# ## 6. Write the report
#
# `ao.report` writes a result for a reader who will not run the model. Given the score table it speaks in marks, and
# given the fit it says how well the model matches the figures. We write one for the plan, and one for the Pyomo model
# with the promise, in which each component's `doc` stands in for its name.

# %%
shared = {"fit": fit, "score_table": scores, "inputs": {"Source": "Synthetic figures, simulated for the tutorial"}}
ao.report(plan, OUTPUT / "plan.html", title="Six new classes", frontier=frontier, **shared)
ao.report(promised, OUTPUT / "promise.html", title="Six new classes, with the promise", model=m, **shared)
print("Open output/plan.html and output/promise.html in a browser.")

# %% [markdown]
# Each is a single page that opens with no network. It starts with the recommendation and its doubts, shows who gains,
# and lets the reader edit the places and see the marks respond. It calls welfare "choice", and counts it in points: a
# gain of $\ln 2$, which is like doubling everyone's options, is 100 points. A name that ends in `.xlsx` gives a
# workbook instead. This is the top of such a page, for another synthetic market.
#
# ![The top of a plan's report](../docs/plan_report.png)
#
# ## Where to go next
#
# | to | read |
# |---|---|
# | Do this from the command line | [Plans](../docs/plans.md) |
# | Use other levers, quotas or reserved places | [Policy](../docs/policy.md) |
# | Fit several years, and test the model on them | [Fitting](../docs/fitting.md) |
# | Predict next year's marks | [Forecasting](../docs/forecasting.md) |
# | Replace the logit by another model of demand | [Your own oracle](own_oracle.ipynb) |
# | Choose the solver and its options | [Your own solver](own_solver.ipynb) |
