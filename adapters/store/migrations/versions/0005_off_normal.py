"""Why devices are off their normal state, and the flows that have suddenly fallen."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("networks", sa.Column("off_normal", sa.Text))
    op.add_column("networks", sa.Column("sudden_falls", sa.Text))
