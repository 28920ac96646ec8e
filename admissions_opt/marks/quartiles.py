"""The paper's estimate of cutoffs from the quartiles of each class's test scores."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError, name_some, warn
from ..labels import reject
from .score_table import ScoreTable
from .values import Values


@dataclass(frozen=True)
class Quartiles:
    """The columns that hold one test's 25th and 75th percentile marks, and that test's score table.

    `submitted` is the column of how many students sent the test. Tests that name the same column are
    sections of one exam, and share its weight equally.
    """

    lower: str
    upper: str
    table: ScoreTable
    submitted: str | None = None


def from_quartiles(schools: pd.DataFrame, tests: Iterable[Quartiles]) -> pd.Series:
    """Estimate each row's cutoff, supposing that its class is spread evenly over the percentiles above it.

    Rows that lack a value are left out, with a warning.
    """
    listed = [tests] if isinstance(tests, Quartiles) else list(tests)
    if not isinstance(schools, pd.DataFrame) or not listed or not all(isinstance(t, Quartiles) for t in listed):
        raise InputError("from_quartiles takes a DataFrame and a list of Quartiles(lower, upper, table, submitted).")
    sections = Counter(test.submitted for test in listed)
    if None in sections and len(sections) > 1:
        raise InputError("Some tests have submitted= and others do not. Give it for all or for none.")
    needed = list(
        dict.fromkeys(c for test in listed for c in (test.lower, test.upper, test.submitted) if c is not None)
    )
    if absent := [column for column in needed if column not in schools]:
        raise InputError(f"There is no column {name_some(absent)}. The columns are {name_some(schools.columns, 20)}.")
    data = pd.DataFrame({column: Values(schools[column], repr(column)).numbers for column in needed}, schools.index)
    weights = [column for column in sections if column is not None]
    reject((data[weights] < 0).any(axis=1).to_numpy(), data.index, "The number submitted is negative", "Correct it.")
    usable = (data.notna().all(axis=1) & (data[weights].sum(axis=1) > 0 if weights else True)).to_numpy()
    if not usable.any():
        raise InputError("No row has every quartile and a test that anyone submitted. Use fewer tests.")
    if not usable.all():
        warn(
            f"Left out {(~usable).sum():,} of {len(data):,} rows, which lack a quartile or the number who "
            f"submitted a test: {name_some(data.index[~usable])}."
        )
    data = data[usable]
    estimates = [_estimate(data, test) for test in listed]
    shares = [(data[t.submitted] if weights else np.ones(len(data))) / sections[t.submitted] for t in listed]
    return pd.Series(np.average(estimates, axis=0, weights=shares), data.index, name="cutoff")


def _estimate(data: pd.DataFrame, test: Quartiles) -> pd.Series:
    crossed = (data[test.lower] > data[test.upper]).to_numpy()
    reject(crossed, data.index, f"{test.lower!r} is above {test.upper!r}", "Give the 25th percentile first.")
    # If a quarter of the class is in the top x of all candidates, the whole class is in the top 4x.
    implied = [
        (1 - (1 - test.table.to_percentile(data[column])) / above).clip(lower=0)
        for column, above in ((test.lower, 0.75), (test.upper, 0.25))
    ]
    return (implied[0] + implied[1]) / 2
