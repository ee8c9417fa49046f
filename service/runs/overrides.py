"""Parses the policy overrides in a REST or MQTT request for a run."""

from typing import Any

from adapters.formats.text import MOST_VALUES_IN_A_COMMAND, parse_json
from algorithms.model import ErrorCode, TiepointError


def parse_overrides(body: bytes) -> dict[str, Any]:
    overrides = parse_json(body, MOST_VALUES_IN_A_COMMAND) if body.strip() else None
    if overrides is not None and not isinstance(overrides, dict):
        raise TiepointError(ErrorCode.INVALID_POLICY, 'policy overrides should be an object, as in {"method": "ibe"}')
    return overrides or {}
