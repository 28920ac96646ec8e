"""Say in words where a fit misses the enrolments."""

import numpy as np
import pandas as pd

from ..errors import name_some
from ..labels import Array
from .diagnosis import head_count
from .observations import Year

NOTICEABLE = 0.01
_WORST_NAMED = 3


def note_on_misses(schools: pd.Index, years: list[Year], fitted: list[Array]) -> str | None:
    """None if every enrolment above 0 is met to within `NOTICEABLE`."""
    observed = np.array([year.demand for year in years])
    in_year, at_school = np.nonzero(observed)
    seen, found = observed[in_year, at_school], np.array(fitted)[in_year, at_school]
    errors = np.abs(found / seen - 1)
    missed = np.count_nonzero(errors > NOTICEABLE)
    if not missed:
        return None
    worst = [
        f"{years[in_year[k]].named(name_some(schools[[at_school[k]]]))} "
        f"({head_count(found[k], 4)} fitted, {head_count(seen[k])} observed)"
        for k in np.argsort(-errors, kind="stable")[: min(missed, _WORST_NAMED)]
    ]
    why = " One γ for each school must serve every year." if len(years) > 1 else ""
    return (
        f"The fit misses {missed:,} of {len(errors):,} enrolments by more than {NOTICEABLE:.0%}, and the median "
        f"enrolment by {np.median(errors):.1%}. The worst: {', '.join(worst)}.{why} The column fitted_demand has "
        "them all. Compare a what-if with the fitted market's own cutoffs, not with those observed."
    )
