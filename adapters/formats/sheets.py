"""Internal. CSV files and worksheets, as people save them, read into rows of named text cells."""

import csv
import io
import re
import warnings as python_warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from adapters.formats.text import read_bytes, read_text, unreadable
from algorithms.model import TiepointError

_HEADER_SEARCH_ROWS = 30
_DELIMITERS = ",;\t|"

Cell = str | float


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
    import openpyxl  # Slow to import, and most runs read no workbook.

    content, sheets = read_bytes(path), {}
    try:
        with python_warnings.catch_warnings(action="ignore"):
            values, formulas = (openpyxl.load_workbook(io.BytesIO(content), data_only=only) for only in (True, False))
    except Exception as error:  # openpyxl lets through whatever zipfile and its XML parser raise.
        raise unreadable(path, f"is not a readable .xlsx workbook: {error}") from None
    for worksheet in values.worksheets:
        name, file = normal_name(worksheet.title), f"{path}[{worksheet.title}]"
        if name in sheets:
            raise unreadable(file, f"is a second sheet named {name}")
        if name not in wanted:
            warnings.append(f"{file}: not a known sheet, ignored")
            continue
        lines = [
            (number, [_cell_value(cell, formulas[worksheet.title], file) for cell in cells])
            for number, cells in enumerate(worksheet.iter_rows(), start=1)
        ]
        sheets[name] = _tabulate(file, lines, wanted[name], None, warnings)
    return sheets


def _cell_value(cell: Any, formulas: Any, file: str) -> Cell:
    value = cell.value
    if value is None:
        # A formula that gave an empty text has the type "str"; one never calculated has none.
        if cell.data_type == "n" and formulas[cell.coordinate].data_type == "f":
            message = f"cell {cell.coordinate} has a formula but no value; open the workbook and save it again"
            raise unreadable(file, message, cell.row)
        return ""
    if isinstance(value, date):
        raise unreadable(file, f"cell {cell.coordinate} has been turned into a date; format it as text", cell.row)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if re.fullmatch("00+", cell.number_format) and value == int(value):
        return str(int(value)).zfill(len(cell.number_format))
    return float(value)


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
        rows.append(Row(number, {name: cell for name, cell in zip(names, cells, strict=False) if name and cell != ""}))
    return Sheet(file, frozenset(filter(None, names)), rows, delimiter)


def _trimmed(cell: Cell) -> Cell:
    if not isinstance(cell, str):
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
