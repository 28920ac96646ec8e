"""Every solver that the conformance suite runs, by name and as an object of each of Pyomo's interfaces."""

import importlib.util
import shutil
import sys
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.solvers.ipopt import Ipopt

POUNCE = shutil.which("pounce", path=str(Path(sys.executable).parent))
PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress"}
PROGRAMS = {"cbc": "cbc", "glpk": "glpsol", "pounce": POUNCE or "pounce"}
FACTORY_NAMES = {
    "highs": ["highs", "appsi_highs"],
    "scip": ["scip_direct", "scip_persistent"],
    "cbc": ["cbc", "appsi_cbc"],
    "glpk": ["glpk"],
    "gurobi": [
        *("gurobi", "gurobi_direct", "gurobi_persistent", "appsi_gurobi"),
        *("gurobi_direct_v2", "gurobi_persistent_v2", "gurobi_direct_minlp"),
    ],
    "cplex": ["cplex_direct", "cplex_persistent", "appsi_cplex"],
    "xpress": ["xpress_direct", "xpress_persistent", "xpress_direct_v2", "xpress_persistent_v2"],
}
CONTRIB_NAMES = {"highs": "highs", "scip": "scip_direct", "gurobi": "gurobi_direct", "xpress": "xpress_direct"}
APPSI_CLASSES = {"highs": "Highs", "cbc": "Cbc", "gurobi": "Gurobi", "cplex": "Cplex"}


def is_installed(family):
    if family in PROGRAMS:
        return shutil.which(PROGRAMS[family]) is not None
    return family not in PACKAGES or importlib.util.find_spec(PACKAGES[family]) is not None


def case(family, label, make):
    return pytest.param(
        family, make, id=label, marks=pytest.mark.skipif(not is_installed(family), reason=f"no {family}")
    )


def by_name(*families):
    return [case(family, family, partial(str, family)) for family in families]


def _objects(family):
    for name in FACTORY_NAMES[family]:
        yield case(family, f"factory-{name}", partial(pyo.SolverFactory, name))
    if family in CONTRIB_NAMES:
        yield case(family, f"contrib-{family}", partial(NewSolverFactory, CONTRIB_NAMES[family]))
    if family in APPSI_CLASSES:
        yield case(family, f"appsi-{family}", getattr(appsi.solvers, APPSI_CLASSES[family]))


MIP_NAMES = by_name(*FACTORY_NAMES)
MIP_OBJECTS = [each for family in FACTORY_NAMES for each in _objects(family)]
MIP_SOLVERS = MIP_NAMES + MIP_OBJECTS
# POUNCE's executable stands in for Ipopt's under each of Pyomo's interfaces to it.
NLP_SOLVERS = [
    *by_name("ipopt", "pounce"),
    case("ipopt", "factory-ipopt_casadi", partial(pyo.SolverFactory, "ipopt_casadi")),
    case("pounce", "factory-ipopt", partial(pyo.SolverFactory, "ipopt", executable=POUNCE)),
    case("pounce", "factory-asl", partial(pyo.SolverFactory, "asl:pounce", executable=POUNCE)),
    case("pounce", "factory-ipopt_v2", partial(pyo.SolverFactory, "ipopt_v2", executable=POUNCE)),
    case("pounce", "contrib-ipopt", partial(Ipopt, executable=POUNCE)),
]
