"""The outbox, the leader, tokens, point maps and the history of losses."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("networks", sa.Column("point_map", sa.Text))
    op.add_column("networks", sa.Column("baseline", sa.Text))
    op.add_column("advice", sa.Column("updated_us", sa.BigInteger))
    op.execute("UPDATE advice SET updated_us = created_us")
    op.create_index("advice_by_age", "advice", ["network", "updated_us"])
    op.create_table(
        "outbox",
        sa.Column("network", sa.String(200), primary_key=True),
        sa.Column("advice", sa.String(36), primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("last_document", sa.Text),
    )
    leader = op.create_table(
        "leader",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("epoch", sa.BigInteger, nullable=False),
        sa.Column("is_released", sa.Boolean, nullable=False),
        sa.Column("probe", sa.LargeBinary),
    )
    op.bulk_insert(leader, [{"id": 1, "epoch": 0, "is_released": True}])
    op.create_table(
        "tokens",
        sa.Column("digest", sa.String(64), primary_key=True),
        sa.Column("holder", sa.String(200), nullable=False),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("created_us", sa.BigInteger, nullable=False),
        sa.Column("revoked_us", sa.BigInteger),
    )
    op.create_table(
        "losses",
        sa.Column("network", sa.String(200), sa.ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("seconds", "loss_kwh", "saved_kwh", "offered_kwh")),
    )
