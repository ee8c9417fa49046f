"""The workbook that pandapower's `to_excel` writes, as the document that `to_json` would."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from adapters.formats.pandapower.tables import Row
from adapters.formats.text import MOST_VALUES_IN_A_MODEL, parse_json, too_large
from adapters.formats.workbooks import Cell, Worksheet

_SETTINGS = ("parameters", "user_pf_options")
_HOLDS_JSON = ("geo", "object", "recycle")


def is_pandapower_workbook(sheets: Sequence[Worksheet]) -> bool:
    return {"bus", "parameters"} <= {each.title for each in sheets}


def workbook_document(sheets: Sequence[Worksheet]) -> dict[str, Any]:
    """Without results, standard types and profiles, none of which changes the load flow."""
    frames, room = dict[str, Any](), MOST_VALUES_IN_A_MODEL // 4
    for sheet in sheets:
        if not (sheet.title.startswith("res_") or sheet.title.endswith(("_std_types", "_profiles"))):
            frames[sheet.title] = frame = _frame(sheet, room)
            room -= len(frame["index"]) * (1 + len(frame["columns"]))
    types = defaultdict[str, dict[str, str]](dict)
    for row in _rows(frames.pop("dtypes", None)):
        types[str(row.get("element"))][str(row.get("column"))] = str(row.get("dtype"))
    parameters, options = (next(iter(_rows(frames.pop(name, None))), {}) for name in _SETTINGS)
    table = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
    members = {name: table | {"_object": json.dumps(frame), "dtype": types[name]} for name, frame in frames.items()}
    members |= parameters | {"user_pf_options": options}
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": members}


def _rows(frame: Any) -> list[Row]:
    pairs = (zip(frame["columns"], values, strict=True) for values in (frame["data"] if frame else ()))
    return [{column: value for column, value in row if value is not None} for row in pairs]


def _frame(sheet: Worksheet, room: int) -> dict[str, Any]:
    """The first column is the index."""
    lines = sheet.lines()
    columns = [str(cell) for cell in next(lines, (0, [""]))[1][1:]]
    if sheet.size().rows * (1 + len(columns)) > room:
        raise too_large(sheet.file, "has too many cells; save the network with to_json")
    index, data = [], []
    for _, cells in lines:
        if (room := room - 1 - len(columns)) < 0:
            raise too_large(sheet.file, "has too many cells; save the network with to_json")
        values = [*cells[1:], *[""] * (len(columns) + 1 - len(cells))]
        index.append(_value("", cells[0]))
        data.append([_value(column, cell) for column, cell in zip(columns, values, strict=False)])
    return {"columns": columns, "index": index, "data": data}


def _value(column: str, cell: Cell) -> Any:
    if not isinstance(cell, str):
        return int(cell) if cell.is_integer() else cell
    if column in _HOLDS_JSON and cell:
        return parse_json(cell)
    return {"": None, "True": True, "False": False}.get(cell, cell)
