"""Defines the database's tables, as the newest migration leaves them."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
)

metadata = MetaData()

_SEQUENCE = BigInteger().with_variant(Integer, "sqlite")

networks = Table(
    "networks",
    metadata,
    Column("id", String(200), primary_key=True),
    Column("document", Text, nullable=False),
    Column("indicators_read_us", BigInteger),  # No longer read or written.
    Column("point_map", Text),
    Column("baseline", Text),
    Column("off_normal", Text),
    Column("sudden_falls", Text),
    Column("forecast", Text),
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
    Column("sequence", _SEQUENCE, primary_key=True),
    Column("id", String(36), nullable=False, unique=True),
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), nullable=False),
    Column("created_us", BigInteger, nullable=False),
    Column("document", Text, nullable=False),
    Column("model", String(64)),
    Column("snapshot", LargeBinary),
    Column("updated_us", BigInteger),
    Index("advice_by_network", "network", "sequence"),
    Index("advice_by_age", "network", "updated_us"),
)

# Every model that stored advice rests on, the present one included.
models = Table(
    "models",
    metadata,
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True),
    Column("digest", String(64), primary_key=True),
    Column("document", Text, nullable=False),
)

tags = Table(
    "tags",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), nullable=False, index=True),
    Column("document", Text, nullable=False),
)

operations = Table(
    "operations",
    metadata,
    Column("sequence", _SEQUENCE, primary_key=True),
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), nullable=False),
    Column("time_us", BigInteger, nullable=False),
    Column("document", Text, nullable=False),
    Index("operations_by_network", "network", "time_us"),
)

faults = Table(
    "faults",
    metadata,
    Column("sequence", _SEQUENCE, primary_key=True),
    Column("id", String(36), nullable=False, unique=True),
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), nullable=False),
    Column("ended_us", BigInteger),
    Column("document", Text, nullable=False),  # As it is served.
    Column("record", Text),  # With what it remembers, while it is open.
    Index("faults_by_network", "network", "sequence"),
)

# Rows are only ever added, and outlive their network.
audit = Table(
    "audit",
    metadata,
    Column("sequence", _SEQUENCE, primary_key=True),
    Column("network", String(200), nullable=False),
    Column("time_us", BigInteger, nullable=False),
    Column("document", Text, nullable=False),
    Index("audit_by_network", "network", "sequence"),
)

# Advice that the broker has not yet acknowledged. A row with no advice says that its network was deleted,
# and one for `faults` that its fault events have changed.
outbox = Table(
    "outbox",
    metadata,
    Column("network", String(200), primary_key=True),
    Column("advice", String(36), primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("last_document", Text),
)

# One row.
leader = Table(
    "leader",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("epoch", BigInteger, nullable=False),
    Column("is_released", Boolean, nullable=False),
    Column("probe", LargeBinary),
)

# Whatever the broker still holds for this MQTT client was sent after `heard_us`.
broker_sessions = Table(
    "broker_sessions",
    metadata,
    Column("client_id", String(200), primary_key=True),
    Column("heard_us", BigInteger, nullable=False),
)

tokens = Table(
    "tokens",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("holder", String(200), nullable=False),
    Column("role", String(16), nullable=False),
    Column("created_us", BigInteger, nullable=False),
    Column("revoked_us", BigInteger),
)

# Sums over the step of time that starts at `time_us`.
losses = Table(
    "losses",
    metadata,
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True),
    Column("time_us", BigInteger, primary_key=True),
    *(Column(name, Double, nullable=False) for name in ("seconds", "loss_kwh", "saved_kwh", "offered_kwh")),
)

# A block of steps that ends at `end_us`: 32-bit floats by step, zone and quantity.
zone_loads = Table(
    "zone_loads",
    metadata,
    Column("network", String(200), ForeignKey("networks.id", ondelete="CASCADE"), primary_key=True),
    Column("step_s", Integer, primary_key=True, autoincrement=False),
    Column("end_us", BigInteger, primary_key=True, autoincrement=False),
    Column("zones", Text, nullable=False),  # JSON.
    Column("block", LargeBinary, nullable=False),
)
