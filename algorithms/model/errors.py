"""The one error type, with stable codes and the place of each problem."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Any

from pydantic import ValidationError

MAX_PROBLEMS_LISTED = 20
MOST_PROBLEMS = 1000
"""A reader stops looking after this many."""


class ErrorCode(StrEnum):
    UNREADABLE_FILE = "unreadable_file"
    INVALID_JSON = "invalid_json"
    INVALID_NETWORK = "invalid_network"
    INVALID_READING = "invalid_reading"
    INVALID_POINT_MAP = "invalid_point_map"
    INVALID_POLICY = "invalid_policy"
    INVALID_STUDY = "invalid_study"
    INVALID_SETTINGS = "invalid_settings"
    INVALID_REQUEST = "invalid_request"
    UNSUPPORTED = "unsupported"
    NOT_RADIAL = "not_radial"
    NO_SOLUTION = "no_solution"
    NOT_FOUND = "not_found"
    CONFLICT = "conflict"
    TOO_LARGE = "too_large"
    UNAUTHORIZED = "unauthorized"
    FORBIDDEN = "forbidden"
    UNAVAILABLE = "unavailable"
    BUSY = "busy"
    INTERNAL = "internal"


@dataclass(frozen=True)
class Problem:
    """One thing wrong, and where. `index` counts from 0 in the element's list, `row` from 1 in the file."""

    message: str
    file: str | None = None
    row: int | None = None
    element: str | None = None
    index: int | None = None
    id: str | None = None
    field: str | None = None

    def __str__(self) -> str:
        element = self.element
        if element and self.id is not None:
            element += f" {self.id!r}"
        elif element and self.index is not None and self.row is None:
            element += f" at index {self.index}"
        parts = (self.file, self.row and f"row {self.row}", element, self.field and f"field {self.field}")
        place = ", ".join(part for part in parts if part)
        return f"{place}: {self.message}" if place else self.message

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


class TiepointError(Exception):
    """Input that cannot be used, or a case with no answer. Tell errors apart by `code`, not by their text."""

    def __init__(self, code: ErrorCode, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.code = code
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(code, self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MAX_PROBLEMS_LISTED]]
        if len(self.problems) > MAX_PROBLEMS_LISTED:
            lines.append(f"and {len(self.problems) - MAX_PROBLEMS_LISTED} more")
        return "\n".join(lines)

    def in_file(self, file: str) -> "TiepointError":
        return TiepointError(self.code, (replace(problem, file=problem.file or file) for problem in self.problems))


def describe_invalid(detail: Mapping[str, Any], *, show_value: bool = True) -> str:
    """Word one of Pydantic's error details for a person."""
    if detail["type"] == "missing":
        return "is required"
    if detail["type"] == "extra_forbidden":
        return "is not a known field"
    message = str(detail["msg"]).removeprefix("Value error, ").removeprefix("Input ")
    value = detail.get("input")
    return f"{message}, got {value!r:.60}" if show_value and isinstance(value, str | int | float) else message


def problems_of(error: ValidationError, element: str | None = None, *, show_value: bool = True) -> list[Problem]:
    problems = []
    for detail in error.errors(include_url=False):
        field = ".".join(map(str, detail["loc"])) or None
        problems.append(Problem(describe_invalid(detail, show_value=show_value), element=element, field=field))
    return problems


def name_some(names: Iterable[str], most: int = 8) -> str:
    """List the first few names and count the rest."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")
