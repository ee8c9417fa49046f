"""Internal. The cells of an Excel workbook, as it shows them."""

import functools
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from adapters.formats.text import read_bytes, unreadable
from algorithms.model import ErrorCode, Problem, TiepointError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_MOST_UNPACKED_BYTES, _MOST_CELLS = 128 * 2**20, 5_000_000

Cell = str | float
Lines = list[tuple[int, Sequence[Cell]]]


class DateCell(str):
    """In ISO 8601. Outside a column of times, it is an id or a number that Excel has mangled."""

    place: str


def worksheets(path: Path) -> Iterator[tuple[str, Callable[[], Lines]]]:
    """Each title, with a function that reads the rows that are not blank."""
    import openpyxl  # Slow to import, and most runs read no workbook.

    content = read_bytes(path)
    with _reading(path):
        if sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist()) > _MOST_UNPACKED_BYTES:
            raise _too_large(path, f"unpacks to over {_MOST_UNPACKED_BYTES >> 20} MiB")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
        )
    for pair in zip(values.worksheets, formulas.worksheets, strict=True):
        yield pair[0].title, functools.partial(_lines, f"{path}[{pair[0].title}]", *pair)


@contextmanager
def _reading(file: Path | str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except TiepointError:
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile and its XML parser raise.
        raise unreadable(file, f"is not a readable .xlsx workbook: {error}") from None


def _too_large(file: Path | str, message: str) -> TiepointError:
    return TiepointError(ErrorCode.TOO_LARGE, Problem(message, file=str(file)))


def _lines(file: str, values: Any, formulas: Any) -> Lines:
    lines, count = Lines(), 0
    with _reading(file):
        for worksheet in (values, formulas):
            worksheet.reset_dimensions()  # Some writers state too few rows, and the rest would be lost.
        for number, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), start=1):
            if (count := count + len(pair[0]) + 1) > _MOST_CELLS:
                raise _too_large(file, f"has over {_MOST_CELLS:,} cells")
            cells = [_value(cell, formula, file) for cell, formula in zip(*pair, strict=True)]
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                lines.append((number, cells))
    return lines


def _value(cell: Any, formula: Any, file: str) -> Cell:
    value = cell.value
    if value is None:
        # A formula that gave an empty text has the type "str"; one never calculated has none.
        if cell.data_type == "n" and formula.data_type == "f":
            message = f"cell {formula.coordinate} has a formula but no value; open the workbook and save it again"
            raise unreadable(file, message, formula.row)
        return ""
    if isinstance(value, date | time | timedelta):
        text = DateCell(value if isinstance(value, timedelta) else value.isoformat())
        text.place = cell.coordinate
        return text
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if re.fullmatch("00+", cell.number_format) and value == int(value):
        return str(int(value)).zfill(len(cell.number_format))
    return float(value)
