"""Fit, solve through Ipopt and cross-check the markets that ship with the library."""

import sys

import admissions_opt as ao

markets = {
    "Pallet Town (fictional, from the paper)": ao.datasets.pallet_town(),
    "A synthetic market": ao.datasets.synthetic_market(200),
}
for title, truth in markets.items():
    print(f"\n== {title}: {len(truth.schools)} schools ==")
    # Publish the market's cutoffs and enrolments, and see whether a fit to them recovers its preferabilities γ.
    observed = ao.solve(truth)
    fit = ao.fit(observed.cutoffs, observed.demand, students=truth.students, method="nlp")
    true_gamma = truth.oracle.gamma / truth.oracle.gamma.sum()
    error = (fit.gamma / true_gamma - 1).abs().max()
    print(
        f"γ fitted to cutoffs and enrolments by a nonlinear program is within {error:.0e} (relative) of the true γ.\n"
    )

    market = fit.market(capacity=truth.capacity)
    print(ao.solve(market, method="ncp"), end="\n\n")

    # Solve it by every method that applies. `distance` is how far each one's cutoffs are from the first's.
    table = ao.cross_check(market)
    print(table.drop(columns="note").to_string(float_format="{:.2g}".format))
    if error > 1e-6 or not table["solved"].all() or table["distance"].max() > 1e-8:
        sys.exit("The methods disagree.")
