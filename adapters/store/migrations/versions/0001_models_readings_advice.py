"""Models, readings and advice."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "networks",
        sa.Column("id", sa.String(200), primary_key=True),
        sa.Column("document", sa.Text, nullable=False),
    )
    op.create_table(
        "readings",
        sa.Column("network", sa.String(200), sa.ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("element", sa.String(16), primary_key=True),
        sa.Column("id", sa.String(200), primary_key=True),
        sa.Column("quantity", sa.String(16), primary_key=True),
        sa.Column("phase", sa.String(1), primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
        sa.Column("quality", sa.String(8), nullable=False),
        sa.Column("time_us", sa.BigInteger, nullable=False),
        sa.Column("received_us", sa.BigInteger, nullable=False),
        sa.Column("origin", sa.String(16), nullable=False),
    )
    op.create_table(
        "advice",
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.String(36), nullable=False, unique=True),
        sa.Column("network", sa.String(200), sa.ForeignKey("networks.id", ondelete="CASCADE"), nullable=False),
        sa.Column("created_us", sa.BigInteger, nullable=False),
        sa.Column("document", sa.Text, nullable=False),
    )
    op.create_index("advice_by_network", "advice", ["network", "sequence"])
