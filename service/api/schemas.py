"""The shapes of requests and answers that are the API's own."""

from typing import Any, Literal

from pydantic import BaseModel

from algorithms.model import Advice, DataReport, ErrorCode, Flow, Network, PhaseFlow, Policy, Problem, Reading
from algorithms.model.fields import Frozen


class NetworkDocument(Network):
    format: Literal["tiepoint-network"]
    version: int


class NetworkEntry(BaseModel):
    id: str
    counts: dict[str, int]
    interval_s: float
    policy: Policy
    latest_advice_id: str | None


class NetworkList(BaseModel):
    networks: list[NetworkEntry]


class _Live(Frozen):
    network: str
    data: DataReport
    warnings: tuple[str, ...]
    """Why the state may not be the true one."""


class State(_Live, Flow):
    pass


class PhaseState(_Live, PhaseFlow):
    pass


class AdvicePage(BaseModel):
    items: list[Advice]
    """Newest first."""
    next: int | None
    """Pass it as `before` for the next page."""


class ProblemDocument(BaseModel):
    type: str
    title: str
    status: int
    code: ErrorCode
    detail: str
    errors: list[Problem]


PROBLEMS: dict[int | str, dict[str, Any]] = {
    "default": {"model": ProblemDocument, "description": "An RFC 9457 problem document"}
}


def json_body(schema: dict[str, Any], *, required: bool = True) -> dict[str, Any]:
    """Bodies are read by hand, to cap their size and to judge readings one by one, so their schemas are given here."""
    return {"requestBody": {"required": required, "content": {"application/json": {"schema": schema}}}}


NETWORK_BODY = json_body({"$ref": "#/components/schemas/NetworkDocument"})
READINGS_BODY = json_body(
    {
        "type": "object",
        "required": ["readings"],
        "properties": {"readings": {"type": "array", "items": Reading.model_json_schema()}},
    }
)
OVERRIDES_BODY = json_body(
    {**Policy.model_json_schema(), "examples": [{"method": "ibe", "max_operations": None}]}, required=False
)
