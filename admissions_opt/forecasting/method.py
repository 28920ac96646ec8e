"""What is learnt from a market's own years, starting from what other markets taught."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import numpy as np

from .calibration import spread_of
from .learning import Lesson, learn_weights
from .past import Past
from .spread import ErrorScale, Outlook, Spread, predict
from .step import Step, Weights
from .years import PastYear

# How far a market may be expected to differ from the defaults.
_WEIGHTS_SD = np.array(Weights(pass_through=0.15, peers=0.15, earlier_years=0.15, newcomer=0.3, stranger=0.3))
# How many of the latest steps each is learnt from.
_YEARS_FOR_WEIGHTS = 4
_YEARS_FOR_ERRORS = 8


@dataclass(frozen=True)
class Defaults:
    """What other markets taught."""

    weights: Weights
    spread: Spread


@dataclass(frozen=True)
class Trial:
    """A past year, forecast from the years before it alone, and the spread of the errors that were then made."""

    lesson: Lesson
    outlook: Outlook
    spread: Spread


def shipped() -> Defaults:
    """The defaults, which `python -m benchmarks.forecast_study --write` makes."""
    text = resources.files(__package__).joinpath("defaults.json").read_text(encoding="utf-8")
    stored = json.loads(text)
    spread = Spread(ErrorScale(**stored["scale"]), tuple(stored["quantiles"]))
    return Defaults(Weights(**stored["weights"]), spread)


def walk(years: Sequence[PastYear]) -> tuple[list[Lesson], Past]:
    """Each step from one year to the next, and what is known after the last."""
    past = Past(years[0])
    lessons = []
    for year in years[1:]:
        step = Step(past, year.offer)
        lessons.append(Lesson(step, year))
        past = Past(year, earlier=(past, step.links))
    return lessons, past


def replay(lessons: Sequence[Lesson], defaults: Defaults) -> list[Trial]:
    """Forecast each year as it could have been forecast at the time."""
    trials: list[Trial] = []
    for lesson in lessons:
        prediction = predict(lesson.step, weights_after(trials, defaults))
        outlook = Outlook(prediction, spreads_after(trials, defaults))
        trials.append(Trial(lesson, outlook, spread_of(lesson, prediction, defaults.spread)))
    return trials


def weights_after(trials: Sequence[Trial], defaults: Defaults) -> Weights:
    lessons = [trial.lesson for trial in trials[-_YEARS_FOR_WEIGHTS:]]
    return learn_weights(lessons, defaults.weights, _WEIGHTS_SD)


def spreads_after(trials: Sequence[Trial], defaults: Defaults) -> list[Spread]:
    """The defaults count as one more year, since a few calm years do not rule out a rough one."""
    return [defaults.spread, *(trial.spread for trial in trials[-_YEARS_FOR_ERRORS:])]
