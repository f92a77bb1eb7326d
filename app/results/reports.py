"""Reports: one for a run at most, never changed, and mailed to each address once."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

import zstandard
from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from app import clock
from app.store.database import upsert
from app.store.tables.reports import report_files, report_mails, reports
from app.store.tables.runs import runs

Format = Literal["html", "pdf", "csv", "xlsx"]
Language = Literal["en", "de", "fr", "it"]
MEDIA_TYPES: dict[Format, str] = {
    "html": "text/html",
    "pdf": "application/pdf",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
TRANSLATED: tuple[Format, ...] = ("html", "pdf")


@dataclass(frozen=True)
class Report:
    id: int
    run_id: int
    created_at: datetime
    week: str
    simulated: bool
    summaries: Mapping[Language, Sequence[str]]
    """The headline, then a few paragraphs of plain text."""
    area: str | None = None
    """Set on an area's edition of the report, which is made when it is asked for."""

    @property
    def headline(self) -> str:
        return ". ".join(self.summaries["en"][:2])

    def file_name(self, format: Format, language: Language) -> str:
        return file_name(self.week, self.area, self.simulated, format, language)


def file_name(
    week: str, area: str | None, simulated: bool, format: Format, language: Language
) -> str:
    prefix = "simulated-" if simulated else ""
    place = "-" + re.sub(r"[^A-Za-z0-9]", "_", area) if area else ""
    suffix = f"-{language}" if format in TRANSLATED else ""
    return f"{prefix}excesswatch{place}-{week}{suffix}.{format}"


def add_report(
    db: Connection,
    run_id: int,
    week: str,
    simulated: bool,
    summaries: Mapping[Language, Sequence[str]],
    files: Mapping[tuple[Format, Language], bytes],
) -> int | None:
    """Return the new report's id; None if the run has one already."""
    row = upsert(db, reports).values(
        run_id=run_id, created_at=clock.now(), week=week, simulated=simulated, summaries=summaries
    )
    report_id: int | None = db.scalar(row.on_conflict_do_nothing().returning(reports.c.id))
    if report_id is not None:
        packed = [
            {"format": format, "language": language, "zstd": zstandard.compress(content, 9)}
            for (format, language), content in files.items()
        ]
        db.execute(insert(report_files).values(report_id=report_id), packed)
    return report_id


def list_reports(
    db: Connection, id: int | None = None, run_id: int | None = None, limit: int | None = None
) -> list[Report]:
    """Return the latest week first."""
    query = select(reports).order_by(reports.c.week.desc(), reports.c.id.desc()).limit(limit)
    for column, value in ((reports.c.id, id), (reports.c.run_id, run_id)):
        query = query if value is None else query.where(column == value)
    return [Report(**row._asdict()) for row in db.execute(query)]


def load_report_file(db: Connection, report_id: int, format: Format, language: Language) -> bytes:
    stored = report_files.c
    query = select(stored.zstd).where(
        stored.report_id == report_id,
        stored.format == format,
        stored.language == (language if format in TRANSLATED else "en"),
    )
    return zstandard.decompress(db.execute(query).scalar_one())


def run_before(db: Connection, monday: date) -> int | None:
    """Return the weekly run that ends nearest before this week; of several, the one reported."""
    return db.scalar(
        select(runs.c.id)
        .outerjoin(reports)
        .where(runs.c.kind == "weekly", runs.c.latest_week < monday)
        .order_by(runs.c.latest_week.desc(), reports.c.id.is_(None), runs.c.id.desc())
        .limit(1)
    )


def _mail(report_id: int, address: str) -> ColumnElement[bool]:
    return (report_mails.c.report_id == report_id) & (report_mails.c.address == address)


def claim_mail(
    db: Connection, report_id: int, address: str, lease: timedelta
) -> Literal["claimed", "sent", "busy"]:
    """Claim the sending of one mail. The claim of a process that died lapses after `lease`."""
    now, stored = clock.now(), report_mails.c
    claim = (
        upsert(db, report_mails)
        .values(report_id=report_id, address=address, claimed_at=now)
        .on_conflict_do_update(
            index_elements=[stored.report_id, stored.address],
            set_={"claimed_at": now},
            where=stored.sent_at.is_(None) & (stored.claimed_at < now - lease),
        )
    )
    if db.scalar(claim.returning(stored.address)):
        return "claimed"
    return "sent" if db.scalar(select(stored.sent_at).where(_mail(report_id, address))) else "busy"


def settle_mail(db: Connection, report_id: int, address: str, sent: bool) -> None:
    """Record the mail as sent, or give up the claim so that it is tried again."""
    mail = _mail(report_id, address)
    if sent:
        db.execute(update(report_mails).where(mail).values(sent_at=clock.now()))
    else:
        db.execute(delete(report_mails).where(mail, report_mails.c.sent_at.is_(None)))
