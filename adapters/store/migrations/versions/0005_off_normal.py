"""Why devices are off their normal state, the flows that have suddenly fallen, and when the broker was heard."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("networks", sa.Column("off_normal", sa.Text))
    op.add_column("networks", sa.Column("sudden_falls", sa.Text))
    op.create_table(
        "broker_sessions",
        sa.Column("client_id", sa.String(200), primary_key=True),
        sa.Column("heard_us", sa.BigInteger, nullable=False),
    )
