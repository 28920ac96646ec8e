"""What a plan on records can be asked to achieve. Each goal is an output of the MatchBlock, under the same name."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from ...discrete.match_result import Match
from ...errors import InputError
from ...expansion.match_block import MatchBlockData
from ...expansion.outcomes import MatchOutcome, members


@dataclass(frozen=True)
class MatchGoal:
    """The other fields mean what they do in a PlanGoal."""

    name: str
    sign: int
    column: str
    axis_label: str
    aim: str
    quantity: str
    group: Hashable = None

    @property
    def outcome(self) -> MatchOutcome:
        return MatchOutcome(self.name, self.group)

    def objective(self, block: MatchBlockData) -> pyo.Objective:
        output: VarData = dict(block.outputs())[self.outcome]
        return pyo.Objective(expr=output, sense=pyo.maximize if self.sign > 0 else pyo.minimize, doc=self.quantity)


MATCH_GOALS = {
    goal.name: goal
    for goal in (
        MatchGoal(
            "rank", -1, "mean_rank", "Mean rank", "place students as high on their lists as possible", "the mean rank"
        ),
        MatchGoal(
            "first",
            1,
            "first_choices",
            "Students at a first choice",
            "give as many students as possible their first choice",
            "the number of students at a first choice",
        ),
        MatchGoal(
            "placed",
            1,
            "students_placed",
            "Students with a place",
            "give as many students as possible a place",
            "the number of students with a place",
        ),
    )
}


def goal_on(match: Match, name: str, group: Hashable) -> MatchGoal:
    if name not in MATCH_GOALS:
        raise InputError(f"A plan on applications needs --goal rank, first or placed (goal=). It has no goal {name!r}.")
    goal = MATCH_GOALS[name]
    if group is None:
        return goal
    found = match.setup.applications
    # The command line gives every name as text.
    group = next((own for own in found.all_groups if str(own) == str(group)), group)
    if not members(found, group).any():
        raise InputError(f"The group {group!r} has no students. Choose another.")
    whose = f" in the group “{group}”"
    return replace(goal, group=group, aim=f"{goal.aim}, counting only those{whose}", quantity=goal.quantity + whose)
