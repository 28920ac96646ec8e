"""One year of a market, split into what is known beforehand and what came of it."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from ..labels import Array


@dataclass(frozen=True)
class Offer:
    """All that a forecast may know of its own year. Every school here has seats.

    `attributes` holds text, with "" for an unknown value. `formerly` is each school's label in the year before.
    """

    schools: pd.Index
    capacity: Array
    attributes: pd.DataFrame
    formerly: pd.Index
    students: float


@dataclass(frozen=True)
class Year:
    """An offer and its outcome. `demand` is NaN where enrolment is not known."""

    label: Hashable
    offer: Offer
    cutoffs: Array
    demand: Array
