"""A new demand oracle: each student applies to her favourite school, and then to one safety school."""

import numpy as np
import pandas as pd

import admissions_opt as ao


class FavouriteThenSafety(ao.Oracle):
    def __init__(self, favourite_shares, safety):
        self.schools = favourite_shares.index
        self.shares = favourite_shares.to_numpy()
        self.is_safety = self.schools == safety

    def evaluate(self, cutoffs):
        rejected = (self.shares * cutoffs)[~self.is_safety].sum()
        return (1 - cutoffs) * (self.shares + np.where(self.is_safety, rejected, 0))


oracle = FavouriteThenSafety(pd.Series({"North": 0.5, "South": 0.4, "Town": 0.1}), safety="Town")
print("Faults:", ao.check_oracle(oracle))
market = ao.Market(oracle, {"North": 200, "South": 300, "Town": 400}, students=1000)
print(ao.solve(market, method="ncp"))
print(ao.cross_check(market).to_string())
