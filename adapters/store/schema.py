"""The tables as the newest migration leaves them."""

from sqlalchemy import BigInteger, Column, ForeignKey, Index, Integer, MetaData, String, Table, Text

metadata = MetaData()

networks = Table(
    "networks",
    metadata,
    Column("id", String(200), primary_key=True),
    Column("document", Text, nullable=False),
)

readings = Table(
    "readings",
    metadata,
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True),
    Column("element", String(16), primary_key=True),
    Column("id", String(200), primary_key=True),
    Column("quantity", String(16), primary_key=True),
    Column("phase", String(1), primary_key=True),  # Empty for all phases: a key cannot be null.
    Column("value", Text, nullable=False),  # JSON.
    Column("quality", String(8), nullable=False),
    Column("time_us", BigInteger, nullable=False),
    Column("received_us", BigInteger, nullable=False),
    Column("origin", String(16), nullable=False),
)

advice = Table(
    "advice",
    metadata,
    Column("sequence", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("id", String(36), nullable=False, unique=True),
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), nullable=False),
    Column("created_us", BigInteger, nullable=False),
    Column("document", Text, nullable=False),
    Index("advice_by_network", "network", "sequence"),
)
