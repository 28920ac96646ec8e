"""An oracle with one more school, which takes after some that it has."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..errors import InputError, name_some
from ..labels import Positions
from ..moves import PACKAGE
from .base import Oracle
from .catalogue import ORACLES, OracleEntry, OracleParameter
from .groups import Group, StudentGroups


def gamma_like(oracle: Oracle, models: Positions) -> float:
    """The geometric mean, since γ spans many orders of magnitude and a plain mean would be that of the largest."""
    return float(np.exp(np.log(np.asarray(oracle.gamma)[models]).mean()))


def require_gamma_to_decide(oracle: Oracle) -> None:
    """An assumption about γ says little where choices also follow something observed, such as first choices."""
    for each in [getattr(group, "oracle", group) for group in oracle.groups] or [oracle]:
        entry = _entry_of(each)
        if observed := [parameter.name for parameter in entry.parameters if parameter.is_observed] if entry else []:
            raise InputError(
                f"This market's model needs a new or merged school's {observed[0]}, which nobody has observed. "
                "Put your own figures in the market file or the oracle, or use a fit without them."
            )


def with_school(oracle: Oracle, name: Hashable, models: Positions) -> Oracle:
    """The new school comes last. Each of its parameters is the mean of those of the schools at `models`."""
    schools = oracle.schools.append(pd.Index([name]))
    if isinstance(oracle, StudentGroups):
        return StudentGroups(_group_with_school(group, name, models) for group in oracle.groups)
    kind = type(oracle)
    entry = _entry_of(oracle)
    if entry is None:
        raise InputError(
            f"A school cannot be added to a {kind.__name__}. Build the oracle again with the school in it."
        )
    if any(each.is_observed for each in entry.parameters):
        raise InputError(
            f"A school cannot be added to a {kind.__name__}, since nobody has yet put it first. Fit without first "
            "choices, or build the oracle again with the first choices that you expect."
        )
    arguments = {each.name: _extended(oracle, each, schools, models) for each in entry.parameters}
    arguments["gamma"] = pd.Series(np.append(np.asarray(oracle.gamma), gamma_like(oracle, models)), schools)
    return kind(**arguments | {"outside": getattr(oracle, "outside", 0.0)})


def _entry_of(oracle: Oracle) -> OracleEntry | None:
    """None for a user's own class, even one derived from ours."""
    kind = type(oracle)
    is_ours = kind.__module__.startswith(PACKAGE)
    return next((entry for entry in ORACLES if is_ours and entry.public_name == kind.__name__), None)


def _group_with_school(group: Group, name: Hashable, models: Positions) -> Group:
    bonus = np.append(group.bonus, group.bonus[models].mean())
    scores = pd.Series(group.below, group.knots)
    return Group(group.name, with_school(group.oracle, name, models), group.size, scores, bonus)


def _extended(oracle: Oracle, parameter: OracleParameter, schools: pd.Index, models: Positions) -> object:
    values = getattr(oracle, parameter.name)
    if values is None or parameter.kind == "number":
        return values
    theirs = values.iloc[models]
    if parameter.kind == "table":
        return pd.DataFrame(np.vstack([values, theirs.mean()]), schools, values.columns)
    if parameter.kind == "labels" and theirs.nunique() > 1:
        raise InputError(
            f"The schools that {schools[-1]!r} is like differ in their {parameter.column}: "
            f"{name_some(theirs.unique())}. Name schools that share one."
        )
    return pd.Series([*values, theirs.iloc[0] if parameter.kind == "labels" else theirs.mean()], schools)
