"""The rows of a score table: single marks, ranges, and open bands."""

import math
import re
import unicodedata

_NUMBER = r"(-?\d+(?:\.\d+)?)\s*分?"
_RANGE = re.compile(rf"[\[(]?{_NUMBER}\s*(?:[-–—−~〜→;至到]|->|\.\.+|to|a|bis|,\s)\s*{_NUMBER}[\])\[]?")
_UPWARD = (
    re.compile(rf"(?:>=?|≥|over|above|more than|at least)\s*{_NUMBER}"),
    re.compile(rf"{_NUMBER}\s*(?:\+|(?:and|or|&) (?:above|over|more|higher|up)|及?以上|이상)"),
)
_DOWNWARD = (
    re.compile(rf"(?:<=?|≤|under|below|less than|up to|at most)\s*{_NUMBER}"),
    re.compile(rf"{_NUMBER}\s*(?:(?:and|or|&) (?:below|under|less|lower)|及?以下|未満|이하|미만)"),
)


def parse_band(mark: object) -> tuple[float, float] | None:
    """The lowest and highest mark in a row, infinite at an open end. None if it is no mark or band."""
    try:
        value = float(mark)  # type: ignore[arg-type]  # float itself decides what is a number
    except (TypeError, ValueError):
        return _parse_text(str(mark))
    return (value, value) if math.isfinite(value) else None


def _parse_text(band: str) -> tuple[float, float] | None:
    text = unicodedata.normalize("NFKC", band).strip().lower()
    # In a band, a comma before one or two digits is a decimal comma.
    text = re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", text)
    if found := _RANGE.fullmatch(text):
        lower, upper = sorted(map(float, found.groups()))
        return lower, upper
    for upward, downward in zip(_UPWARD, _DOWNWARD, strict=True):
        if found := upward.fullmatch(text):
            return float(found[1]), math.inf
        if found := downward.fullmatch(text):
            return -math.inf, float(found[1])
    return None
