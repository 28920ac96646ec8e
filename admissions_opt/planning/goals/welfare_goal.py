"""The goal "welfare": the widest choice of schools."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import prose
from ...errors import InputError
from ...labels import Array
from ...markets.equilibrium import Equilibrium
from ...markets.subgroups import SubgroupMeasure
from ...modelling.equilibrium_block import EquilibriumBlockData
from ...oracles.algebra import Term
from .goal import Display, Narrator, seat_gradient
from .subgroup_goal import SubgroupGoal, subgroup_gradient, subgroup_value


@dataclass(frozen=True, eq=False)
class WelfareGoal(SubgroupGoal):
    sign = 1
    column = "welfare_gain"
    axis_label = "Gain in welfare (mean log-sum)"
    is_relative = True

    def __post_init__(self) -> None:
        if not self.market.oracle.can("welfare"):
            raise InputError(f"{type(self.market.oracle).__name__} has no welfare measure. Choose another goal.")
        _ = self._subgroup  # reading it checks the arguments

    @cached_property
    def _subgroup(self) -> SubgroupMeasure:
        return self.subgroup("welfare")

    def measure(self, result: Equilibrium) -> float:
        return result.welfare if self.is_for_everyone else subgroup_value(self._subgroup, result)

    def term(self, block: EquilibriumBlockData) -> Term:
        return block.welfare if self.is_for_everyone else block.welfare_of(self.group, self.band)

    def gradient(self, result: Equilibrium) -> Array:
        if self.is_for_everyone:
            return seat_gradient(result, {"welfare": np.ones(1)})
        return subgroup_gradient(self._subgroup, result)

    @property
    def aim(self) -> str:
        return f"give students{self.among} the best choice of schools"

    @property
    def quantity(self) -> str:
        return f"the gain in the welfare of students{self.among}" if self.among else "the gain in students' welfare"

    @property
    def display(self) -> Display:
        heading = f"Change in choice{self.among and ' for students' + self.among}, in points"
        meaning = prose.meaning_of_choice(self.market.oracle)
        return Display(heading, prose.signed(prose.points), meaning, prose.choice_points)

    def gain_phrase(self, gain: float) -> str:
        points = prose.points(prose.choice_points(gain))
        if self.among:
            return f"improve the choice of students{self.among} by {points} points"
        return f"improve the average student's choice by {points} points"

    def outcome(self, before: float, after: float, narrator: Narrator) -> str:
        points = prose.choice_points(after - before)
        change = f"{'improves' if points > 0 else 'worsens'} by {prose.points(abs(points))} points"
        return f"For the average student{self.among}, choice {change if points else 'stays as it is'}."
