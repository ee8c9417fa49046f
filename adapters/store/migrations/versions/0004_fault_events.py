"""Fault events."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "faults",
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.String(36), nullable=False, unique=True),
        sa.Column("network", sa.String(200), sa.ForeignKey("networks.id", ondelete="CASCADE"), nullable=False),
        sa.Column("ended_us", sa.BigInteger),
        sa.Column("document", sa.Text, nullable=False),
        sa.Column("record", sa.Text),
    )
    op.create_index("faults_by_network", "faults", ["network", "sequence"])
