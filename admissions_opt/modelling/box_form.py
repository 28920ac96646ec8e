"""Any of Pyomo's complementarity conditions in one form: lower ≤ body ≤ upper ⟂ force."""

from typing import NamedTuple

from pyomo.core.expr import is_fixed
from pyomo.mpec.complementarity import ComplementarityData

from ..backends.pyomo_internals import CanonicalSide, canonical_sides
from ..errors import InputError
from ..oracles.algebra import Term


class BoxForm(NamedTuple):
    """The force is 0 unless it holds the body up at `lower` (positive) or down at `upper` (negative).

    An equation has no force. A condition with one bound on each side has `lower` 0 and no `upper`.
    """

    lower: Term
    body: Term
    upper: Term | None
    force: Term | None


def box_form(condition: ComplementarityData) -> BoxForm:
    first, second = sorted(canonical_sides(condition), key=_open_ends)
    if len(first) == 2:
        return BoxForm(0.0, first[1] - first[0], 0.0, None)
    if _open_ends(first) + _open_ends(second) != 2:
        raise InputError(f"{condition.name} must have exactly two finite bounds.")
    if _open_ends(first) == 1:
        return BoxForm(0.0, _distance(first), None, _distance(second))
    lower, body, upper = first
    if not (is_fixed(lower) and is_fixed(upper)):
        raise InputError(f"The two bounds of {condition.name} must be numbers. Move its variables into the middle.")
    return BoxForm(lower, body, upper, second[1])


def _open_ends(side: CanonicalSide) -> int:
    return -1 if len(side) == 2 else (side[0] is None) + (side[2] is None)


def _distance(side: CanonicalSide) -> Term:
    lower, body, upper = side
    return upper - body if lower is None else body - lower
