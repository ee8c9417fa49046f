"""Checks the token, role and request rate on every route that has data."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from algorithms.model import ErrorCode, TiepointError
from service.operations.access import PERMISSIONS, Keyring, Permission, RateLimit, TokenHolder, is_loopback

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def needs(permission: Permission) -> Callable[[Endpoint], Endpoint]:
    """Without this, a GET needs `view` and anything else `administer`."""

    def mark(endpoint: Endpoint) -> Endpoint:
        endpoint.permission = permission  # type: ignore[attr-defined]
        return endpoint

    return mark


class AccessGuard:
    """Admits or refuses each request, and notes who made it for the audit trail."""

    def __init__(self, keyring: Keyring, requests_per_s: float) -> None:
        self._keyring, self._requests_per_s, self._rate = keyring, requests_per_s, RateLimit(requests_per_s)

    async def holder_of(self, bearer: HTTPAuthorizationCredentials | None) -> TokenHolder | None:
        if self._keyring.is_stale:
            await run_in_threadpool(self._keyring.refresh)
        return self._keyring.holder_of(bearer.credentials if bearer else None)

    async def admit(self, request: Request, bearer: Bearer) -> None:
        holder = await self.holder_of(bearer)
        if not self._keyring.is_on:
            _refuse_other_sites(request)
        if not self._rate.allows(
            f"holder {holder.name}" if holder else f"address {request.client and request.client.host}"
        ):
            raise TiepointError(ErrorCode.BUSY, f"over {self._requests_per_s:g} requests a second")
        if holder is None:
            raise TiepointError(ErrorCode.UNAUTHORIZED, "send a valid token as 'Authorization: Bearer <token>'")
        needed = getattr(request.scope["endpoint"], "permission", "view" if request.method == "GET" else "administer")
        if needed not in PERMISSIONS[holder.role]:
            roles = " or ".join(role for role, permitted in PERMISSIONS.items() if needed in permitted)
            raise TiepointError(ErrorCode.FORBIDDEN, f"this needs the role {roles}, and the token's is {holder.role}")
        if "\0" in request.scope["path"]:
            raise TiepointError(ErrorCode.NOT_FOUND, "no id holds a null character")
        request.state.holder = holder


def _refuse_other_sites(request: Request) -> None:
    """A browser sends a token only when told to. Without tokens, any page could send requests here, or have its own
    name resolve to this address and read the answers too."""
    host, origin = request.headers.get("host", "localhost").lower(), request.headers.get("origin")
    try:
        is_own_host = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        is_own_host = False
    if not is_own_host:
        raise TiepointError(ErrorCode.FORBIDDEN, "without tokens, the Host must be localhost or a loopback address")
    is_own_origin = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
    if not is_own_origin or request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        raise TiepointError(ErrorCode.FORBIDDEN, "without tokens, a page from another site may not use the API")


async def _actor(request: Request) -> str:
    return str(request.state.holder.name)


Actor = Annotated[str, Depends(_actor)]
