"""Every public name, for the tests that hold them to a standard."""

import functools
import inspect

import admissions_opt as ao

NAMESPACES = [name for name in ao.__all__ if inspect.ismodule(getattr(ao, name))]


def exported():
    """Functions and classes by their dotted names."""
    names = {name: getattr(ao, name) for name in ao.__all__ if name not in NAMESPACES}
    for space in NAMESPACES:
        module = getattr(ao, space)
        names |= {f"{space}.{name}": getattr(module, name) for name in module.__all__}
    return names


def members(kind):
    """The public methods and properties that we wrote for a class, or for the data class of a Pyomo block."""
    kind = getattr(kind, "_ComponentDataClass", kind)
    for name, member in vars(kind).items():
        function = member.fget if isinstance(member, property) else member
        function = function.func if isinstance(member, functools.cached_property) else function
        function = getattr(function, "__func__", function)
        if not name.startswith("_") and inspect.isfunction(function):
            yield name, function, isinstance(member, property | functools.cached_property)
