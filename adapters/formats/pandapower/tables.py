"""pandapower's JSON as plain tables. Its own reader imports whatever classes a file names, so it is not used."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from adapters.formats.text import MOST_VALUES_IN_A_MODEL, parse_json
from algorithms.model import ErrorCode, Problem, TiepointError

Row = dict[str, Any]


_CONVERT = (
    "was saved by an old pandapower, in a form that is not read. With pandapower 3, open it by "
    "`net = pandapower.from_json(FILE)`, or `from_excel`, and save it by `pandapower.to_json(net, NEW_FILE)`"
)


def is_pandapower(document: object) -> bool:
    """Before version 2, a file held the bare tables."""
    return isinstance(document, dict) and (
        document.get("_class") == "pandapowerNet" or {"bus", "ext_grid"} <= document.keys()
    )


def plain(value: Any) -> Any:
    """Unwraps NumPy's values."""
    if isinstance(value, dict) and "_object" in value:
        inner = value["_object"]
        return inner in (True, "true") if value.get("_class") in ("bool", "bool_") else plain(inner)
    return [plain(each) for each in value] if isinstance(value, list) else value


class Tables:
    """They can be changed, and written back with all else as it was."""

    def __init__(self, document: dict[str, Any]) -> None:
        members = document.get("_object", None if "_class" in document else document)
        self._document = document
        self.members: Any = parse_json(members) if isinstance(members, str) else members
        if not isinstance(self.members, dict):
            raise TiepointError(ErrorCode.INVALID_NETWORK, "is not a whole pandapower network")
        self._frames: dict[str, Any] = {}
        self._room = MOST_VALUES_IN_A_MODEL
        frames = (
            name for name, each in self.members.items() if isinstance(each, dict) and each.get("_class") == "DataFrame"
        )
        self._names = dict.fromkeys(name for name in frames if not name.startswith(("res_", "_")))
        # Version 1 counts in kW, and has generation negative.
        is_old = re.match(r"[01](\.|$)", str(self.members.get("version", ""))) or "p_kw" in self.columns("load")
        if is_old or ("bus" in self.members and "bus" not in self._names):
            raise TiepointError(ErrorCode.UNSUPPORTED, _CONVERT)

    def names(self) -> list[str]:
        return list(self._names)

    def _frame(self, name: str) -> Any:
        if name not in self._frames:
            content = self.members[name].get("_object")
            if self.members[name].get("orient", "split") != "split":
                raise TiepointError(ErrorCode.UNSUPPORTED, Problem(_CONVERT, field=name))
            if isinstance(content, str):  # Each table is JSON of its own, and all share one limit.
                self._room -= content.count(",") + content.count("[")
                if self._room < 0:
                    raise TiepointError(ErrorCode.TOO_LARGE, f"its tables hold over {MOST_VALUES_IN_A_MODEL:,} values")
            frame = parse_json(content) if isinstance(content, str) else content
            is_split = isinstance(frame, dict) and all(
                type(frame.get(key)) is list for key in ("columns", "index", "data")
            )
            if not (
                is_split
                and all(isinstance(column, str) for column in frame["columns"])
                and all(isinstance(index, int | str) for index in frame["index"])
                and len(frame["index"]) == len(frame["data"])
                and all(type(row) is list and len(row) == len(frame["columns"]) for row in frame["data"])
            ):
                raise TiepointError(
                    ErrorCode.INVALID_NETWORK, Problem("is not a table as to_json writes it", field=name)
                )
            self._frames[name] = frame
        return self._frames[name]

    def columns(self, name: str) -> list[str]:
        return list(self._frame(name)["columns"]) if name in self._names else []

    def count(self, name: str) -> int:
        return len(self._frame(name)["index"]) if name in self._names else 0

    def rows(self, name: str) -> Iterator[tuple[str, Row]]:
        """Each with its index, and without its blanks."""
        frame = self._frame(name) if name in self._names else {"index": [], "data": []}
        for index, values in zip(frame["index"], frame["data"], strict=True):
            pairs = zip(frame["columns"], values, strict=True)
            yield str(index), {key: each for key, each in pairs if each is not None and not _is_nan(each)}

    def change(self, name: str, changes: dict[str, Row]) -> None:
        """By index. A column that the table lacks is left out."""
        frame = self._frame(name)
        for index, values in zip(frame["index"], frame["data"], strict=True):
            for column, value in changes.get(str(index), {}).items():
                if column in frame["columns"]:
                    values[frame["columns"].index(column)] = value
        self.members[name] = self.members[name] | {"_object": json.dumps(frame)}

    def append(self, name: str, row: Row) -> int:
        """Adds a row to a table, and returns its index."""
        frame = self._frame(name)
        index = 1 + max((each for each in frame["index"] if isinstance(each, int)), default=-1)
        frame["index"].append(index)
        frame["data"].append([row.get(column) for column in frame["columns"]])
        self.change(name, {})
        return index

    def to_json(self) -> str:
        """Without the results, which are of the state before."""
        members = self.members | {"converged": False}
        for name, member in self.members.items():
            if name.startswith("res_") and isinstance(member, dict) and member.get("_class") == "DataFrame":
                members[name] = member | {"_object": json.dumps(self._frame(name) | {"index": [], "data": []})}
        whole = self._document | {"_object": members} if "_object" in self._document else members
        return json.dumps(whole, indent=2)


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)
