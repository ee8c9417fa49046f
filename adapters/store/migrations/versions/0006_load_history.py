"""The load of each zone over time, a utility's own forecast, and when the broker was last heard."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("networks", sa.Column("forecast", sa.Text))
    op.create_table(
        "zone_loads",
        sa.Column("network", sa.String(200), sa.ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("step_s", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("end_us", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("zones", sa.Text, nullable=False),
        sa.Column("block", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "broker_sessions",
        sa.Column("client_id", sa.String(200), primary_key=True),
        sa.Column("heard_us", sa.BigInteger, nullable=False),
    )
