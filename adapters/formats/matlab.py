"""Internal. Just enough of the MATLAB language to run a MATPOWER case: matrices, and the code that converts units.

Nothing is passed to Python to evaluate. A statement outside this subset refuses the file, since skipping it could
leave the data in other units.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adapters.formats.text import too_large, unreadable
from algorithms.model.arrays import Floats

_STRING = r"""'(?:[^'\n]|''){0,2000}+'|"[^"\n]*\""""
_LEXEME = re.compile(rf"(?<![\w)\]]){_STRING}|%[^\n]*|\.\.\.[^\n]*\n?|[\[\]{{}}()]|[;,\n]")
_TOKEN = re.compile(r"\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+(?:[eE][+-]?\d+)?|[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+|\.[*/^]|\S")
_BLOCK_COMMENT = re.compile(r"^[ \t]*+%\{[ \t]*+$.*?(?:^[ \t]*+%\}[ \t]*+$|\Z)", re.MULTILINE | re.DOTALL)
_MOST = {"punctuation marks": 1_500_000, "statements": 20_000, "terms": 150_000, "rows": 200_000, "numbers": 3_000_000}
_LONGEST_ROW = 20_000
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip


@dataclass
class Workspace:
    variables: dict[str, Any] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    """For each matrix written out in the file, the line of each of its rows."""
    result: str = "mpc"
    _used: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_MOST, 0))

    def spend(self, what: str, count: float = 1) -> None:
        """Counts before the work is done, since a few lines can double a matrix until it fills the memory."""
        self._used[what] += count
        if not self._used[what] <= _MOST[what]:
            raise _TooLargeError(f"holds or computes over {_MOST[what]:,} {what}")


class _TooLargeError(Exception):
    pass


def run_script(text: str, file: str, index_functions: Mapping[str, Mapping[str, int]]) -> Workspace:
    """`index_functions` are the calls that return column numbers, each with its outputs in order."""
    try:
        return _run(text, file, index_functions)
    except _TooLargeError as error:
        raise too_large(file, str(error)) from None


