"""Declare a custom Pyomo block whose documentation reaches `help()`, editors and type checkers.

Pyomo's `declare_custom_block` makes the class that users call at run time, with no docstring and none of the block's
methods. So we write that class out by hand for readers and tools, and swap it for Pyomo's when the module is loaded.
"""

import functools
import sys
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Self, TypeVar

from pyomo.core.base.block import BlockData, declare_custom_block

from ..errors import InputError

Outline = TypeVar("Outline", bound=BlockData)


class BlockContainer:
    """What Pyomo adds to a block's data class, spelt out for type checkers: its constructor, and indexing."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *indexes: Iterable[Hashable],
            rule: Callable[..., object] | None = None,
            concrete: bool = False,
            dense: bool = True,
            name: str | None = None,
            doc: str | None = None,
        ) -> None: ...

        def __getitem__(self, index: Hashable) -> Self: ...


def custom_block(outline: type[Outline]) -> type[Outline]:
    """Replace `class Name(BlockContainer, NameData)` by Pyomo's container for `NameData`.

    The outline holds only a docstring. The container takes that, and shows the data class's `build`. As usual in Pyomo,
    the module also gains `ScalarName` and `IndexedName`, by which pickles and resume files know the blocks.
    """
    _, data_class = outline.__bases__
    name = outline.__name__
    declare_custom_block(name)(data_class)
    module = vars(sys.modules[data_class.__module__])
    for prefix in "", "Scalar", "Indexed":
        module[prefix + name].__doc__ = outline.__doc__

    # A scalar block finds the data class's own `build` first, so only an indexed one runs this.
    @functools.wraps(vars(data_class)["build"])
    def build(self: BlockData, *_: object, **__: object) -> None:
        raise InputError(f"{self.name} is indexed. Build each of its members: {self.name}[index].build(...).")

    container = module[name]
    container.build = build
    return container
