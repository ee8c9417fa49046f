"""Internal. CSV files and worksheets, as people save them, read into rows of named text cells."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from adapters.formats.headings import Column, Columns, columns_under
from adapters.formats.text import read_text, too_large, unreadable
from adapters.formats.units import UNITS, squashed
from adapters.formats.workbooks import WORKBOOK_SUFFIXES, Cell, DateCell, Line, Size, Worksheet, worksheets

__all__ = ["Columns", "Row", "Sheet", "normal_name", "read_csv", "read_sheets", "read_worksheet"]

_HEADER_SEARCH_ROWS = 30
_DELIMITERS = ",;\t|"
_MOST_CSV_BYTES, _MOST_ROW_CHARACTERS, _MOST_COLUMNS, _MOST_CELLS_HELD = 128 * 2**20, 2**20, 4096, 2_000_000
_MOST_BLANK_ROWS = 2**20  # A spreadsheet may save every row that it has.


class Row(NamedTuple):
    number: int
    cells: dict[str, Cell]
    """Without the blank ones. Only a workbook gives floats."""


@dataclass(frozen=True)
class Sheet:
    file: str
    delimiter: str | None
    header: Sequence[str]
    _found: Sequence[Column | None]
    _lines: Callable[[], Iterator[Line]]
    """Those below the header."""
    _most_rows: int
    size: Size

    @functools.cached_property
    def units(self) -> dict[str, str | None]:
        """For each column, the unit that its heading states."""
        return dict(each for each in self._found if each)

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(self.units)

    @property
    def ignored(self) -> tuple[str, ...]:
        """The headings that are not known."""
        return tuple(heading for heading, each in zip(self.header, self._found, strict=True) if heading and not each)

    def heading(self, column: str) -> str:
        return next(text for text, each in zip(self.header, self._found, strict=True) if each and each.name == column)

    @functools.cached_property
    def rows(self) -> list[Row]:
        rows, cells = [], 0
        for row in self.each_row():
            if (cells := cells + len(row.cells)) > _MOST_CELLS_HELD:
                raise too_large(self.file, f"has over {_MOST_CELLS_HELD:,} cells")
            rows.append(row)
        return rows

    def each_row(self) -> Iterator[Row]:
        """Reads the rows anew and holds none, so a long history costs little until it is understood."""
        if "rows" in self.__dict__:
            yield from self.rows
            return
        header, names = self.header, [each.name if each else "" for each in self._found]
        unheaded = [index for index, heading in enumerate(header) if index and not heading]
        for count, (number, cells) in enumerate(self._lines(), start=1):
            if count > self._most_rows:
                raise _too_many_rows(self.file, self._most_rows)
            if len(cells) > len(header) or any(index < len(cells) and cells[index] != "" for index in unheaded):
                hint = "; a number with a comma in it needs quotation marks" * (self.delimiter == ",")
                raise unreadable(self.file, f"has a value under no column{hint}", number)
            named = {name: cell for name, cell in zip(names, cells, strict=False) if name and cell != ""}
            for name, cell in named.items() if self.delimiter is None else ():
                if isinstance(cell, DateCell) and name not in ("time", "date"):
                    message = f"cell {cell.place} has been turned into a date; format it as text"
                    raise unreadable(self.file, message, number)
            yield Row(number, named)


@functools.lru_cache(1024)
def normal_name(text: Cell) -> str:
    """`P (kW)`, `p-kw` and ` P_KW ` are all `p_kw`."""
    return re.sub(r"[\W_]+", "_", str(text)[:200].casefold()).strip("_")


def read_csv(path: Path, columns: Columns, warnings: list[str]) -> Sheet:
    text = read_text(path, warnings, most_bytes=_MOST_CSV_BYTES)
    if (line_count := text.count("\n")) > (most := columns.most_rows + _HEADER_SEARCH_ROWS):
        filled = re.finditer(r"\w.*", text)
        if line_count > most + _MOST_BLANK_ROWS or next(itertools.islice(filled, most, None), None):
            raise _too_many_rows(path, columns.most_rows)
    head = _first_lines(text)
    delimiter = max(
        _DELIMITERS,
        key=lambda each: max((len(columns.known_in(line.split(each, _MOST_COLUMNS))) for line in head), default=0),
    )
    lines, size = (
        functools.partial(_csv_lines, path, text, delimiter),
        Size(line_count, text.count(delimiter) + line_count),
    )
    return _tabulate(str(path), lines, size, columns, delimiter, warnings)


def _first_lines(text: str) -> list[str]:
    lines = (line for line in text[:_MOST_ROW_CHARACTERS].split("\n") if line.strip(f' "{_DELIMITERS}'))
    return list(itertools.islice(lines, _HEADER_SEARCH_ROWS))


def _csv_lines(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    padded_quote, row_start, number = re.compile(rf'" +(?={re.escape(delimiter)}|$)'), 0, 0
    position = 0

    def lines() -> Iterator[str]:
        nonlocal position
        for line in re.finditer(r".*\n|.+", text):
            if (position := line.end()) - row_start > _MOST_ROW_CHARACTERS:
                raise too_large(path, f"row {number + 1} is over {_MOST_ROW_CHARACTERS:,} characters long")
            yield padded_quote.sub('"', line[0]) if '" ' in line[0] else line[0]

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            row_start, number = position, reader.line_num
            if any(cells):
                yield number, cells
    except csv.Error as error:
        raise unreadable(path, f"broken CSV, probably a stray quotation mark: {error}", number + 1) from None


def read_worksheet(worksheet: Worksheet, columns: Columns, warnings: list[str]) -> Sheet:
    if worksheet.size().rows > columns.most_rows + _HEADER_SEARCH_ROWS:
        raise _too_many_rows(worksheet.file, columns.most_rows)
    return _tabulate(worksheet.file, worksheet.lines, worksheet.size(), columns, None, warnings)


def read_sheets(path: Path, columns: Columns, warnings: list[str]) -> list[Sheet]:
    """A CSV file; or of a workbook, each worksheet that has most of the required columns."""
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [read_csv(path, columns, warnings)]
    sheets, required, rows = [], set(columns.required), 0
    for worksheet in worksheets(path):
        known = [columns.known_in(cells) for _, cells in _head(worksheet.file, worksheet.lines)]
        if any(2 * len(each & required) > len(required) if required else each for each in known):
            if (rows := rows + worksheet.size().rows - _HEADER_SEARCH_ROWS) > columns.most_rows:
                raise _too_many_rows(path, columns.most_rows)
            sheets.append(read_worksheet(worksheet, columns, warnings))
        elif known:
            warnings.append(f"{worksheet.file}: has none of the known headers, ignored")
    if not sheets:
        raise unreadable(path, f"has no sheet with the columns {', '.join(columns.required or columns.optional)}")
    return sheets


def _too_many_rows(file: Path | str, most_rows: int) -> Exception:
    return too_large(file, f"has over {most_rows:,} rows")


def _filled(file: str, lines: Callable[[], Iterator[Line]]) -> Iterator[Line]:
    """The lines that hold something, trimmed, and without the blank cells at their ends."""
    for number, raw in lines():
        if any(cell != "" for cell in raw[_MOST_COLUMNS:]):
            raise too_large(file, f"row {number} has over {_MOST_COLUMNS:,} columns")
        cells = [_trimmed(cell) if type(cell) is str else cell for cell in raw[:_MOST_COLUMNS]]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield number, cells


def _head(file: str, lines: Callable[[], Iterator[Line]]) -> list[Line]:
    return list(itertools.islice(_filled(file, lines), _HEADER_SEARCH_ROWS))


def _tabulate(
    file: str,
    lines: Callable[[], Iterator[Line]],
    size: Size,
    columns: Columns,
    delimiter: str | None,
    warnings: list[str],
) -> Sheet:
    if not (head := _head(file, lines)):
        raise unreadable(file, "is empty")
    top = max(range(len(head)), key=lambda index: len(columns.known_in(head[index][1])))
    header_number, header = head[top][0], list(map(str, head[top][1]))
    has_unit_row = top + 1 < len(head) and _is_unit_row(head[top + 1][1])
    if has_unit_row:
        pairs = itertools.zip_longest(header, head[top + 1][1], fillvalue="")
        header = [_with_unit(heading, str(unit), columns) for heading, unit in pairs]
    found = columns_under(header, columns, file, header_number, warnings)
    header_lines = [cells for _, cells in head[top : top + 1 + has_unit_row]]

    def body() -> Iterator[Line]:
        return (line for line in _filled(file, lines) if line[0] > header_number and line[1] not in header_lines)

    return Sheet(file, delimiter, header, found, body, columns.most_rows, size)


def _is_unit_row(cells: Sequence[Cell]) -> bool:
    """Whether a row gives only the units of the headings above it. A lone letter may as well be an id."""
    stated = [each for each in map(squashed, cells) if each]
    return all(each in UNITS for each in stated) and any(len(each) > 1 for each in stated)


def _with_unit(heading: str, unit: str, columns: Columns) -> str:
    column = columns.named_by(heading)
    is_stated = column and (column.unit == squashed(unit) or (columns.recognise and columns.recognise(heading)))
    return f"{heading} ({unit})" if heading and squashed(unit) and not is_stated else heading


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    # Exporters write ="007" to stop Excel from dropping the zeros.
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell
