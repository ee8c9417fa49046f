"""Parses gateways' payloads into samples: bare values, Kepware's JSON, and Telegraf's JSON and line protocol."""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from adapters.formats.text import MOST_VALUES_IN_A_MESSAGE, decode_unicode, parse_json
from algorithms.model import ErrorCode, TiepointError

TimeUnit = Literal["s", "ms", "us", "ns"]
Labels = frozenset[tuple[str, str]]

MOST_SAMPLES = 100_000
_LONGEST_LINE = 2**20

_NAME = r"(?:\\.|[^\\ ,=])++"
_VALUE = r'"(?:\\.|[^\\"])*+"|[^ ,"]++'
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
    quality: Literal["good", "bad", "stale"] = "good"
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
    for count, part in enumerate(parts):
        if count == MOST_SAMPLES:
            raise TiepointError(ErrorCode.TOO_LARGE, f"a message holds at most {MOST_SAMPLES:,} values")
        problems.append(part) if isinstance(part, str) else samples.append(part)
    return samples, problems


def _from_json(document: Any) -> Iterator[Sample | str]:
    sent_at, items = None, document
    if isinstance(document, dict):
        sent_at, items = document.get("timestamp"), document.get("values", document.get("metrics", [document]))
    for index, item in enumerate(items if isinstance(items, list) else [None]):
        if isinstance(item, dict) and isinstance(item.get("id"), str) and "v" in item:
            is_good = item.get("q", True) in (True, "true")
            yield Sample(item["id"], item["v"], item.get("t", sent_at), "ms", "good" if is_good else "bad")
        elif isinstance(item, dict) and isinstance(item.get("fields"), dict) and isinstance(item.get("name"), str):
            tags = item["tags"] if isinstance(item.get("tags"), dict) else {}
            labels = frozenset((name, str(value)) for name, value in tags.items())
            for field, value in item["fields"].items():
                yield Sample(f"{item['name']}.{field}", value, item.get("timestamp"), "s", labels=labels)
        else:
            yield f"item {index} is neither Kepware's {{id, v, q, t}} nor Telegraf's {{name, tags, fields, timestamp}}"


def _from_lines(text: str) -> Iterator[Sample | str]:
    for found in re.finditer(r"[^\n]+", text):
        line = found[0].strip()
        if not line or line.startswith("#"):
            continue
        if len(line) > _LONGEST_LINE or not (match := _LINE.fullmatch(line)):
            yield f"{line[:60]!r} is not in line protocol"
            continue
        labels = frozenset((_unescaped(name), _unescaped(value)) for name, value in _LABEL.findall(match[2]))
        for field, value in _FIELD.findall(match[3]):
            tag = f"{_unescaped(match[1])}.{_unescaped(field)}"
            yield Sample(tag, _field_value(value), int(match[4]) if match[4] else None, "ns", labels=labels)


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text) if "\\" in text else text


def _field_value(text: str) -> str | bool:
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    return text[:-1] if _INTEGER.fullmatch(text) else _TRUTHS.get(text.lower(), text)
