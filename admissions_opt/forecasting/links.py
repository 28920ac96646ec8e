"""Which of a year's schools are schools of earlier years."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, name_some
from ..labels import Mask, Positions, counterparts, locate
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
    def is_known(self) -> Mask:
        return self.source >= 0

    @property
    def known_sources(self) -> Positions:
        return self.source[self.is_known]

    @property
    def is_continuing(self) -> Mask:
        return self.status == "continuing"


def link(known: pd.Index, before: Offer, offer: Offer) -> Links:
    """`known` lists the schools of `before`, then those seen only in earlier years."""
    by_former_label = np.where(offer.formerly != offer.schools, locate(offer.formerly, known), -1)
    # A table may repeat an old name in every year after the change.
    source = np.where(by_former_label < 0, counterparts(offer.schools, known), by_former_label)
    status = np.select([source < 0, source < len(before.schools)], ["new", "continuing"], "returning")
    if offer.attributes.shape[1]:
        twin = _only_twin(before, offer)
        twin_has_vanished = (twin >= 0) & ~np.isin(twin, source)
        is_renamed = (source < 0) & twin_has_vanished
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
    old = combined_attributes(before)
    new = combined_attributes(offer)
    alone = np.flatnonzero(~old.duplicated(keep=False) & (old != ""))
    place_among_alone = old[alone].get_indexer(new)
    # The place −1, for no match, picks the −1 that is appended.
    twin = np.append(alone, -1)[place_among_alone]
    return np.where(new.duplicated(keep=False), -1, twin)
