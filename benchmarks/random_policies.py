"""Small synthetic policy models from a seed, each with a reference answer that uses only plain solves."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import admissions_opt as ao

ORACLES = (
    "single",
    "single",
    "single",
    "outside",
    "independent",
    "correlated",
    "lists",
    "mixed",
    "groups",
    "groups",
    "box",
)
_GRID = {0: 1, 1: 25, 2: 8}
_REFINED_STARTS = 2
_SMALLEST_STEP = 2e-5
_SLACK = 1e-9
_CURVE = [0.0, 0.4, 1.0], [0.0, 0.7, 1.0]


@dataclass(frozen=True)
class Verdict:
    """`fault` is empty, or says which promise was broken. `shortfall` is a share of the reference's gain."""

    seed: int
    outcome: str
    shortfall: float
    fault: str


class RandomPolicy:
    """Every formula here takes Pyomo variables or plain numbers alike. Continuous levers run from 0 to 1."""

    def __init__(self, seed: int, whole_only: bool = False) -> None:
        self.seed = seed
        self._rng = rng = np.random.default_rng(seed)
        self.size = int(rng.integers(3, 7))
        self.market = self._random_market()
        self.kinds = self._random_levers(whole_only)
        self.most = [{"classes": 3}.get(kind, 1) for kind in self.kinds]
        self.is_whole = [kind in ("classes", "closure") for kind in self.kinds]
        self._schools = rng.permutation(self.size).tolist() * 2
        self._prices = rng.uniform(0.5, 1.5, len(self.kinds)) / self.most
        self._budget = float(rng.uniform(0.3, 0.9) * (self._prices @ self.most))
        self._weights = rng.uniform(0.1, 1, self.size).tolist()
        self._signs = rng.choice([-1, 1], self.size).tolist()
        goals = ["cutoffs", "cutoffs", "mixed", "spread", "placed", "demand", "cost"]
        self.goal = str(rng.choice(goals + ["welfare"] * 2 * self.market.oracle.can("welfare")))
        self._charge = float(rng.choice([0, 0, 0.03]))
        extras = ["target", "either", "logic", "ordered set", "piecewise", "repeated", "sub-block"]
        self.extras = {extra for extra in extras if rng.random() < 0.25} | (
            {"target"} if self.goal == "cost" else set()
        )
        # Targets are drawn round what a random policy reaches, so some are out of reach.
        reached = self.outputs([rng.integers(most + 1) if whole else rng.random() for most, whole in self._ranges()])
        self._ceiling = reached.cutoff[self._schools[0]] + float(rng.uniform(-0.01, 0.03))
        self._floor = reached.demand[self._schools[1]] * float(rng.uniform(0.9, 1.02))

    def model(self) -> tuple[pyo.Block, list[pyo.Var]]:
        """The block to solve, and its levers."""
        self._root = root = pyo.ConcreteModel()
        root.x = pyo.Var(range(len(self.kinds)), bounds=lambda _, k: (0, self.most[k]))
        x = list(root.x.values())
        for variable, whole in zip(x, self.is_whole, strict=True):
            variable.domain = pyo.Integers if whole else pyo.Reals
        root.scenario = pyo.Block([1, 2])
        m = root.scenario[2] if "sub-block" in self.extras else root
        m.eq = ao.EquilibriumBlock()
        m.eq.build(self.market, **self._changes(x))
        m.spent = pyo.Var()
        m.curve_cost = pyo.Var(bounds=(0, 1))
        if "piecewise" in self.extras:
            points = [self.most[0] * point for point in _CURVE[0]]
            m.curve = pyo.Piecewise(m.curve_cost, x[0], pw_pts=points, f_rule=_CURVE[1], pw_constr_type="EQ")
        m.spending = pyo.Constraint(expr=m.spent == self._spending(x, m.curve_cost))
        if "repeated" in self.extras:
            m.again = pyo.Constraint(expr=2 * m.spent == 2 * self._spending(x, m.curve_cost))
        m.budget = pyo.Constraint(expr=m.spent <= self._budget)
        if "target" in self.extras:
            m.target = pyo.Constraint(expr=m.eq.cutoff[self._schools[0]] <= self._ceiling)
        if "either" in self.extras:
            m.either = Disjunction(expr=[[m.eq.demand[self._schools[1]] >= self._floor], [x[-1] >= self.most[-1] / 2]])
        if "logic" in self.extras:
            m.uses = Disjunction([0, 1], rule=lambda _, k: [[x[k] >= 0.3], [x[k] == 0]])
            m.first, m.second = (pyo.Reference(m.uses[k].disjuncts[0].indicator_var) for k in (0, 1))
            m.order = pyo.LogicalConstraint(expr=m.first[None].implies(m.second[None]))
        if "ordered set" in self.extras:
            m.one_of = pyo.SOSConstraint(rule=lambda _: [x[0], x[-1]], sos=1)
        m.goal = pyo.Objective(expr=self._cost(m.spent, m.eq))
        return m, x

    def outputs(self, x: Sequence[float]) -> SimpleNamespace:
        changes, market = self._changes([float(value) for value in x]), self.market
        oracle = market.oracle
        if "bonus" in changes:
            oracle = self._groups(changes["bonus"]["low"])
        levels = changes.get("levels", {})
        rules = [rule.at_level(levels[rule.name]) if rule.name in levels else rule for rule in market.rules]
        if "min_cutoff" in changes or "max_cutoff" in changes:
            rules.append(ao.CutoffBounds(changes.get("min_cutoff"), changes.get("max_cutoff")))
        seats, gamma, students = changes.get("capacity"), changes.get("gamma"), changes.get("students")
        result = ao.solve(market.replace(oracle=oracle, gamma=gamma, capacity=seats, students=students, rules=rules))
        return SimpleNamespace(
            cutoff=result.cutoffs.tolist(),
            demand=result.demand.tolist(),
            unassigned=result.unassigned,
            welfare=result.welfare if self.goal == "welfare" else 0.0,
        )

    def cost_at(self, x: Sequence[float], slack: float = _SLACK) -> float:
        """Infinite if the policy breaks a constraint by more than `slack`."""
        spent = self._spending(x, np.interp(x[0] / self.most[0], *_CURVE))
        is_used = [value > slack for value in x]
        breaks_logic = any(slack < value < 0.3 - slack for value in x[:2]) or (is_used[0] and not is_used[1])
        if spent > self._budget + slack or ("logic" in self.extras and breaks_logic):
            return np.inf
        if "ordered set" in self.extras and is_used[0] and is_used[-1]:
            return np.inf
        try:
            eq = self.outputs(x)
        except ao.AdmissionsError:
            return np.inf
        has_either = eq.demand[self._schools[1]] >= self._floor - 1000 * slack or x[-1] >= self.most[-1] / 2 - slack
        misses_target = eq.cutoff[self._schools[0]] > self._ceiling + slack
        if ("target" in self.extras and misses_target) or ("either" in self.extras and not has_either):
            return np.inf
        return self._cost(spent, eq)

    def reference(self) -> float:
        """Every choice of whole numbers on a grid of the other levers, and then a pattern search from the best."""
        continuous = [k for k, whole in enumerate(self.is_whole) if not whole]
        points = _GRID[len(continuous)]
        axes = [range(most + 1) if whole else np.linspace(0, 1, points) for most, whole in self._ranges()]
        grid = sorted((self.cost_at(x), x) for x in product(*axes))
        found = [self._refined(cost, x, continuous, 1 / points) for cost, x in grid[:_REFINED_STARTS] if cost < np.inf]
        return min(found, default=np.inf)

    def _refined(self, cost: float, start: Sequence[float], continuous: list[int], step: float) -> float:
        x = np.array(start, dtype=float)
        directions = [np.array(way) for way in product((-1, 0, 1), repeat=len(continuous)) if any(way)]
        while directions and step > _SMALLEST_STEP:
            for direction in directions:
                other = x.copy()
                other[continuous] = np.clip(x[continuous] + step * direction, 0, 1)
                if not np.array_equal(other, x) and (value := self.cost_at(other)) < cost - 1e-11:
                    x, cost = other, value
                    break
            else:
                step /= 4
        return cost

    def _ranges(self) -> list[tuple[int, bool]]:
        return list(zip(self.most, self.is_whole, strict=True))

    def _spending(self, x: Sequence, curve: object) -> object:
        first = curve * self.most[0] if "piecewise" in self.extras else x[0]
        return sum(price * amount for price, amount in zip(self._prices.tolist(), [first, *x[1:]], strict=True))

    def _cost(self, spent: object, eq: object) -> object:
        schools, weights = range(self.size), self._weights
        goals: dict[str, Callable[[], object]] = {
            "cutoffs": lambda: sum(weights[c] * eq.cutoff[c] for c in schools),
            "mixed": lambda: sum(self._signs[c] * weights[c] * eq.cutoff[c] for c in schools),
            "spread": lambda: sum((eq.cutoff[c] - eq.cutoff[c - 1]) ** 2 for c in schools[1:]),
            "placed": lambda: eq.unassigned,
            "demand": lambda: sum(self._signs[c] * weights[c] * eq.demand[c] for c in schools) / 1000,
            "welfare": lambda: -eq.welfare,
            "cost": lambda: spent,
        }
        return goals[self.goal]() + self._charge * spent

    def _changes(self, x: Sequence) -> dict:
        """The keywords of `build`."""
        seats, changes = self.market.capacity, {}
        for kind, c, amount in zip(self.kinds, self._schools, x, strict=False):
            if kind in ("seats", "classes", "closure"):
                new = {"seats": seats[c] + 200 * amount, "classes": seats[c] + 50 * amount}
                changes.setdefault("capacity", {})[c] = new.get(kind, seats[c] * (1 - amount))
            elif kind == "gamma":
                changes.setdefault("gamma", {})[c] = self.market.oracle.gamma[c] * pyo.exp(2 * amount)
            elif kind in ("quota", "reserve"):
                changes.setdefault("levels", {})[kind] = 100 + 300 * amount if kind == "quota" else 0.6 * amount
            else:
                changes[kind] = {
                    "students": 1000 - 300 * amount,
                    "bonus": {"low": 0.2 * amount},
                    "min_cutoff": {c: 0.7 * amount},
                    "max_cutoff": {c: 1 - 0.25 * amount},
                }[kind]
        return changes

    def _groups(self, bonus: float) -> ao.Oracle:
        low = ao.Group("low", ao.SingleScoreMNL(self._other_gamma), 0.35, scores={0.5: 0.7}, bonus=bonus)
        return ao.StudentGroups([low, ao.Group("high", ao.SingleScoreMNL(self._gamma), 0.65)])

    def _random_market(self) -> ao.Market:
        rng, size = self._rng, self.size
        self._gamma, self._other_gamma = gamma, other = np.exp(rng.normal(0, rng.choice([0.5, 1, 3]), (2, size)))
        lists = [rng.permutation(size).tolist() for _ in range(5)]
        self.oracle = str(rng.choice(ORACLES))
        if self.oracle == "correlated" and self.seed % 4:
            self.oracle = "independent"  # correlated scores take ten times as long, so they are drawn less often
        oracle = {
            "single": lambda: ao.SingleScoreMNL(gamma),
            "outside": lambda: ao.SingleScoreMNL(gamma, outside=float(np.median(gamma)) / 2),
            "independent": lambda: ao.IndependentScoreMNL(gamma),
            "correlated": lambda: ao.CorrelatedScoreMNL(gamma, 0.3),
            "lists": lambda: ao.PreferenceLists(lists, rng.uniform(0.5, 1, 5), scores="single"),
            "mixed": lambda: ao.Mixture([ao.SingleScoreMNL(gamma), ao.SingleScoreMNL(other)]),
            "groups": lambda: self._groups(0.0),
            "box": lambda: ao.FunctionOracle(ao.IndependentScoreMNL(gamma, outside=gamma.min()).evaluate, size),
        }[self.oracle]()
        seats = rng.uniform(0.5, 1.5, size) * rng.uniform(600, 1100) / size
        rules: list = []
        if rng.random() < 0.25:
            rules.append(ao.Quota([0, 1], float(0.8 * seats[:2].sum()), name="quota"))
        if rng.random() < 0.15:
            rules.append(ao.CutoffBounds(lower={size - 1: float(rng.uniform(0.1, 0.5))}))
        if self.oracle == "groups" and rng.random() < 0.7:
            rules.append(ao.Reserve("low", share=0.3, schools=[int(gamma.argmax())], name="reserve"))
        return ao.Market(oracle, seats, 1000, rules)

    def _random_levers(self, whole_only: bool) -> list[str]:
        rng = self._rng
        whole = 3 if whole_only else int(rng.choice([0, 0, 1, 2, 3]))
        kinds = rng.choice(["classes", "classes", "closure"], whole).tolist()
        rare = ["students", "min_cutoff", "max_cutoff", *(rule.name for rule in self.market.rules if rule.name)]
        rare += ["bonus"] * (self.oracle == "groups") + ["gamma"] * 2 * (self.market.oracle.gamma is not None)
        count = [2, 1, 1, 0][whole]
        return kinds + rng.choice(["seats"] * 6 + rare, count, replace=False).tolist()


