"""Fit, solve through Ipopt and cross-check the markets that ship with the library."""

import sys

import admissions_opt as ao

markets = {
    "Pallet Town (fictional, from the paper)": ao.datasets.pallet_town(),
    "A synthetic national market": ao.datasets.synthetic_market(),
}
for title, truth in markets.items():
    print(f"\n== {title}: {len(truth.schools)} schools ==")
    observed = ao.solve(truth)
    fit = ao.fit(observed.cutoffs, observed.demand, students=truth.students, method="nlp")
    error = (fit.gamma / (truth.oracle.gamma / truth.oracle.gamma.sum()) - 1).abs().max()
    print(f"γ fitted to cutoffs and enrolments by the inverse NLP is within {error:.0e} (relative) of the true γ.\n")

    market = fit.market(capacity=truth.capacity)
    print(ao.solve(market, method="ncp"), end="\n\n")

    table = ao.cross_check(market)
    print(table.drop(columns="note").to_string(float_format="{:.2g}".format))
    if error > 1e-6 or not table["solved"].all() or table["distance"].max() > 1e-8:
        sys.exit("The methods disagree.")
