"""Which of a year's schools are schools of earlier years."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, name_some
from ..labels import Positions, counterparts, locate
from .peers import combined_attributes
from .years import Offer


@dataclass(frozen=True)
class Links:
    """`source` is a school's place among the known schools, or −1.

    `status` is "continuing", "renamed" (linked by its attributes), "returning" (after a gap) or "new".
    """

    source: Positions
    status: NDArray[np.str_]

    @property
    def is_known(self) -> NDArray[np.bool_]:
        return self.source >= 0

    @property
    def is_continuing(self) -> NDArray[np.bool_]:
        return self.status == "continuing"


def link(known: pd.Index, before: Offer, offer: Offer) -> Links:
    """`known` lists the schools of `before`, then those seen only in earlier years."""
    source = np.where(offer.formerly != offer.schools, locate(offer.formerly, known), -1)
    # A table may repeat an old name in every year after the change.
    source = np.where(source < 0, counterparts(offer.schools, known), source)
    status = np.select([source < 0, source < len(before.schools)], ["new", "continuing"], "returning")
    if offer.attributes.shape[1]:
        twin = _only_twin(before, offer)
        is_renamed = (source < 0) & (twin >= 0) & ~np.isin(twin, source)
        source = np.where(is_renamed, twin, source)
        status = np.where(is_renamed, "renamed", status)
    if not (source >= 0).any():
        raise InputError(
            f"None of the schools {name_some(offer.schools, 3)} is among those of the years before, such as "
            f"{name_some(known, 3)}. Label a school alike in every year, or give its old label in a column `formerly`."
        )
    return Links(source, status)


def _only_twin(before: Offer, offer: Offer) -> Positions:
    """The school of `before` with the same attributes, where they pick out exactly one school in each year."""
    old, new = combined_attributes(before), combined_attributes(offer)
    alone = np.flatnonzero(~old.duplicated(keep=False) & (old != ""))
    twin = np.append(alone, -1)[old[alone].get_indexer(new)]
    return np.where(new.duplicated(keep=False), -1, twin)
