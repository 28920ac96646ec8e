"""Answer a Question."""

import time
from bisect import bisect_left

import numpy as np

from ..errors import warn
from ..policy.results import Policy
from ..solving.entry import solve
from .choices import Choice
from .goals import Goal, with_seats
from .model import model_of, require_question
from .question import Question
from .results import Plan


def best_plan(
    question: Question, *, time_limit: float | None = None, progress: bool = False, prove: bool = False
) -> Plan:
    """The best plan that the optimiser finds, less any change that does nothing for the goal.

    Parameters
    ----------
    question : Question
    time_limit : float, optional
        Seconds for the search, after which the best plan so far is returned, with a warning.
    progress : bool
        Print the goal and its bound to standard error as they improve.
    prove : bool
        Search until the plan is proved to be the best. By default the effort is limited.

    Raises
    ------
    InputError
        If the limits leave a lever nothing to do.
    SolveError
        If no plan keeps to the limits and the market's rules.
    """
    require_question(question)
    question.require_room()
    for name in "add", "move":
        seats = getattr(question, name) or 0.0
        if not np.isclose(usable := question.steps(seats) * question.unit, seats):
            warn(
                f"--{name} {seats:.10g} is not a multiple of {question.unit:.10g}, so {usable:.10g} seats can be used."
            )
    return search(question, Goal(question), None, time_limit, progress, prove)


def search(
    question: Question, goal: Goal, start: Choice | None, time_limit: float | None, progress: bool, prove: bool = False
) -> Plan:
    started = time.perf_counter()
    choice = Choice.nothing(question)
    optimum = "global"
    bound: float | None = goal.today
    method = "no choice"
    if question.most_gained.any() or question.close:
        m = model_of(question, goal)
        if start is not None:
            start.load(m)
        policy = solve(m, time_limit=time_limit, progress=progress, optimum="global" if prove else "auto")
        assert isinstance(policy, Policy)
        choice = _without_idle_changes(Choice.read(question, m), goal)
        assert policy.optimum is not None  # the model has levers
        optimum, bound = policy.optimum, policy.bound
        method = policy.method + (f" on {policy.solver}" if policy.solver else "")
    market = question.main_market
    before, after = solve(market), solve(with_seats(market, choice.seats))
    objective, seconds = goal.value(choice.seats), time.perf_counter() - started
    return Plan(question, before, after, objective, goal.today, optimum, bound, method, seconds, choice, goal)


def _without_idle_changes(found: Choice, goal: Goal) -> Choice:
    """The optimiser is content with changes that do nothing, if the limits allow them. A ministry is not."""
    enough = goal.merit(found.seats) - goal.noise
    flat = goal.noise / found.question.unit
    choice, slopes = found, goal.slopes(found.seats)
    for taker in np.flatnonzero((found.steps > 0) & (slopes <= flat)).tolist():
        choice = _undone(choice, taker, None, goal, enough)

    slopes = goal.slopes(choice.seats)
    by_slope = np.argsort(slopes, kind="stable")
    for giver in by_slope[choice.steps[by_slope] < 0][::-1].tolist():
        # New seats that are left over serve first, and then those of schools that need them no more than this one.
        choice = choice.shifted(giver, min(-choice.steps[giver], choice.question.new_steps - choice.new_steps))
        for taker in by_slope[(choice.steps[by_slope] > 0) & (slopes[by_slope] <= slopes[giver] + flat)].tolist():
            choice = _undone(choice, taker, giver, goal, enough)
            if choice.steps[taker] or not choice.steps[giver]:
                break
    return choice if goal.merit(choice.seats) >= enough else found


def _undone(choice: Choice, taker: int, giver: int | None, goal: Goal, enough: float) -> Choice:
    """Take back as many of a school's new steps as it can do without, by bisection. They return to any `giver`."""

    def without(steps: int) -> Choice:
        fewer = choice.shifted(taker, -steps)
        return fewer if giver is None else fewer.shifted(giver, steps)

    most = int(choice.steps[taker] if giver is None else min(choice.steps[taker], -choice.steps[giver]))
    return without(bisect_left(range(1, most + 1), True, key=lambda steps: goal.merit(without(steps).seats) < enough))
