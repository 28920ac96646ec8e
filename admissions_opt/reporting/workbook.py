"""A Document as a workbook, with a sheet for each section. Numbers stay numbers, and text is never a formula."""

import io
import math
import re
from functools import cache

import xlsxwriter
from xlsxwriter.format import Format

from ..errors import InputError
from .cells import Cell
from .document import Block, Document, Facts, Heading, Picture, Points, Section, TableBlock, Text
from .figures import as_bytes

# Of columns, in letters.
_NAME_WIDTH = 60
_NUMBER_WIDTH = 16
# Sentences span this many columns, which hold about so many letters.
_COLUMNS_OF_TEXT = 5
_LETTERS_IN_A_LINE = 115
# In points.
_FONT_SIZE = 11
_LINE_HEIGHT = 15
_ROWS_PER_INCH = 72 / _LINE_HEIGHT
# Excel's own limits.
_TALLEST_ROW = 409
_LONGEST_SHEET_NAME = 31
_NUMBER = re.compile(r"(?P<before>[a-z ]*)(?P<sign>[-+−]?)(?P<digits>\d[\d,]*(?:\.(?P<decimals>\d+))?)(?P<percent>%?)")


def as_workbook(document: Document) -> bytes:
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        book.set_properties({"title": re.sub(r"[\x00-\x1f]", " ", document.title)})
        sections = [section for section in document.sections if not section.has_calculator]
        for section in sections:
            sheet = _Sheet(book, section)
            if section is sections[0]:
                sheet.line(document.title, bold=True, font_size=16)
            sheet.line(section.title, bold=True, font_size=13)
            for block in section.blocks:
                sheet.add(block)
    return data.getvalue()


class _Sheet:
    """A worksheet that is filled from the top down."""

    def __init__(self, book: xlsxwriter.Workbook, section: Section) -> None:
        self._sheet = book.add_worksheet(section.label[:_LONGEST_SHEET_NAME])
        self._sheet.set_column(0, 0, _NAME_WIDTH)
        self._sheet.set_column(1, 20, _NUMBER_WIDTH)
        self._sheet.hide_gridlines(2)
        self._sheet.set_landscape()
        self._sheet.fit_to_pages(1, 0)
        self._row = 0

        @cache
        def style(**properties: object) -> Format:
            return book.add_format({"valign": "top", **properties})

        self._style = style

    def add(self, block: Block) -> None:
        match block:
            case Text(text, tone):
                self.line(text, bold=tone in ("lead", "caution"), italic=tone == "key")
            case Heading(text):
                self._row += 1
                self.line(text, bold=True)
            case Points(items):
                for item in items:
                    self.line(f"• {item}")
            case Facts(pairs):
                for label, text in pairs:
                    self.line(f"{label}: {text}")
            case TableBlock():
                self._table(block)
            case Picture():
                self._picture(block)

    def line(self, text: str, font_size: int = _FONT_SIZE, **properties: object) -> None:
        style = self._style(text_wrap=True, font_size=font_size, **properties)
        self._sheet.merge_range(self._row, 0, self._row, _COLUMNS_OF_TEXT - 1, "", style)
        self._text(0, text, style)
        # A merged cell does not grow to fit its text, so the row's height is estimated.
        size = font_size / _FONT_SIZE
        lines = math.ceil(size * len(text) / _LETTERS_IN_A_LINE)
        self._sheet.set_row(self._row, min(size * _LINE_HEIGHT * lines + 3, _TALLEST_ROW))
        self._row += 1

    def _table(self, table: TableBlock) -> None:
        self._row += 1
        for place, column in enumerate(table.columns):
            side = "right" if column.numeric else "left"
            self._text(place, column.heading, self._style(bold=True, text_wrap=True, bg_color="#E8EEF3", align=side))
        for row in zip(*(column.cells for column in table.columns), strict=True):
            self._row += 1
            for place, cell in enumerate(row):
                if number_format := _number_format(cell):
                    self._sheet.write_number(self._row, place, cell.value, self._style(num_format=number_format))
                else:
                    side = "right" if table.columns[place].numeric else "left"
                    self._text(place, cell.text, self._style(text_wrap=True, align=side))
        self._row += 2
        for column in table.columns:
            if column.meaning:
                self.line(f"{column.heading}. {column.meaning}", italic=True)

    def _picture(self, picture: Picture) -> None:
        image, has_all_letters = as_bytes(picture.figure, "png")
        self.add(Heading(picture.title))
        if not has_all_letters:
            self.line("This plot needs a font for the schools' names. The report's HTML form shows it.", italic=True)
            return
        self.line(picture.caption)
        self._sheet.insert_image(self._row, 0, "plot.png", {"image_data": io.BytesIO(image)})
        self._row += math.ceil(picture.figure.get_figheight() * _ROWS_PER_INCH) + 1

    def _text(self, column: int, text: str, style: Format) -> None:
        text = text.encode(errors="replace").decode()
        # XlsxWriter copies a string of this form into the file as XML.
        text += " " * (text.startswith("<r>") and text.endswith("</r>"))
        if self._sheet.write_string(self._row, column, text, style):
            raise InputError("The report has more rows or text than a workbook holds. Write it as .html.")


def _number_format(cell: Cell) -> str | None:
    """The format that shows a cell's number as its text does. None if the text says more than the number."""
    found = _NUMBER.fullmatch(cell.text)
    if found is None or cell.value is None or not math.isfinite(cell.value):
        return None
    digits = "#,##0" + ("." + "0" * len(found["decimals"]) if found["decimals"] else "") + found["percent"]
    if found["sign"] in ("+", "−"):
        return f"+{digits};-{digits};0"
    return f'"{found["before"]}"{digits}' if found["before"] else digits
