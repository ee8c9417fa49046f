"""Internal. CSV files and worksheets, as people save them, read into rows of named text cells."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from adapters.formats.text import read_text, unreadable
from adapters.formats.workbooks import WORKBOOK_SUFFIXES, Cell, DateCell, worksheets
from algorithms.model import TiepointError

_HEADER_SEARCH_ROWS = 30
_DELIMITERS = ",;\t|"


class Columns(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


class Row(NamedTuple):
    number: int
    cells: dict[str, Cell]
    """Without the blank ones. Only a workbook gives floats."""


@dataclass(frozen=True)
class Sheet:
    file: str
    columns: frozenset[str]
    rows: list[Row]
    delimiter: str | None
    ignored: tuple[str, ...] = ()
    """The headings that are not known."""


def normal_name(text: Cell) -> str:
    """`P (kW)`, `p-kw` and ` P_KW ` are all `p_kw`."""
    return re.sub(r"[\W_]+", "_", str(text).casefold()).strip("_")


def read_csv(path: Path, columns: Columns, warnings: list[str]) -> Sheet:
    text = read_text(path, warnings)
    head = text.split("\n", _HEADER_SEARCH_ROWS)[:_HEADER_SEARCH_ROWS]
    delimiter = max(_DELIMITERS, key=lambda each: max(_known(line.split(each), columns) for line in head))
    padded_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)', re.MULTILINE)
    reader = csv.reader(
        io.StringIO(padded_quote.sub('"', text)), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    lines: list[tuple[int, Sequence[Cell]]] = []
    try:
        for cells in reader:
            lines.append((reader.line_num, cells))
    except csv.Error as error:
        row = lines[-1][0] + 1 if lines else 1
        raise unreadable(path, f"broken CSV, probably a stray quotation mark: {error}", row) from None
    return _tabulate(str(path), lines, columns, delimiter, warnings)


def read_workbook(path: Path, wanted: dict[str, Columns], warnings: list[str]) -> dict[str, Sheet]:
    sheets = {}
    for title, lines in worksheets(path):
        name, file = normal_name(title), f"{path}[{title}]"
        if name in sheets:
            raise unreadable(file, f"is a second sheet named {name}")
        if name in wanted:
            sheets[name] = _tabulate(file, lines(), wanted[name], None, warnings)
        else:
            warnings.append(f"{file}: not a known sheet, ignored")
    return sheets


def read_sheets(path: Path, columns: Columns, warnings: list[str]) -> list[Sheet]:
    """A CSV file; or of a workbook, each worksheet that has most of the required columns."""
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [read_csv(path, columns, warnings)]
    sheets, required = [], Columns(columns.required)
    for title, read in worksheets(path):
        lines, file = read(), f"{path}[{title}]"
        if any(2 * _known(cells, required) > len(columns.required) for _, cells in lines[:_HEADER_SEARCH_ROWS]):
            sheets.append(_tabulate(file, lines, columns, None, warnings))
        elif lines:
            warnings.append(f"{file}: has none of the known headers, ignored")
    if not sheets:
        raise unreadable(path, f"has no sheet with the columns {', '.join(columns.required)}")
    return sheets


def _known(cells: Iterable[Cell], columns: Columns) -> int:
    return len({normal_name(cell) for cell in cells} & {*columns.required, *columns.optional})


def _tabulate(
    file: str, lines: Sequence[tuple[int, Sequence[Cell]]], columns: Columns, delimiter: str | None, warnings: list[str]
) -> Sheet:
    lines = [(number, [_trimmed(cell) for cell in cells]) for number, cells in lines]
    lines = [(number, cells) for number, cells in lines if any(cell != "" for cell in cells)]
    if not lines:
        raise unreadable(file, "is empty")
    top = max(range(min(len(lines), _HEADER_SEARCH_ROWS)), key=lambda index: _known(lines[index][1], columns))
    header_number, header = lines[top]
    names = _column_names(file, header_number, header, columns, warnings)
    rows = []
    for number, cells in lines[top + 1 :]:
        if cells == header:
            continue
        if any(
            cell != "" and (index >= len(header) or (header[index] == "" and index)) for index, cell in enumerate(cells)
        ):
            raise _stray_cell(file, number, delimiter)
        for name, cell in zip(names, cells, strict=False):
            if isinstance(cell, DateCell) and name not in ("", "time"):
                raise unreadable(file, f"cell {cell.place} has been turned into a date; format it as text", number)
        rows.append(Row(number, {name: cell for name, cell in zip(names, cells, strict=False) if name and cell != ""}))
    ignored = tuple(str(cell) for cell, name in zip(header, names, strict=True) if cell != "" and not name)
    return Sheet(file, frozenset(filter(None, names)), rows, delimiter, ignored)


def _trimmed(cell: Cell) -> Cell:
    if not isinstance(cell, str) or isinstance(cell, DateCell):
        return cell
    cell = cell.strip().strip("\ufeff\u200b")
    # Exporters write ="007" to stop Excel from dropping the zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _column_names(file: str, number: int, header: Sequence[Cell], columns: Columns, warnings: list[str]) -> list[str]:
    """The name of each column, or "" for one that is ignored."""
    spellings = {name.replace("_", ""): name for name in (*columns.required, *columns.optional)}
    names = [spellings.get(normal_name(cell).replace("_", ""), "") for cell in header]
    if missing := [name for name in columns.required if name not in names]:
        found = ", ".join(str(cell) for cell in header if cell != "")[:200]
        raise unreadable(file, f"has no column {', '.join(missing)}; its header reads: {found}", number)
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise unreadable(file, f"has two columns named {', '.join(repeated)}", number)
    warnings += [
        f"{file}: column {cell!r} is not known, ignored"
        for cell, name in zip(header, names, strict=True)
        if cell != "" and not name
    ]
    return names


def _stray_cell(file: str, number: int, delimiter: str | None) -> TiepointError:
    hint = "; a number with a comma in it needs quotation marks" if delimiter == "," else ""
    return unreadable(file, f"has a value under no column{hint}", number)
