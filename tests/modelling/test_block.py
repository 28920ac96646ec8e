import io
import pickle
import pydoc
import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import identify_variables
from pyomo.mpec import Complementarity

import admissions_opt as ao
from tests.zoo import CAPACITY, GAMMA, ORACLES, groups

PALLET = ao.datasets.pallet_town()
CUTOFFS = [0.2, 0.3, 0.4, 0.6]


def model_of(market, **keywords):
    m = pyo.ConcreteModel()
    m.eq = ao.EquilibriumBlock()
    m.eq.build(market, **keywords)
    return m


def cutoffs(m):
    return [variable.value for variable in m.eq.cutoff.values()]


def structure(m):
    rows = [(row.name, str(row.expr), row.active) for row in m.component_data_objects(pyo.Constraint)]
    variables = [(v.name, v.bounds, v.fixed) for v in m.component_data_objects(pyo.Var)]
    return rows, variables, [(id(component), component.active) for component in m.component_objects()]


def worst_violation(m):
    rows = [-row.slack() for row in m.component_data_objects(pyo.Constraint, active=True)]
    for pair in m.component_data_objects(Complementarity):
        gaps = [pyo.value(side.args[1] - side.args[0]) for side in pair._args]
        rows.append(abs(min(gaps)))
    return max(rows)


@pytest.mark.parametrize("method", ["auto", "ncp"])
def test_solving_changes_values_only(method):
    m = model_of(PALLET)
    before = structure(m)
    assert worst_violation(m) > 0.1
    for _ in range(2):
        result = ao.solve(m, method)
        assert structure(m) == before
        assert cutoffs(m) == pytest.approx(CUTOFFS) and result.cutoffs.tolist() == pytest.approx(CUTOFFS)
    assert worst_violation(m) < 1e-9
    assert list(m.eq.conditions.clearing) == ["A", "B", "C", "D"]
    assert m.eq.conditions.clearing.ctype is Complementarity


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_solve_on_their_own(copy):
    m = pyo.ConcreteModel()
    m.seats = pyo.Param(initialize=0.2, mutable=True)
    m.eq = ao.EquilibriumBlock()
    m.eq.build(PALLET, capacity={"D": m.seats})
    ao.solve(m)
    other = copy(m)
    other.seats = 0.9
    ao.solve(other, "ncp")
    assert cutoffs(other) == pytest.approx(ao.solve(PALLET.replace(capacity={"D": 0.9})).cutoffs.tolist())
    assert cutoffs(m) == pytest.approx(CUTOFFS)
    assert worst_violation(other) < 1e-9


def test_help_opens_with_our_own_description_and_shows_build():
    text = pydoc.render_doc(ao.EquilibriumBlock, renderer=pydoc.plaintext)
    ours = text[: text.index("inherited from pyomo")]
    assert "admissions market" in "".join(ours.splitlines()[:8])
    assert "build(" in ours and "Put a market in the block" in ours
    assert ao.EquilibriumBlock().__doc__ == ao.EquilibriumBlock([1, 2]).__doc__ == ao.EquilibriumBlock.__doc__


def test_an_indexed_block_is_built_member_by_member():
    m = pyo.ConcreteModel()
    m.eq = ao.EquilibriumBlock([2030, 2031])
    with pytest.raises(ao.InputError, match=r"eq\[index\]\.build"):
        m.eq.build(PALLET)
    for block in m.eq.values():
        block.build(PALLET)
    copy = pickle.loads(pickle.dumps(m.clone()))
    ao.solve(copy)
    assert [copy.eq[year].cutoff["D"].value for year in copy.eq] == pytest.approx([0.6, 0.6])


def test_size_grows_in_proportion_to_the_schools():
    def terms(schools):
        m = model_of(ao.datasets.synthetic_market(schools))
        return sum(len(list(identify_variables(row.body))) for row in m.component_data_objects(pyo.Constraint))

    assert terms(500) < 10.5 * terms(50)


def test_labels_may_be_tuples():
    labels = pd.MultiIndex.from_tuples([("01", "x"), ("01", "y"), ("02", "x"), ("02", "y")])
    m = model_of(ao.Market(ao.SingleScoreMNL(GAMMA.set_axis(labels)), PALLET.shares))
    ao.solve(m, "ncp")
    assert m.eq.cutoff["02", "y"].value == pytest.approx(0.6)


