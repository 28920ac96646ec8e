import doctest
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

from tests.public import exported, members

NAMES = exported()
# These are used through the function that returns or raises them.
NEED_NO_EXAMPLE = {"AdmissionsError", "AdmissionsWarning", "InputError", "SolveError"}


def faults(function, text, is_called=True):
    """What a NumPy-style docstring leaves out, or gets wrong, about a function."""
    if not text:
        return ["no docstring"]
    sections = NumpyDocString(text)
    signature = inspect.signature(function)
    if not is_called:
        return []
    entries = sections["Parameters"] + sections["Other Parameters"]
    described = {name.strip(" *\\") for entry in entries for name in entry.name.split(",")}
    arguments = set(signature.parameters) - {"self", "cls"}
    found = [f"{name} is not described" for name in sorted(arguments - described)]
    found += [f"{name} is not an argument" for name in sorted(described - arguments)]
    if signature.return_annotation not in (None, "None") and not (sections["Returns"] or sections["Yields"]):
        found.append("no Returns section")
    return found


def test_what_counts_as_a_fault():
    def function(kept: int, forgotten: int) -> int: ...

    text = "Summary.\n\nParameters\n----------\nkept, renamed : int\n    Something.\n"
    assert faults(function, text) == [
        "forgotten is not described",
        "renamed is not an argument",
        "no Returns section",
    ]


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_describes_its_arguments_and_result(name):
    value = NAMES[name]
    assert value.__doc__
    if not inspect.isclass(value):
        assert faults(inspect.unwrap(value), inspect.getdoc(value)) == []
        return
    sections = NumpyDocString(inspect.getdoc(value))
    found = {}
    if sections["Parameters"]:
        found["__init__"] = faults(value.__init__, inspect.getdoc(value))
    elif not issubclass(value, Exception):
        # Users get this class from us, so what matters is what it holds.
        assert sections["Attributes"]
    for member, function, is_property in members(value):
        text = inspect.getdoc(getattr(getattr(value, "_ComponentDataClass", value), member))
        if ":meta private:" not in (text or ""):
            found[member] = faults(inspect.unwrap(function), text, not is_property)
    assert {member: each for member, each in found.items() if each} == {}


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_in_a_docstring_print_what_they_show(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    value = NAMES[name]
    texts = [value.__doc__]
    if inspect.isclass(value):
        texts += [function.__doc__ for _, function, _ in members(value)]
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for text in filter(None, texts):
        runner.run(doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, 0))
    assert runner.failures == 0, capsys.readouterr().out
    assert runner.tries or "." in name or name in NEED_NO_EXAMPLE