def judged(policy: RandomPolicy, **keywords: object) -> Verdict:
    with warnings.catch_warnings(record=True, action="always", category=ao.AdmissionsWarning) as caught:
        best = policy.reference()
        model, levers = policy.model()
        try:
            result = ao.solve(model, **keywords)
        except ao.SolveError as error:
            is_claimed = str(error).startswith("The policy is infeasible")
            fault = "false infeasible" if is_claimed and best < np.inf else ""
            return Verdict(
                policy.seed, "infeasible" if is_claimed else "none found", np.inf if best < np.inf else 0.0, fault
            )
        true_cost = policy.cost_at([lever.value for lever in levers], slack=1e-6)
    if any("not unique" in str(warning.message) for warning in caught):
        # The reference may stand at another equilibrium, so it can confirm nothing. That counts as a miss.
        return Verdict(policy.seed, "not unique", np.inf, "")
    gain = abs(result.objective + result.gain - min(best, result.objective))
    excess = max(result.objective - best - 1e-7, 0.0)
    faults = {
        "not feasible, or not its objective": not abs(true_cost - result.objective) <= 1e-6,
        "false global": result.optimum == "global" and excess > 1e-4 * gain,
        "bound cuts off the optimum": result.bound is not None and result.bound > best + 1e-7,
    }
    shortfall = excess / gain if excess else 0.0
    return Verdict(policy.seed, result.optimum, shortfall, "; ".join(name for name, found in faults.items() if found))
