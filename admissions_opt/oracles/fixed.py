"""Attributes that cannot change once they are set, because other data is derived from them."""

from typing import Generic, Self, TypeVar, cast, overload

import numpy as np
import pandas as pd

from ..errors import InputError

Value = TypeVar("Value")


class Fixed(Generic[Value]):
    """Refuses a second assignment, and hands out arrays and Series that refuse edits in place.

    The value lives in the instance's `__dict__` under its own name, so copies, pickles and digests see a plain
    attribute. A method that changes a fresh copy writes there.
    """

    def __init__(self, instead: str) -> None:
        self._instead = instead

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type) -> Value: ...

    def __get__(self, instance: object, owner: type) -> Self | Value:
        if instance is None:
            return self
        if self._name not in vars(instance):
            raise AttributeError(self._name)
        return read_only(vars(instance)[self._name])

    def __set__(self, instance: object, value: Value) -> None:
        if self._name in vars(instance):
            raise InputError(f"The {self._name} of a {type(instance).__name__} cannot change. {self._instead}")
        vars(instance)[self._name] = value


def read_only(value: Value) -> Value:
    """A view of an array or a Series that cannot be written to. Anything else is returned as it is."""
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return cast(Value, view)
    if isinstance(value, pd.Series):
        # A new Series each time: pandas can swap the array inside one, which no flag prevents.
        return pd.Series(read_only(value.to_numpy()), value.index, name=value.name, copy=False)
    return value
