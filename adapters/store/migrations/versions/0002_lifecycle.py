"""Snapshots, earlier models, tags, operations and the audit trail."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    def network(*, primary_key: bool = False, index: bool = False) -> sa.Column[str]:
        owner = sa.ForeignKey("networks.id", ondelete="CASCADE")
        return sa.Column("network", sa.String(200), owner, nullable=False, primary_key=primary_key, index=index)

    def sequence() -> sa.Column[int]:
        return sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)

    def document() -> sa.Column[str]:
        return sa.Column("document", sa.Text, nullable=False)

    op.add_column("networks", sa.Column("indicators_read_us", sa.BigInteger))
    op.add_column("advice", sa.Column("model", sa.String(64)))
    op.add_column("advice", sa.Column("snapshot", sa.LargeBinary))
    op.create_table(
        "models", network(primary_key=True), sa.Column("digest", sa.String(64), primary_key=True), document()
    )
    op.create_table("tags", sa.Column("id", sa.String(36), primary_key=True), network(index=True), document())
    op.create_table(
        "operations", sequence(), network(), sa.Column("time_us", sa.BigInteger, nullable=False), document()
    )
    op.create_index("operations_by_network", "operations", ["network", "time_us"])
    owner = sa.Column("network", sa.String(200), nullable=False)
    op.create_table("audit", sequence(), owner, sa.Column("time_us", sa.BigInteger, nullable=False), document())
    op.create_index("audit_by_network", "audit", ["network", "sequence"])
