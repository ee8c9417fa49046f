"""Parses gateways' payloads into samples: bare values, Kepware's JSON, and Telegraf's JSON and line protocol."""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from adapters.formats.text import MOST_VALUES_IN_A_MESSAGE, decode_unicode, parse_json
from algorithms.model import ErrorCode, TiepointError

TimeUnit = Literal["s", "ms", "us", "ns"]
Labels = frozenset[tuple[str, str]]
Quality = Literal["good", "bad", "stale"]

MOST_SAMPLES, LONGEST_NAME = 100_000, 1000
_LONGEST_LINE, _LONGEST_TIME = 2**20, 100
# Each field of a line repeats its measurement and its labels, so a short message can stand for a great deal.
_MOST_NAME_CHARACTERS = 16 * 2**20

_NAME = r"(?:\\.|[^\\ ,=])++"
_IN_QUOTES = r'(?:\\[\s\S]|[^\\"])*+'
_VALUE = rf'"{_IN_QUOTES}"|[^ ,"]++'
# A comment, or else a line. Only a field's quoted string may hold a newline, and one left open takes all that follows.
_RECORD = re.compile(rf'#.*+|(?=\S)(?:\\.|[^ \n])*+(?:="{_IN_QUOTES}"?|\\.|.)*+')
_LINE = re.compile(
    rf"((?:\\.|[^\\ ,])++)((?:,{_NAME}={_NAME})*+)"  # The measurement and its tags.
    rf" ++({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?\d{{1,19}}))?"
)
_LABEL, _FIELD = re.compile(rf"({_NAME})=({_NAME})"), re.compile(rf"({_NAME})=({_VALUE})")
_INTEGER = re.compile(r"-?\d+[iu]")
_TRUTHS = {"t": True, "true": True, "f": False, "false": False}


class Sample(NamedTuple):
    """One value as a gateway sent it, before a point map says which device and quantity it measures."""

    tag: str
    """Empty for a bare value."""
    value: Any
    time: Any = None
    time_unit: TimeUnit = "s"
    """The dialect's usual one."""
    quality: Quality = "good"
    labels: Labels = frozenset()

    @property
    def name(self) -> str:
        """As a point map spells it."""
        return self.tag + (f"{{{','.join(map('='.join, sorted(self.labels)))}}}" if self.labels else "")


def parse_payload(payload: bytes) -> tuple[list[Sample], list[str]]:
    """The samples, and what is wrong with the rest. Raises `TiepointError` if it is of no known dialect."""
    try:
        text = decode_unicode(payload).strip("\0 \t\r\n")
    except UnicodeError:
        raise TiepointError(ErrorCode.INVALID_READING, "the payload is not text") from None
    if text.startswith(("{", "[")):
        parts = _from_json(parse_json(text, MOST_VALUES_IN_A_MESSAGE))
    elif "=" in text:
        parts = _from_lines(text)
    else:
        return [Sample("", text.strip('"'))], []
    samples, problems = list[Sample](), list[str]()
    labels = characters = 0
    for count, part in enumerate(parts, start=1):
        if isinstance(part, Sample):
            length = len(part.tag) + sum(len(name) + len(value) + 2 for name, value in part.labels)
            labels, characters = labels + len(part.labels), characters + length
            if length > LONGEST_NAME:
                problems.append(f"{part.tag[:60]!r} has over {LONGEST_NAME:,} characters with its labels")
            else:
                samples.append(part)
        elif part:
            problems.append(part)
        _refuse_over(MOST_SAMPLES, count, "values")
        _refuse_over(MOST_VALUES_IN_A_MESSAGE, labels, "labels, counted for each value")
        _refuse_over(_MOST_NAME_CHARACTERS, characters, "characters of names, counted for each value")
    return samples, problems


def _refuse_over(most: int, count: int, what: str) -> None:
    if count > most:
        raise TiepointError(ErrorCode.TOO_LARGE, f"a message holds at most {most:,} {what}")


def _short(time: Any) -> Any:
    """Many samples may share one time, and each would read all of it."""
    return time if time is None or isinstance(time, int | float) else str(time)[:_LONGEST_TIME]


def _from_json(document: Any) -> Iterator[Sample | str]:
    sent_at, items = None, document
    if isinstance(document, dict):
        sent_at = _short(document.get("timestamp"))
        items = document.get("values", document.get("metrics", [document]))
    for index, item in enumerate(items if isinstance(items, list) else [None]):
        if isinstance(item, dict) and isinstance(item.get("id"), str) and "v" in item:
            is_good = item.get("q", True) in (True, "true")
            yield Sample(item["id"], item["v"], _short(item.get("t", sent_at)), "ms", "good" if is_good else "bad")
        elif isinstance(item, dict) and isinstance(item.get("fields"), dict) and isinstance(item.get("name"), str):
            tags = item["tags"] if isinstance(item.get("tags"), dict) else {}
            labels = frozenset((name, str(value)) for name, value in tags.items())
            time = _short(item.get("timestamp"))
            for field, value in item["fields"].items():
                yield Sample(f"{item['name']}.{field}", value, time, "s", labels=labels)
        else:
            yield f"item {index} is neither Kepware's {{id, v, q, t}} nor Telegraf's {{name, tags, fields, timestamp}}"


def _from_lines(text: str) -> Iterator[Sample | str]:
    """A comment gives an empty text, so that it is counted too."""
    for record in _RECORD.finditer(text):
        if (line := record[0].strip()).startswith("#"):
            yield ""
        elif len(line) > _LONGEST_LINE or not (match := _LINE.fullmatch(line)):
            yield f"{line[:60]!r} is not in line protocol"
        else:
            labels = frozenset((_unescaped(name), _unescaped(value)) for name, value in _LABEL.findall(match[2]))
            measurement, time = _unescaped(match[1]), int(match[4]) if match[4] else None
            for field, value in _FIELD.findall(match[3]):
                yield Sample(f"{measurement}.{_unescaped(field)}", _field_value(value), time, "ns", labels=labels)


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text) if "\\" in text else text


def _field_value(text: str) -> str | bool:
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    return text[:-1] if _INTEGER.fullmatch(text) else _TRUTHS.get(text.lower(), text)
