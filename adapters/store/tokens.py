"""Creates, lists and revokes bearer tokens. Only a hash is kept, a fast one, as a token has 256 random bits."""

import hashlib
import secrets
from datetime import datetime
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from adapters.store import schema
from adapters.store.database import Database, microseconds, time_at
from algorithms.model import ErrorCode, Problem, TiepointError

Role = Literal["viewer", "telemetry", "operator", "admin"]

_TOKENS = schema.tokens.c


class Token(BaseModel):
    """The stored record of an access token, without its secret."""

    holder: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None
    digest: str = Field(exclude=True)


def token_digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def list_tokens(database: Database) -> list[Token]:
    return [
        Token(
            holder=row.holder,
            role=row.role,
            created_at=time_at(row.created_us),
            revoked_at=row.revoked_us and time_at(row.revoked_us),
            digest=row.digest,
        )
        for row in database.all(sa.select(schema.tokens).order_by(_TOKENS.created_us))
    ]


def create_token(database: Database, holder: str, role: Role, now: datetime) -> str:
    secret = f"tp_{secrets.token_urlsafe(32)}"
    with database.transaction(writes=True) as connection:
        if connection.scalar(sa.select(_TOKENS.role).where(_TOKENS.holder == holder, _TOKENS.revoked_us.is_(None))):
            problem = Problem("already has a token; revoke it, or choose another name", element="holder", id=holder)
            raise TiepointError(ErrorCode.CONFLICT, problem)
        row = {"digest": token_digest(secret), "holder": holder, "role": role, "created_us": microseconds(now)}
        connection.execute(schema.tokens.insert(), row)
    return secret


def revoke_token(database: Database, holder: str, now: datetime) -> None:
    valid = schema.tokens.update().where(_TOKENS.holder == holder, _TOKENS.revoked_us.is_(None))
    with database.transaction(writes=True) as connection:
        if not connection.execute(valid.values(revoked_us=microseconds(now))).rowcount:
            raise TiepointError(ErrorCode.NOT_FOUND, Problem("has no valid token", element="holder", id=holder))
