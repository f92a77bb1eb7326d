"""Reports, their files, and to whom they were mailed."""

from sqlalchemy import JSON, Boolean, Column, ForeignKey, Integer, LargeBinary, Table, Text

from app.store.tables import Instant, metadata

reports = Table(
    "reports",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("run_id", Integer, ForeignKey("runs.id"), nullable=False, unique=True),
    Column("created_at", Instant, nullable=False),
    Column("week", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("summaries", JSON, nullable=False),  # By language: the headline, then paragraphs.
)

report_files = Table(
    "report_files",
    metadata,
    Column("report_id", ForeignKey("reports.id"), primary_key=True),
    Column("format", Text, primary_key=True),
    Column("language", Text, primary_key=True),  # The figures are kept once, as `en`.
    Column("zstd", LargeBinary, nullable=False),
)

report_mails = Table(
    "report_mails",
    metadata,
    Column("report_id", ForeignKey("reports.id"), primary_key=True),
    Column("address", Text, primary_key=True),
    Column("claimed_at", Instant, nullable=False),
    Column("sent_at", Instant),
)
