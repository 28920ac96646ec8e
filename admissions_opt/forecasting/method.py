"""What is learnt from a market's own years, starting from what other markets taught."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import numpy as np

from .learning import Lesson, learn_weights
from .past import Past
from .spread import (
    PROBABILITIES,
    Outlook,
    Prediction,
    Scale,
    Spread,
    centred,
    errors_of,
    learn_quantiles,
    learn_scale,
    predict,
)
from .step import Step, Weights
from .years import Year

# How far a market may be expected to differ from the defaults.
_WEIGHTS_SD = np.array(Weights(0.15, 0.15, 0.15, 0.3, 0.3))
_SCALE_SD = np.array(Scale(0.3, 0.1, 0.1, 0.3, 0.3, 0.3))
_YEARS_FOR_WEIGHTS = 4
_YEARS_FOR_ERRORS = 8
# A year's own quantile counts as much as the default once this many of its errors lie beyond it.
_ERRORS_IN_A_TAIL = 20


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
    stored = json.loads(resources.files(__package__).joinpath("defaults.json").read_text(encoding="utf-8"))
    return Defaults(Weights(**stored["weights"]), Spread(Scale(**stored["scale"]), tuple(stored["quantiles"])))


def walk(years: Sequence[Year]) -> tuple[list[Lesson], Past]:
    """Each step from one year to the next, and what is known after the last."""
    past, lessons = Past(years[0]), []
    for year in years[1:]:
        step = Step(past, year.offer)
        lessons.append(Lesson(step, year))
        past = Past(year, (past, step.links))
    return lessons, past


def replay(lessons: Sequence[Lesson], defaults: Defaults) -> list[Trial]:
    """Forecast each year as it could have been forecast at the time."""
    trials: list[Trial] = []
    for lesson in lessons:
        prediction = predict(lesson.step, weights_after(trials, defaults))
        outlook = Outlook(prediction, spreads_after(trials, defaults))
        trials.append(Trial(lesson, outlook, _spread_of(lesson, prediction, defaults.spread)))
    return trials


def weights_after(trials: Sequence[Trial], defaults: Defaults) -> Weights:
    return learn_weights([trial.lesson for trial in trials[-_YEARS_FOR_WEIGHTS:]], defaults.weights, _WEIGHTS_SD)


def spreads_after(trials: Sequence[Trial], defaults: Defaults) -> list[Spread]:
    """The defaults count as one more year, since a few calm years do not rule out a rough one."""
    return [defaults.spread, *(trial.spread for trial in trials[-_YEARS_FOR_ERRORS:])]


def _spread_of(lesson: Lesson, prediction: Prediction, default: Spread) -> Spread:
    errors = errors_of([lesson], [prediction])
    scale = Scale(*learn_scale(errors, np.array(default.scale), _SCALE_SD).tolist())
    own, prior = learn_quantiles(errors, scale), np.array(default.quantiles)
    beyond = len(errors.values) * np.minimum(PROBABILITIES, 1 - PROBABILITIES)
    trust = beyond / (beyond + _ERRORS_IN_A_TAIL)
    return Spread(scale, centred(np.where(np.isnan(own), prior, trust * own + (1 - trust) * prior)))
