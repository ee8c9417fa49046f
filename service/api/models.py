"""Serves the route that converts uploaded files to a network model, without storing it."""

import json
from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import Base64Bytes, BaseModel, Field

from adapters.formats.kinds import expecting
from adapters.formats.native import to_json
from adapters.formats.uploads import read_uploaded_network
from algorithms.model import Reading, Summary
from service.api import schemas
from service.api.bodies import BodyReaders, json_response, parse_body
from service.network.model_check import check_model


class File(BaseModel):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    content: Base64Bytes


class Files(BaseModel):
    files: Annotated[list[File], Field(min_length=1, max_length=100)]
    """One native or pandapower .json, one .m or .xlsx, the CSV tables, or the .xml or .zip files of a CIM export."""


class Converted(BaseModel):
    model: schemas.NetworkDocument
    """Ready to PUT."""
    counts: dict[str, int]
    summary: Summary | None
    warnings: list[str]
    readings: list[Reading]
    """The present states that the files give, where they are not the normal ones. Ready to POST as readings."""


def model_routes(bodies: BodyReaders) -> APIRouter:
    router = APIRouter(tags=["networks"])

    @router.post("/convert", response_model=Converted, openapi_extra=schemas.required_body(Files))
    def convert(body: Annotated[bytes, bodies.model]) -> Response:
        """As `tiepoint check` and `convert` do. An OpenDSS script can run commands, so it is never taken from here."""
        with expecting('a list of files, as in {"files": [{"name": ..., "content": BASE64}]}', body):
            files = parse_body(Files, body).files
        loaded = read_uploaded_network([(each.name, each.content) for each in files])
        checked = check_model(loaded.network)
        report = {
            "counts": loaded.network.counts(),
            "summary": checked.summary.model_dump() if checked.summary else None,
            "warnings": [*loaded.warnings, *checked.findings],
            "readings": [each.model_dump(mode="json", exclude_defaults=True) for each in loaded.readings],
        }
        return json_response(f'{json.dumps(report)[:-1]}, "model": {to_json(loaded.network)}}}')

    return router
