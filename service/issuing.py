"""Give a plan its identity and its times."""

import uuid
from datetime import datetime, timedelta

from algorithms.model import Advice, Plan


def issue(plan: Plan, network_id: str, trigger: str, created_at: datetime, lifetime_s: float) -> Advice:
    expires_at = created_at + timedelta(seconds=lifetime_s)
    return Advice(
        **dict(plan),
        id=str(uuid.uuid4()),
        network=network_id,
        created_at=created_at,
        expires_at=expires_at,
        trigger=trigger,
    )
