"""Internal. Native JSON: the network model with a format version."""

import json
from collections.abc import Callable
from typing import Any

from adapters.formats.text import parse_json
from algorithms.model import ErrorCode, Network, Problem, TiepointError, parse_network

FORMAT = "tiepoint-network"
VERSION = 3
HEADER = f'{{\n "format": "{FORMAT}",\n "version": {VERSION},'
"""How `to_json` starts."""
_MOST_ELEMENTS, _MOST_MEMBERS = 600_000, 64

# For each older version, the step that makes a document of the next one.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: lambda body: body,  # Version 2 only adds the optional `automatic` of taps and banks.
    2: lambda body: body,  # Version 3 only adds optional fields: names, data for fault currents, and protection.
}


def from_document(document: object) -> Network:
    """Read a native document of this or any earlier version."""
    _refuse_wide_elements(document)
    if not isinstance(document, dict):
        raise TiepointError(ErrorCode.INVALID_NETWORK, "a network should be a JSON object")
    if document.get("format") != FORMAT:
        raise TiepointError(ErrorCode.INVALID_NETWORK, Problem(f"should be {FORMAT!r}", field="format"))
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise TiepointError(
            ErrorCode.INVALID_NETWORK,
            Problem(f"should be a whole number such as {VERSION}, got {version!r:.60}", field="version"),
        )
    if version > VERSION:
        message = f"is {version}, but this Tiepoint reads up to {VERSION}; upgrade Tiepoint"
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem(message, field="version"))
    body = {name: value for name, value in document.items() if name not in ("format", "version", "$schema")}
    for older in range(version, VERSION):
        body = _MIGRATIONS[older](body)
    return parse_network(body)


def from_untrusted(content: bytes) -> Network:
    return from_document(_parse_counted(content))


def parse_untrusted(content: bytes) -> Any:
    """Refuse, before it costs much memory, a shape that no model has."""
    _refuse_wide_elements(document := _parse_counted(content))
    return document


def _parse_counted(content: bytes) -> Any:
    if content.count(b"{") + content.count(b"[") > _MOST_ELEMENTS:
        raise TiepointError(ErrorCode.TOO_LARGE, f"a model holds at most {_MOST_ELEMENTS:,} objects and lists")
    return parse_json(content)


def _refuse_wide_elements(document: Any) -> None:
    """Each unknown field would make an error of its own."""
    members = document.values() if isinstance(document, dict) else ()
    waiting = (
        [dict.fromkeys(document), *(each for part in members if type(part) is list for each in part)] if members else []
    )
    while waiting:
        if type(part := waiting.pop()) in (dict, list):
            if len(part) > _MOST_MEMBERS:
                raise TiepointError(ErrorCode.TOO_LARGE, f"no element has over {_MOST_MEMBERS} fields or values")
            waiting += [each for each in (part.values() if type(part) is dict else part) if type(each) in (dict, list)]


def to_json(network: Network) -> str:
    """One element a line, defaults left out, so that a change of the network is a small diff."""
    document = {"format": FORMAT, "version": VERSION, **network.model_dump(mode="json", exclude_defaults=True)}
    encode = json.JSONEncoder(ensure_ascii=False).encode

    def member(value: Any) -> str:
        return "[\n  " + ",\n  ".join(map(encode, value)) + "\n ]" if isinstance(value, list) else encode(value)

    return "{\n" + ",\n".join(f' "{name}": {member(value)}' for name, value in document.items()) + "\n}\n"


def network_schema() -> dict[str, Any]:
    """The JSON Schema of the native format. Rules that span elements, such as unique ids, are not in it."""
    schema = Network.model_json_schema()
    header = {"$schema": {"type": "string"}, "format": {"const": FORMAT}, "version": {"const": VERSION}}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "properties": header | schema["properties"],
        "required": ["format", "version", *schema["required"]],
    }
