"""Who is asking."""

from typing import Annotated

from fastapi import Depends

ANONYMOUS = "anonymous"


async def _actor() -> str:
    return ANONYMOUS


Actor = Annotated[str, Depends(_actor)]
