"""What a report is made of, before it becomes a page or a workbook."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from matplotlib.figure import Figure

from .cells import Column


@dataclass(frozen=True)
class Text:
    """A paragraph. Its tone sets how it looks: "lead" is a headline, and "key" is a note in small type."""

    text: str
    tone: Literal["", "lead", "caution", "confirmed", "key"] = ""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Points:
    """A bulleted list."""

    items: list[str]


@dataclass(frozen=True)
class Facts:
    """A list of labels, each with its text."""

    pairs: list[tuple[str, str]]


@dataclass(frozen=True)
class TableBlock:
    """`id` is unique in the document, and `label` names the table to a screen reader."""

    id: str
    label: str
    columns: list[Column]

    @property
    def has_named_rows(self) -> bool:
        """Whether each row is a name and then little but numbers, which a narrow screen can set on two lines."""
        first, *others = self.columns
        return not first.numeric and sum(not column.numeric for column in others) <= 1


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Calculator:
    """A market that the page's script solves again as the reader edits it. A workbook leaves it out."""

    data: dict[str, object]
    seats_heading: str
    cutoff_heading: str


Block: TypeAlias = Text | Heading | Points | Facts | TableBlock | Picture | Calculator


@dataclass(frozen=True)
class Section:
    """`label` is the short form of `title`, for the menu and for the name of a sheet."""

    id: str
    label: str
    title: str
    blocks: list[Block] = field(default_factory=list)

    @property
    def has_calculator(self) -> bool:
        return any(isinstance(block, Calculator) for block in self.blocks)


@dataclass(frozen=True)
class Document:
    title: str
    sections: list[Section]