ALGEBRAIC = {name: ao.Market(oracle, CAPACITY) for name, oracle in ORACLES.items() if oracle.can("formulate")}
del ALGEBRAIC["correlated"]
# A double integral takes thousands of terms for each school.
ALGEBRAIC["correlated, outside"] = ao.Market(ao.CorrelatedScoreMNL(GAMMA[:2], 0.1, outside=1.5), CAPACITY[:2])


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ALGEBRAIC)
def test_the_algebraic_form_holds_at_the_equilibrium(name, exact):
    market = ALGEBRAIC[name]
    m = model_of(market, exact=exact)
    if market.oracle.can("formulate_welfare"):
        assert m.eq.welfare.value is not None
    if market.oracle.can("formulate_appeal") and not name.startswith("correlated"):
        assert m.eq.appeal["A"].value is not None
    ao.solve(m)
    assert not m.eq.form.is_tangent
    assert worst_violation(m) < 1e-9


def test_rules_hold_in_the_block():
    rules = [ao.Quota(["C", "D"], 0.3), ao.Reserve("minority", share=0.5, hard=True), ao.CutoffBounds(0.1, {"B": 0.3})]
    m = model_of(ao.Market(groups(), PALLET.capacity, rules=rules))
    result = ao.solve(m)
    assert worst_violation(m) < 1e-9
    assert m.eq.price["Quota 1"].value == pytest.approx(result.rules["price"][0])
    assert m.eq.group_demand["minority", "D"].value == pytest.approx(result.group_demand.loc["D", "minority"])


def test_solver_factory():
    m = model_of(PALLET)
    results = pyo.SolverFactory("admissions").solve(m, method="ncp")
    pyo.assert_optimal_termination(results)
    assert cutoffs(m) == pytest.approx(CUTOFFS) and results.answer.method == "ncp"
    results.write(ostream=io.StringIO())


@pytest.mark.parametrize("imports", ["admissions_opt, pyomo.environ as pyo", "pyomo.environ as pyo, admissions_opt"])
def test_the_solver_is_registered_in_either_order_of_import(imports):
    code = f"import {imports}; print(pyo.SolverFactory('admissions').available())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "True\n"


@pytest.mark.parametrize(
    ("reformulation", "solver"),
    [
        ("scholtes", "ipopt_casadi"),
        ("penalty", "ipopt_casadi"),
        ("fischer_burmeister", "ipopt_casadi"),
        ("disjunctive", "highs"),
    ],
)
def test_reformulate_for_your_own_solver(reformulation, solver):
    m = model_of(PALLET.replace(capacity=[0.6, 0.25, 0.2, 0.2]))
    before = structure(m)
    copy = ao.reformulate(m, reformulation)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(copy))
    assert cutoffs(copy) == pytest.approx([0, 0, 0.4, 0.6], abs=1e-5)
    assert structure(m) == before


def test_an_exported_nl_file_solves_to_the_equilibrium(tmp_path):
    import casadi

    path = ao.export(PALLET, tmp_path / "pallet.nl")
    nl = casadi.NlpBuilder()
    nl.import_nl(str(path))
    problem = {"x": casadi.vertcat(*nl.x), "f": nl.f, "g": casadi.vertcat(*nl.g)}
    solver = casadi.nlpsol("s", "ipopt", problem, {"ipopt.print_level": 0, "print_time": False})
    x = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)["x"].full().ravel()
    values = pd.Series(x, path.with_suffix(".col").read_text().splitlines())
    np.testing.assert_allclose(values[[f"eq.cutoff[{c}]" for c in "ABCD"]], CUTOFFS, atol=1e-6)


def test_export_keeps_complementarities_or_writes_gams(tmp_path):
    header = ao.export(PALLET, tmp_path / "native.nl", None).read_text().splitlines()
    variables, rows = header[1].split()[:2]
    assert variables == rows and header[2].split()[2] == "4"
    awkward = ao.Market(ao.SingleScoreMNL({"a b": 1, "a_b": 2, "北京": 3}), [0.2, 0.2, 0.2])
    text = ao.export(awkward, tmp_path / "market.gms").read_text()
    assert text.isascii() and "cutoff_3" in text and "USING nlp" in text
    with pytest.raises(ao.InputError, match=r"\.nl or \.gms"):
        ao.export(PALLET, tmp_path / "market.txt")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"capacity": {"Z": 1}}, "not in the market: 'Z'"),
        ({"capacity": {"A": "many"}}, "number or a Pyomo expression"),
        ({"capacity": {"A": -1}}, "negative"),
        ({"levels": {"cap": 1}}, "quotas and reserves are: none"),
    ],
)
def test_bad_levers_are_refused(keywords, message):
    with pytest.raises(ao.InputError, match=message):
        model_of(PALLET, **keywords)
