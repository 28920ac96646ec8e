"""What a report says of its model of choice, and of how that model did against real applications."""

from functools import cache
from importlib import resources

import pandas as pd

from ...forecasting.method import shipped
from ...oracles.base import Oracle
from ...oracles.choice_model import chooser
from ...prose import meaning_of_points

# Scores within this of 1 need no caution.
_NEAR = 0.15


@cache
def what_if_scores() -> pd.DataFrame:
    """Medians and ranges, by markets, kind of scores and model."""
    with resources.files(__package__).joinpath("what_if_scores.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=[0, 1, 2])


@cache
def pass_through() -> str:
    """How far a school's own cutoff has moved with its seats from year to year, beside a fixed γ's prediction."""
    share = shipped().weights.pass_through
    return (
        f"From year to year in real markets, a school's own cutoff has moved about {share:.0%} as much with its seats "
        "as logit choice says."
    )


def model_name(oracle: Oracle) -> str | None:
    """The oracle's row in the table. None if it has no γ, as with application records."""
    oracle = chooser(oracle)
    if oracle.gamma is None:
        return None
    if (areas := getattr(oracle, "areas", None)) is not None:
        return "first choices, areas" if areas.nunique() > 1 else "first choices"
    return "nested" if getattr(oracle, "nesting", 0) else "logit"


def caution_on_counts(oracle: Oracle) -> str | None:
    """For the number newly placed, and the students that other schools lose."""
    name = model_name(oracle)
    if name is None:
        return None
    # The other markets were used to choose the form of the first-choice model, and would flatter it.
    table = what_if_scores().loc["Chile, held out"]
    scores = "single" if name == "nested" or chooser(oracle).has_one_score() else "independent"
    own = table.loc[scores, name]
    found = f"{own['newly_placed']:.0%} of the students who were newly placed (from {own['newly_placed_low']:.0%} to "
    found += f"{own['newly_placed_high']:.0%}, by market)"
    elsewhere = (
        f"its error in other schools' enrolment was {own['other_schools']:.1f} times that of expecting no change"
    )
    tested = (
        f"When seats were added to real applications in Chile, this kind of model counted {found}, and {elsewhere}."
    )
    if own["newly_placed"] < 1 - _NEAR:
        better = table.loc[scores, "first choices, areas"]["newly_placed"]
        return (
            f"Do not rely on the number who gain or lose a place, nor on which other schools lose students. {tested} "
            f"With each school's first choices and area (fit --first-choices) the count was {better:.0%}. "
            "With the applications themselves (plan --applications), no model of choice is needed."
        )
    advice = "Giving each school's area (fit --area) lowers that error."
    if name.endswith("areas"):
        advice = "The areas there were drawn from the applications themselves, so real towns may do less well."
    return f"Read the changes at single other schools as rough. {tested} {advice}"


def choice_assumption(oracle: Oracle) -> str:
    name = model_name(oracle) or ""
    fixed = "it does not respond to class size or to who else enrols."
    if name.startswith("first choices"):
        where = " in the same area" if name.endswith("areas") else ""
        return (
            "Each school keeps its share of first choices, whatever its seats or cutoff, and a student's first choice "
            f"does not depend on her score. If it rejects her, she chooses among the schools{where} that admit her, "
            f"or gives up, in proportion to each one's preferability (γ). So γ concerns later choices only, and "
            f"{fixed} Points of choice are not those of plain logit. {meaning_of_points(oracle)}"
        )
    if name == "nested":
        return (
            "Students choose among the schools that admit them by each one's preferability (γ), and tend to move "
            f"between schools of the same nest. How far is set by the nesting, {vars(chooser(oracle))['nesting']:g}, "
            f"which is an assumption: one year's figures fit any value equally well. As for γ, {fixed}"
        )
    return (
        "Students choose among the schools that admit them in proportion to each one's preferability (γ). "
        f"Distance, fees and subject count only through it, and {fixed}"
    )
