"""Serves the route that converts uploaded files to a network model, without storing it."""

import json
from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import Base64Bytes, BaseModel, Field

from adapters.formats.native import to_json
from adapters.formats.uploads import read_uploaded_network
from algorithms.model import Summary
from service.api import schemas
from service.api.bodies import BodyReaders, json_response, parse_body
from service.network.model_check import check_model


class File(BaseModel):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    content: Base64Bytes


class Files(BaseModel):
    files: Annotated[list[File], Field(min_length=1, max_length=10)]
    """One native or pandapower .json, one .m or .xlsx, or the CSV tables."""


class Converted(BaseModel):
    model: schemas.NetworkDocument
    """Ready to PUT."""
    counts: dict[str, int]
    summary: Summary | None
    warnings: list[str]


def model_routes(bodies: BodyReaders) -> APIRouter:
    router = APIRouter(tags=["networks"])

    @router.post("/convert", response_model=Converted, openapi_extra=schemas.required_body(Files))
    def convert(body: Annotated[bytes, bodies.model]) -> Response:
        """As `tiepoint check` and `convert` do. An OpenDSS script can run commands, so it is never taken from here."""
        loaded = read_uploaded_network([(each.name, each.content) for each in parse_body(Files, body).files])
        checked = check_model(loaded.network)
        report = {
            "counts": loaded.network.counts(),
            "summary": checked.summary.model_dump() if checked.summary else None,
            "warnings": [*loaded.warnings, *checked.findings],
        }
        return json_response(f'{json.dumps(report)[:-1]}, "model": {to_json(loaded.network)}}}')

    return router
