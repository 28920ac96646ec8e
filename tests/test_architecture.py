import ast
import re
import subprocess
import sys
from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.conftest import ROOT
from tests.public import exported

# A module may import from its own layer's package and from any earlier layer.
LAYERS = [
    {"errors", "moves"},
    {"labels", "memory"},
    {"settings", "oracles"},
    {"markets"},
    {"datasets", "marks", "numeric", "discrete", "scenarios", "prose"},
    {"forecasting"},
    {"backends"},
    {"modelling"},
    {"policy", "fitting", "expansion"},
    {"solving"},
    {"plugin", "planning", "competition"},
    {"analysis"},
    {"files", "plots"},
    {"reporting"},
    {"cli"},
    {"__main__", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
PACKAGE = ROOT / "admissions_opt"
FILES_IN_A_FOLDER_MAX = 20


def imports_by_module(package):
    """Each module's imports, those inside functions and for type checkers too. Ours lack the package's name."""
    paths = {".".join(path.relative_to(package).with_suffix("").parts): path for path in package.rglob("*.py")}
    found = {}
    for module, path in paths.items():
        used = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                used.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = module.split(".")[: -node.level] if node.level else []
                used.update(".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)
        found[module] = {module_of(name.removeprefix(f"{package.name}."), paths) for name in used}
    return found


def module_of(name, modules):
    """The module of ours that holds a dotted name, or else the other package's name."""
    parts = name.split(".")
    candidates = (".".join(parts[:end]) + tail for end in range(len(parts), 0, -1) for tail in ("", ".__init__"))
    return next((module for module in candidates if module in modules), parts[0])


def wrong_way(imports):
    """The imports that reach a later layer, or another part of the same one."""
    level = LEVEL | {"pyomo": LEVEL["backends"] - 0.5}
    pairs = ((module, name) for module in imports for name in imports[module])
    parts = ((module, name, module.split(".")[0], name.split(".")[0]) for module, name in pairs)
    return sorted(
        (module, name) for module, name, own, other in parts if other != own and level.get(other, -1) >= level[own]
    )


def circle(imports):
    try:
        TopologicalSorter({name: used - {name} for name, used in imports.items()}).prepare()
    except CycleError as error:
        return error.args[1]
    return []


IMPORTS = imports_by_module(PACKAGE)


def test_imports_point_one_way():
    assert wrong_way(IMPORTS) == []


@pytest.mark.parametrize("planted", ["import pyomo.environ", "from ...policy import driver", "from ... import policy"])
def test_an_import_planted_in_a_sub_package_is_found(planted, tmp_path):
    for module, text in ("oracles/logit/mnl", planted), ("policy/driver", ""), ("policy/__init__", ""):
        (tmp_path / module).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{module}.py").write_text(text)
    assert [module for module, _ in wrong_way(imports_by_module(tmp_path))] == ["oracles.logit.mnl"]


@pytest.mark.parametrize("part", sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py")))
def test_no_modules_import_each_other(part):
    assert circle({module: used for module, used in IMPORTS.items() if module.startswith(f"{part}.")}) == []


def test_no_folders_import_each_other():
    def folder(module):
        return module.rpartition(".")[0]

    by_folder = defaultdict(set)
    for module, used in IMPORTS.items():
        by_folder[folder(module)].update(folder(name) for name in used if name.count(".") > 1)
    assert circle(by_folder) == []


def test_folders_are_small_and_say_what_they_hold():
    for path in PACKAGE.rglob("__init__.py"):
        files = [each for each in path.parent.iterdir() if each.is_file() and not each.name.startswith("__")]
        assert len(files) <= FILES_IN_A_FOLDER_MAX, path
        assert ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))), path


def test_no_two_files_share_a_name():
    names = Counter(path.name for path in PACKAGE.rglob("[a-z]*.py"))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_part_has_a_layer():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")} == set(LEVEL)


def test_no_two_classes_share_a_name():
    modules = [ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")]
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_numeric_solves_and_exact_fits_do_not_load_pyomo():
    code = """
import sys, admissions_opt as ao
result = ao.solve(ao.datasets.pallet_town(), "tatonnement")
ao.solve(ao.fit(result.cutoffs, result.demand).market())
print([name for name in ("pyomo", "casadi", "matplotlib") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    names = exported()
    assert [name for name, value in names.items() if not any(names[each] is value for each in listed)] == []