def _run(text: str, file: str, index_functions: Mapping[str, Mapping[str, int]]) -> Workspace:
    workspace, skipping = Workspace(), list[bool]()
    workspace.spend("punctuation marks", sum(map(text.count, "[]{}();,\n%'\"")) + text.count("..."))
    for line, statement in _statements(text):
        workspace.spend("statements")
        keyword = re.split(r"\W", statement, maxsplit=1)[0]
        try:
            if keyword in ("for", "while", "switch", "try", "elseif"):
                raise ValueError(f"{keyword} is not supported")
            if keyword == "if":
                if len(skipping) > 100:
                    raise ValueError("it is nested too deeply")
                skipping.append(any(skipping) or not _Expression(statement[2:], workspace).whole().all())
            elif statement == "else" and skipping:
                skipping[-1] = not skipping[-1]
            elif statement == "end":
                del skipping[-1:]
            elif not any(skipping):
                if statement == "return":
                    break
                with np.errstate(all="ignore"):
                    _execute(statement, line, workspace, index_functions)
        except _RowError as error:
            raise unreadable(file, str(error), error.line) from None
        except (ValueError, IndexError, RecursionError) as error:
            raise unreadable(
                file, f"cannot understand {' '.join(statement[:200].split())[:80]!r}: {error}", line
            ) from None
    return workspace


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and its first line. A continued line ends in a vertical tab."""
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text) + "\n"
    parts: list[str] = []
    depth, position, line = 0, 0, 1
    for match in _LEXEME.finditer(text):
        lexeme = match[0]
        parts.append(text[position : match.start()])
        position = match.end()
        depth += (lexeme in "[{(") - (lexeme in "]})")
        if lexeme in ";,\n" and depth == 0:
            statement, parts = "".join(parts), []
            if statement.strip():
                yield line, statement.strip()
            line += statement.count("\n") + statement.count("\v") + (lexeme == "\n")
        elif lexeme[0] != "%":
            parts.append("\v" if lexeme.startswith("...") else lexeme)
    if rest := "".join(parts).strip():
        yield line, rest


def _execute(statement: str, line: int, workspace: Workspace, index_functions: Mapping[str, Mapping[str, int]]) -> None:
    if header := re.match(r"function\s+(\w+)\s*=", statement):
        workspace.result = header[1]
        return
    if statement == "define_constants":
        for columns in index_functions.values():
            workspace.variables |= {name: _scalar(number) for name, number in columns.items()}
        return
    target, equals, source = (part.strip() for part in statement.partition("="))
    if not equals:
        raise ValueError("only assignments are supported")
    if statement.count("[") != statement.count("]") or statement.count("(") != statement.count(")"):
        raise ValueError("a bracket is never closed; is the file cut short?")
    if target.startswith("[") and source in index_functions:
        numbers = map(_scalar, index_functions[source].values())
        workspace.variables |= zip(re.findall(r"\w+", target[:_LONGEST_ROW]), numbers, strict=False)
    elif not re.fullmatch(r"[A-Za-z][\w.]*", target):
        _Expression(target, workspace).assign(_Expression(source, workspace).whole())
    elif re.fullmatch(_STRING, source):
        workspace.variables[target] = source.strip("'\"")
    elif source.startswith("{") and source.endswith("}"):
        workspace.variables[target] = [text[1:-1].replace("''", "'") for text in re.findall(_STRING, source)]
    elif re.fullmatch(r"\[[^\[\]:]*\]", source):
        workspace.variables[target], workspace.row_lines[target] = _matrix(source[1:-1], line, workspace)
    else:
        workspace.spend("numbers", (value := _Expression(source, workspace).whole()).size)
        workspace.variables[target] = value.copy()


class _RowError(Exception):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


def _scalar(value: float) -> Floats:
    return np.array([[value]], float)


def _matrix(body: str, line: int, workspace: Workspace) -> tuple[Floats, list[int]]:
    rows: list[list[float]] = []
    lines = []
    for text in body.split("\n"):
        for row in filter(str.strip, text.split(";")):
            try:
                rows.append(_row(row, workspace))
                workspace.spend("rows")
                workspace.spend("numbers", len(rows[-1]))
            except (ValueError, IndexError) as error:
                raise _RowError(f"cannot understand {row.strip()[:80]!r}: {error}", line) from None
            if len(rows[-1]) != len(rows[0]):
                raise _RowError(f"has {len(rows[-1])} columns where the matrix's first row has {len(rows[0])}", line)
            lines.append(line)
        line += 1 + text.count("\v")
    return np.array(rows, float, ndmin=2), lines


def _row(text: str, workspace: Workspace) -> list[float]:
    if len(text) > _LONGEST_ROW:
        raise ValueError("the row is too long")
    try:
        return [float(cell) for cell in text.replace(",", " ").split()]
    except ValueError:
        # As in MATLAB, `a - b` is one cell and `a -b` is two.
        text = re.sub(r" ?([*/^]) ?| ?([+-]) ", r"\1\2", " ".join(text.split()))
        text = re.sub(r"\([^()]*\)", lambda group: "".join(group[0].split()), text)
        cells = re.findall(r"(?:\([^()]*+\)|[^ ,])++", text)
        return [_Expression(cell, workspace).whole().item() for cell in cells if cell]


class _Expression:
    """Recursive descent over arithmetic on two-dimensional arrays."""

    def __init__(self, text: str, workspace: Workspace) -> None:
        tokens = [each[0] for each in itertools.islice(_TOKEN.finditer(text), _MOST["terms"] + 1)]
        workspace.spend("terms", len(tokens))
        self._tokens: list[str] = ["", *tokens[::-1]]
        self._variables, self._spend = workspace.variables, workspace.spend
        self._ends: list[int] = []
        """The lengths of the axes that are being subscripted, for `end`."""

    def whole(self) -> Floats:
        value = self._range()
        self._expect("")
        return value

    def assign(self, value: Floats) -> None:
        matrix = self._variable(self._tokens.pop())
        self._expect("(")
        matrix[self._subscripts(matrix)] = value
        self._expect("")

    def _take(self, *tokens: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in tokens else None

    def _expect(self, token: str) -> None:
        if self._take(token) is None:
            raise ValueError(f"unexpected {self._tokens[-1] or 'end'}")

    def _paired(self, left: Floats, right: Floats) -> Floats:
        """Counts the result of an operation on the two, in which a row and a column make a matrix. Gives `right`."""
        self._spend("numbers", math.prod(map(max, left.shape, right.shape)))
        return right

    def _range(self, part: Callable[[], Floats] | None = None) -> Floats:
        """`first:last` or `first:step:last`, or else just a value."""
        parts = [(part or self._sum)()]
        while len(parts) < 3 and self._take(":"):
            parts.append((part or self._sum)())
        if len(parts) == 1:
            return parts[0]
        first, step, last = parts[0].item(), parts[1].item() if len(parts) == 3 else 1.0, parts[-1].item()
        count = max((last - first) / step + 1 + 1e-10, 0) if step else 0
        self._spend("numbers", count)
        return first + step * np.arange(int(count), dtype=float)[None]

    def _sum(self) -> Floats:
        value = self._product()
        while operator := self._take("+", "-"):
            right = self._paired(value, self._product())
            value = value + right if operator == "+" else value - right
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            right = self._paired(value, self._signed(self._power))
            if right.size > 1 and (operator == "/" or (operator == "*" and value.size > 1)):
                raise ValueError("matrix algebra is not supported")
            value = value * right if "*" in operator else value / right
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        sign = self._take("+", "-")
        if sign is None:
            return operand()
        self._spend("numbers", (value := self._signed(operand)).size)
        return -value if sign == "-" else value

    def _power(self) -> Floats:
        value = self._atom()
        while operator := self._take("^", ".^"):
            exponent = self._paired(value, self._signed(self._atom))
            if operator == "^" and max(value.size, exponent.size) > 1:
                raise ValueError("matrix algebra is not supported")
            value = value**exponent
        return value

    def _atom(self) -> Floats:
        token = self._tokens.pop()
        if token in _FUNCTIONS and token not in self._variables:
            self._spend("numbers", (value := self._atom()).size)
            return _FUNCTIONS[token](value)
        if token == "end" and self._ends:
            return _scalar(self._ends[-1])
        if token == "(":
            value = self._range()
            self._expect(")")
            return value
        if token == "[":
            cells = []
            while not self._take("]"):
                cells.append(self._range(self._atom))
                self._take(",")
            self._spend("numbers", sum(cell.size for cell in cells))
            return np.hstack(cells)
        if re.match(r"\.?\d", token):
            return _scalar(float(token))
        value = self._variable(token)
        return value[self._subscripts(value)] if self._take("(") else value

    def _variable(self, name: str) -> Floats:
        value = self._variables.get(name, _scalar(_CONSTANTS[name]) if name in _CONSTANTS else None)
        if not isinstance(value, np.ndarray):
            raise ValueError(f"{name or 'the end'} is not a known number or matrix")
        return value

    def _subscripts(self, matrix: Floats) -> Any:
        axes = []
        for size, closing in zip(matrix.shape, ",)", strict=True):
            self._ends.append(size)
            numbers = np.arange(1.0, size + 1) if self._take(":") else self._range().ravel()
            self._ends.pop()
            self._spend("numbers", len(numbers))
            if np.any((numbers < 1) | (numbers > size) | (numbers % 1 != 0)):
                raise ValueError("a subscript is outside the matrix")
            axes.append(numbers.astype(int) - 1)
            self._expect(closing)
        self._spend("numbers", len(axes[0]) * len(axes[1]))
        return np.ix_(*axes)
