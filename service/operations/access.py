"""Controls access: who holds a token, what their role permits, and how often they may ask."""

import contextlib
import ipaddress
import threading
import time
from typing import Literal, NamedTuple

from adapters.store.database import Database
from adapters.store.tokens import Role, list_tokens, token_digest
from algorithms.model import TiepointError

Permission = Literal["identify", "view", "send_readings", "operate", "administer"]

# An operator sends readings too: a manual switch has no other way to report.
PERMISSIONS: dict[Role, tuple[Permission, ...]] = {
    "viewer": ("identify", "view"),
    "telemetry": ("identify", "send_readings"),
    "operator": ("identify", "view", "send_readings", "operate"),
    "admin": ("identify", "view", "send_readings", "operate", "administer"),
}
ANONYMOUS, SETTINGS_TOKEN, SETTINGS_VIEWER = "anonymous", "settings", "settings viewer"

_FRESH_S = 0.1
_BURST_S, _MOST_CALLERS = 2.0, 10_000


class TokenHolder(NamedTuple):
    """The person or system that a token was issued to, and their role."""

    name: str
    role: Role


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Keyring:
    """Looks up who holds a token. While the database is unreachable, the tokens last read stay valid."""

    def __init__(self, database: Database, admin_token: str | None, viewer_token: str | None = None) -> None:
        self._database, self._lock, self._read_s = database, threading.Lock(), 0.0
        fixed = (
            (viewer_token, TokenHolder(SETTINGS_VIEWER, "viewer")),
            (admin_token, TokenHolder(SETTINGS_TOKEN, "admin")),
        )
        self._fixed = {token_digest(token): holder for token, holder in fixed if token}
        self._holders, self.is_on = self._fixed, bool(self._fixed)
        self._read()

    @property
    def is_stale(self) -> bool:
        return time.monotonic() - self._read_s > _FRESH_S and not self._lock.locked()

    def refresh(self) -> None:
        if self._lock.acquire(blocking=False):
            try:
                with contextlib.suppress(TiepointError):
                    self._read()
            finally:
                self._lock.release()

    def _read(self) -> None:
        self._read_s, tokens = time.monotonic(), list_tokens(self._database)
        valid = {each.digest: TokenHolder(each.holder, each.role) for each in tokens if not each.revoked_at}
        self._holders = valid | self._fixed
        self.is_on |= bool(tokens)  # Revoking the last one must not open the door.

    def holder_of(self, secret: str | None) -> TokenHolder | None:
        if not self.is_on:
            return TokenHolder(ANONYMOUS, "admin")
        return self._holders.get(token_digest(secret)) if secret else None


class RateLimit:
    """Limits each caller's requests per second, and allows a short burst. It is not thread-safe."""

    def __init__(self, per_s: float) -> None:
        self._per_s, self._paid_until_s = per_s, dict[str, float]()

    def allows(self, caller: str) -> bool:
        now_s = time.monotonic()
        if len(self._paid_until_s) > _MOST_CALLERS:
            self._paid_until_s.clear()
        until_s = max(self._paid_until_s.get(caller, now_s), now_s) + 1 / self._per_s
        if is_allowed := until_s <= now_s + _BURST_S:
            self._paid_until_s[caller] = until_s
        return is_allowed
