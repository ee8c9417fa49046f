"""Words errors as RFC 9457 problem documents, the same over REST, MQTT and `--json`."""

from http import HTTPStatus
from typing import Any

from algorithms.model import ErrorCode, Problem, TiepointError

MOST_ERRORS_LISTED = 200

_STATUS = {
    ErrorCode.INVALID_JSON: 400,
    ErrorCode.UNAUTHORIZED: 401,
    ErrorCode.FORBIDDEN: 403,
    ErrorCode.NOT_FOUND: 404,
    ErrorCode.CONFLICT: 409,
    ErrorCode.NOT_RADIAL: 409,
    ErrorCode.NO_SOLUTION: 409,
    ErrorCode.TOO_LARGE: 413,
    ErrorCode.BUSY: 429,
    ErrorCode.INTERNAL: 500,
    ErrorCode.UNAVAILABLE: 503,
}


def problem_document(error: TiepointError, status: int | None = None) -> dict[str, Any]:
    return {
        "type": f"urn:tiepoint:error:{error.code}",
        "title": error.code.replace("_", " ").capitalize(),
        "status": status or _STATUS.get(error.code, HTTPStatus.UNPROCESSABLE_ENTITY.value),
        "code": str(error.code),
        "detail": str(error),
        "errors": [problem.as_dict() for problem in error.problems[:MOST_ERRORS_LISTED]],
    }


def not_found(element: str, name: str) -> TiepointError:
    return TiepointError(ErrorCode.NOT_FOUND, Problem(f"unknown {element}", element=element, id=name[:200]))


def too_large(what: str, limit_bytes: int) -> TiepointError:
    return TiepointError(ErrorCode.TOO_LARGE, f"the {what} is over the limit of {limit_bytes:,} bytes")
