"""Say why a policy is infeasible: which constraints conflict, and by how much."""

from typing import Any

import pyomo.environ as pyo

from ..errors import name_some
from ..modelling.levers import free_variables
from .problem import FEASIBLE, Candidate, Problem
from .rows import magnitude, shortfall

# A budget is a fact and a target is a wish, so the search gives way on targets first.
_WEIGHT_OF_LEVER_ROWS = 1e3


class Elastic:
    """Lets each of the analyst's constraints be missed, and makes the total miss the objective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows, self._variables = problem, problem.rows, problem.variables
        self._levers = [(lever, lever.value) for lever in problem.levers]
        self._objective = problem.ours.cost.expr, problem.weight, problem.reach
        problem.ours.elastic = part = pyo.Block()
        part.miss = pyo.Var(range(len(self._rows)), bounds=(0, None))
        part.rows = pyo.ConstraintList()
        self._stand_ins: list[list[Any]] = []
        total = []
        for row, miss in zip(self._rows, part.miss.values(), strict=True):
            size = magnitude(row)
            miss.value = abs(shortfall(row)) / size
            sides = [row.body - size * miss <= row.ub] if row.has_ub() else []
            sides += [row.body + size * miss >= row.lb] if row.has_lb() else []
            self._stand_ins.append([part.rows.add(side) for side in sides])
            on_outcome = any(variable in problem.outputs for variable in free_variables(row.body))
            total.append(miss if on_outcome else _WEIGHT_OF_LEVER_ROWS * miss)
            row.deactivate()
        # Among equally close policies, prefer the one that leaves the other levers alone.
        for lever, start in self._levers:
            if start in lever.bounds:
                total.append((1e-6 if start == lever.lb else -1e-6) * (lever - start) / problem.size(lever))
        problem.rows = list(part.rows.values())
        problem.variables = [*self._variables, *part.miss.values()]
        problem.ours.cost.expr, problem.weight, problem.reach = 100 * pyo.quicksum(total), 100.0, 100.0

    def remove(self) -> None:
        problem = self._problem
        problem.rows, problem.variables = self._rows, self._variables
        problem.ours.cost.expr, problem.weight, problem.reach = self._objective
        problem.ours.del_component("elastic")
        for row in self._rows:
            row.activate()

    def explain(self, closest: Candidate, proven: bool) -> str | None:
        """None if the closest policy misses nothing after all."""
        problem = self._problem
        problem.restore(closest)
        missed = [row for row in self._rows if abs(shortfall(row)) > FEASIBLE * magnitude(row)]
        if not missed:
            return None
        misses = [f"{problem.name(row)} by {abs(shortfall(row)):.6g}" for row in missed]
        holding = [
            problem.name(row)
            for row, sides in zip(self._rows, self._stand_ins, strict=True)
            if not any(row is other for other in missed) and any(self._binds(side, closest) for side in sides)
        ]
        at_bounds = [
            lever.name for lever, start in self._levers if start != lever.value and lever.value in lever.bounds
        ]
        opening = "The policy is infeasible." if proven else "A local search found no feasible policy."
        text = f"{opening} The closest one misses {'; '.join(misses[:8])}"
        text += f"; and {len(misses) - 8} more." if len(misses) > 8 else "."
        if holding:
            text += f" What stands in the way: {name_some(holding, 8)}."
        if at_bounds:
            text += f" Levers pushed to a bound: {name_some(at_bounds, 3)}."
        return f"{text} Relax one of these."

    @staticmethod
    def _binds(row: Any, closest: Candidate) -> bool:
        if row in closest.duals:
            return abs(closest.duals[row]) * magnitude(row) > 1e-5
        return abs(row.slack()) <= 1e-6 * magnitude(row)


def no_lever_advice(problem: Problem, row: Any) -> str:
    kinds = {variable.parent_component().local_name for variable in free_variables(row.body)}
    rules = {"cutoff": "CutoffBounds", "demand": "Quota", "group_demand": "Reserve", "group_cutoff": "Reserve"}
    rule = " or ".join(sorted({rules[kind] for kind in kinds if kind in rules}))
    as_rule = f"make it a rule with a price of its own, Market(..., rules=[{rule}(...)]), or " if rule else ""
    return (
        f"Constraint {problem.name(row)} is on a market with no lever, whose equilibrium nothing can move. "
        f"To give it force, {as_rule}pass a variable to build(): capacity={{...}} or gamma={{...}}."
    )
