"""Numbers as a reader sees them: counts of students and seats, shares, amounts and points of choice."""

import math
from collections.abc import Callable

from .labels import Array
from .markets.conditions import TOLERANCE
from .oracles.base import Oracle
from .oracles.choice_model import chooser, first_choices_of

Format = Callable[[float], str]
# Below this many students, a fraction of one is worth showing.
_FEW_STUDENTS = 200
# A smaller gain in welfare is rounding.
_NO_GAIN = 1e-9


def counted(count: float, noun: str, plural: str = "") -> str:
    if round(count) != 1:
        noun = plural or f"{noun}s"
    return f"{count:,.0f} {noun}"


def with_noun(number: str, noun: str) -> str:
    """For a number that is already written: "1 seat", or "2.5 seats"."""
    return f"1 {noun}" if number == "1" else f"{number} {noun}s"


def percent(share: float) -> str:
    is_plain = abs(share) >= 0.01 or abs(share) < TOLERANCE
    return f"{100 * share:z,.1f}%" if is_plain else f"{significant(100 * share, 2)}%"


def significant(value: float, digits: int = 4) -> str:
    """Plain decimals where they fit, since not every reader knows scientific notation."""
    if not 1e-10 < abs(value) < 1e15:
        return f"{value:z.{digits}g}"
    # The nudge keeps a value that rounding has left just under a power of ten from getting a digit too many.
    exponent = math.floor(math.log10(abs(value)) + 1e-9)
    decimals = max(digits - 1 - exponent, 0)
    return f"{value:,.{decimals}f}"


def choice_points(welfare_gain: float) -> float:
    """Welfare is the mean logarithm of what is on offer to a student. In points, twice as much is 100."""
    return 0.0 if abs(welfare_gain) < _NO_GAIN else 100 * welfare_gain / math.log(2)


def meaning_of_points(oracle: Oracle) -> str:
    """What 100 points of choice are."""
    if first_choices_of(oracle) is None:
        return "Twice as many schools to choose from would be 100 points."
    if chooser(oracle).has_one_score():
        return "Twice as many schools to choose from would be 100 points, and a first choice is worth 100 more."
    return "Sparing every student one rejection by a very selective school would be 100 points."


def meaning_of_choice(oracle: Oracle) -> str:
    """What the reader's word for welfare stands for."""
    measure = "Choice counts the schools that would admit a student, each by how much students want it."
    if first_choices_of(oracle) is not None and not chooser(oracle).has_one_score():
        measure = "Choice falls with each rejection that a student meets, the more so at a selective school."
    return f"{measure} {meaning_of_points(oracle)}"


def points(count: float) -> str:
    return f"{count:z,.1f}" if abs(count) >= 1 or count == 0 else significant(count, 2)


def amount(value: float) -> str:
    """A number in a unit that we do not know, such as money."""
    text = significant(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def span(values: Array, form: Format) -> str:
    """The least and the most, or the one value."""
    least = form(values.min())
    most = form(values.max())
    return least if least == most else f"{least} to {most}"


def head_count(students: float) -> Format:
    """How to write a number of students or seats in a market of this size."""

    def form(count: float) -> str:
        if math.isinf(count):
            return "no limit"
        if students == 1:
            return percent(count)
        return f"{count:z,.0f}" if students >= _FEW_STUDENTS else f"{count:z,.2f}".removesuffix(".00")

    return form


def seat_count(students: float) -> Format:
    """Like `head_count`, but a part of a seat that a policy chose does not vanish."""
    whole = head_count(students)

    def form(count: float) -> str:
        if students == 1 or math.isinf(count):
            return whole(count)
        return f"{count:z,.1f}".removesuffix(".0")

    return form


def written_change(before: float, after: float, form: Format) -> float:
    """The difference between two counts or shares as they are written, so that a row adds up."""

    def written(value: float) -> float:
        text = form(value).replace(",", "")
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)

    return round(written(after) - written(before), 12)


def signed(form: Format) -> Format:
    """For a change. What rounds to nothing has no sign."""

    def with_sign(change: float) -> str:
        text = form(abs(change))
        if text == form(0.0):
            return text
        return f"+{text}" if change > 0 else f"−{text}"

    return with_sign


def people(count: float, students: float) -> str:
    """For a sentence: "87 students" or, in a market of shares, "2.8% of the students"."""
    text = head_count(students)(count)
    return f"{text} of the students" if students == 1 else with_noun(text, "student")


def seats(count: float, students: float) -> str:
    text = seat_count(students)(count)
    return f"seats for {text} of the students" if students == 1 else with_noun(text, "seat")
