"""Grants, the audit log, the coordinator's lease, assessments and alarms."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "grants",
        sa.Column("owner", sa.Text, primary_key=True),
        sa.Column("grantee", sa.Text, primary_key=True),
        sa.Column("classes", sa.Text, nullable=False),
    )
    op.create_table(
        "audit",
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("nonce", sa.BigInteger, primary_key=True),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("party", "source", "act", "detail")
        ),
    )
    op.create_index("audit_by_party", "audit", ["party", "time_us"])
    op.create_table(
        "leases",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("holder", sa.Text, nullable=False),
        sa.Column("beat", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "assessments",
        sa.Column("revision", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("stored_time", sa.DateTime, nullable=False),
        sa.Column("complete", sa.Boolean, nullable=False),
        sa.Column("outline", sa.LargeBinary, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "alarms",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("cause_revision", sa.BigInteger, nullable=False),
        sa.Column("cleared_time", sa.DateTime),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("alarms_by_cleared_time", "alarms", ["cleared_time"])
    op.create_table(
        "acknowledgements",
        sa.Column("alarm", sa.BigInteger, sa.ForeignKey("alarms.id"), primary_key=True),
        sa.Column("source", sa.Text, primary_key=True),
        sa.Column("time", sa.DateTime, nullable=False),
    )
