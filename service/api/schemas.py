"""Defines the request and response shapes that belong to the API alone, and their OpenAPI descriptions."""

from typing import Any, Literal
from urllib.parse import quote

import numpy as np
from pydantic import BaseModel

from algorithms.model import Advice, DataReport, ErrorCode, Flow, Network, PhaseFlow, Policy, Problem, Reading
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint
from algorithms.model.elements import Mode
from algorithms.model.fields import Frozen
from algorithms.state_estimation.estimate import Estimate
from service.network.device_settings import Level, levels_at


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


class LoadState(Frozen):
    id: str
    p_kw: float
    q_kvar: float
    origin: Literal["measured", "estimated", "assumed"]
    """Its own reading; its share of a zone's; or what it last drew, or the model's value."""


class LocalControlState(Frozen):
    """How the automatic control of a tap or a bank is set."""

    element: Literal["tap", "capacitor"]
    id: str
    mode: Mode
    set_point_pu: float | None = None
    """Null for a bank."""


class DeviceSettings(Frozen):
    """Where the banks and taps stand, and how their automatic controls are set."""

    capacitors: dict[str, int]
    """Positions, as are `taps`."""
    taps: dict[str, int]
    local_controls: tuple[LocalControlState, ...]

    @classmethod
    def at(cls, network: Network, point: OperatingPoint) -> "DeviceSettings":
        positions: dict[str, dict[str, Level]] = {"capacitors": {}, "taps": {}}
        controls: dict[tuple[str, str], dict[str, Level]] = {}
        for (element, name, quantity), level in levels_at(network, point):
            if quantity == "position":
                positions[f"{element}s"][name] = level
            elif element != "switch":
                controls.setdefault((element, name), {"element": element, "id": name})[quantity] = level
        return cls.model_validate({**positions, "local_controls": tuple(controls.values())})


def live_fields(network: Network, estimate: Estimate) -> dict[str, Any]:
    def buses(flags: Flags) -> tuple[str, ...]:
        return tuple(network.buses[index].id for index in np.flatnonzero(flags[: len(network.buses)]).tolist())

    return dict(DeviceSettings.at(network, estimate.point)) | {
        "loads": _load_states(network, estimate),
        "switches_in_doubt": tuple(network.switches[index].id for index in estimate.switches_in_doubt),
        "buses_in_doubt": buses(estimate.in_doubt),
        "buses_lacking_data": buses(estimate.lacks_data),
        "data": estimate.data,
    }


def _load_states(network: Network, estimate: Estimate) -> tuple[LoadState, ...]:
    origins = np.select([estimate.is_measured, estimate.is_known], ["measured", "estimated"], "assumed").tolist()
    loads = zip(network.loads, estimate.point.load_kva.tolist(), origins, strict=False)
    return tuple(LoadState(id=load.id, p_kw=kva.real, q_kvar=kva.imag, origin=origin) for load, kva, origin in loads)


class _Live(DeviceSettings):
    """The fields that a live state has beyond its load flow: what was measured, estimated or is in doubt."""

    network: str
    loads: tuple[LoadState, ...]
    switches_in_doubt: tuple[str, ...]
    """Of unknown state, or contradicted by their flow. The state shown for them is the likelier."""
    buses_in_doubt: tuple[str, ...]
    """Their topology or their supply cannot be trusted."""
    buses_lacking_data: tuple[str, ...]
    data: DataReport
    policy: Policy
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


def file_body(media_type: str) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {media_type: {"schema": {"type": "string"}}}}}


def inline_schema(model: type[BaseModel]) -> dict[str, Any]:
    """With its definitions written in place, since it will not be at the root of the document."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})

    def inlined(part: Any) -> Any:
        if isinstance(part, dict) and "$ref" in part:
            return inlined(definitions[part["$ref"].rpartition("/")[2]])
        if isinstance(part, dict):
            return {name: inlined(value) for name, value in part.items()}
        return list(map(inlined, part)) if isinstance(part, list) else part

    return dict(inlined(schema))


def optional_body(model: type[BaseModel]) -> dict[str, Any]:
    return json_body(inline_schema(model), required=False)


def required_body(model: type[BaseModel]) -> dict[str, Any]:
    return json_body(inline_schema(model))


def media(*types: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {each: {} for each in types}}}


def in_url(text: str) -> str:
    return quote(text, safe="")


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
