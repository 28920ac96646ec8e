"""What an oracle may use to write its demand as equations, without importing Pyomo."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeAlias


class Expression(Protocol):
    """A Pyomo variable or expression, as the layers that cannot import Pyomo see it: something to do sums with."""

    def __add__(self, other: "Term", /) -> "Term": ...
    def __radd__(self, other: "Term", /) -> "Term": ...
    def __sub__(self, other: "Term", /) -> "Term": ...
    def __rsub__(self, other: "Term", /) -> "Term": ...
    def __mul__(self, other: "Term", /) -> "Term": ...
    def __rmul__(self, other: "Term", /) -> "Term": ...
    def __truediv__(self, other: "Term", /) -> "Term": ...
    def __rtruediv__(self, other: "Term", /) -> "Term": ...
    def __pow__(self, other: "Term", /) -> "Term": ...
    def __neg__(self) -> "Term": ...
    def __lt__(self, other: "Term", /) -> "Relation": ...
    def __le__(self, other: "Term", /) -> "Relation": ...
    def __gt__(self, other: "Term", /) -> "Relation": ...
    def __ge__(self, other: "Term", /) -> "Relation": ...


Term: TypeAlias = float | Expression
Terms: TypeAlias = Sequence[Term]
# What ==, <= or >= makes of two terms. Between two numbers it is a plain truth value.
Relation: TypeAlias = bool | Expression


class Algebra(Protocol):
    """Adds variables and equations to the model under construction.

    Kinks are written in one of two ways. If `exact`, they hold everywhere, at the price of one
    complementarity each. If not, the model describes the piece in which the current values lie,
    and the solve moves from piece to piece.
    """

    exact: bool

    def define(self, term: Term, scale: float = 1.0) -> Term:
        """A variable that equals `term`, whose usual size is `scale`. It keeps the model sparse."""

    def variable(self, lower: float, upper: float, initial: float) -> Term:
        """A variable that the caller ties down with `require`."""

    def require(self, relation: Relation) -> None:
        """Add an equation or an inequality."""

    def minimum(self, first: Term, second: Term) -> Term:
        """The smaller of two terms."""

    def order(self, terms: Terms) -> list[int]:
        """Positions in ascending order, which the model then assumes. Not for `exact` models."""

    def value(self, term: Term) -> float:
        """The term at the current values."""

    def bounds(self, term: Term) -> tuple[float, float]:
        """The term's range, from the bounds of its variables."""

    def sum(self, terms: Iterable[Term]) -> Term:
        """The sum of the terms, built in one step."""

    def call(self, function: str, term: Term) -> Term:
        """`exp`, `log`, `sqrt` or `tanh` of a term."""
