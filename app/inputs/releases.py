"""Releases: each imported file with its bytes, its date and its areas."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from hashlib import sha256
from typing import Literal

import zstandard
from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from app import clock
from app.inputs.changes import Stream
from app.inputs.merged import update_merged
from app.inputs.observations import add_changes
from app.inputs.options import NO_OPTIONS, ReadOptions
from app.inputs.stored_tables import index_tables, release_day
from app.inputs.tidy import Contents, Coverage
from app.store.database import bulk_insert, lock, upsert
from app.store.tables.inputs import areas, borders, boundaries, raw_files, releases

Status = Literal["accepted", "held", "withdrawn"]
"""Only accepted releases are read. The others keep their bytes and their stored changes."""

IS_HELD = releases.c.status == "held"


class Decision(BaseModel):
    """Somebody confirmed or withdrew a release."""

    status: Status = Field(description="What the release became.")
    at: datetime
    reason: str | None = Field(examples=["Wrong area"])


@dataclass(frozen=True)
class Release:
    id: int
    name: str
    kind: str
    source: str
    sha256: str
    released: date | None
    """None for undated history."""
    imported_at: datetime
    simulated: bool
    notes: tuple[str, ...]
    coverage: tuple[Coverage, ...]
    options: ReadOptions
    status: Status
    doubts: tuple[str, ...]
    """Why it was held."""
    decisions: tuple[Decision, ...]

    @property
    def day(self) -> date:
        return release_day(self.released, self.imported_at)


def lock_releases(db: Connection) -> None:
    """Make imports take turns: each stores its changes against all those before it."""
    lock(db, "releases")


def find_release(
    db: Connection, raw: bytes, contents: Contents, options: ReadOptions = NO_OPTIONS
) -> Release | None:
    """Return the release that makes importing these bytes with this date needless.

    A file is imported again if another sheet or other rows are chosen; with other options, unless
    its release is in use; and if it now yields more areas, as a grid of temperature does after
    boundaries are imported.
    """
    same = (releases.c.sha256 == sha256(raw).hexdigest(), releases.c.released == contents.released)
    yielded = {area for table in contents.tables for area in table.areas}

    def is_twin(release: Release) -> bool:
        if release.options != options:
            old = release.options
            is_same_part = old.sheet == options.sheet and old.where == options.where
            return is_same_part and release.status == "accepted"
        return yielded <= {area for table in release.coverage for area in table.areas}

    twins = filter(is_twin, list_releases(db, *same))
    return min(twins, key=lambda twin: twin.status == "withdrawn", default=None)


def is_simulated(db: Connection) -> bool | None:
    """Return whether the database holds simulated data; None if it holds none at all."""
    return db.scalar(select(releases.c.simulated).limit(1))


def add_release(
    db: Connection,
    name: str,
    raw: bytes,
    contents: Contents,
    simulated: bool = False,
    options: ReadOptions = NO_OPTIONS,
    doubts: Sequence[str] = (),
    hold: bool = False,
) -> int:
    """Store a file; as held on `doubts` or `hold`. The caller holds `lock_releases`."""
    digest = sha256(raw).hexdigest()
    kept = b"" if contents.is_personal else zstandard.compress(raw)
    db.execute(upsert(db, raw_files).values(sha256=digest, zstd=kept).on_conflict_do_nothing())
    if contents.is_personal:
        # The same bytes may have been stored before, as a table of counts.
        db.execute(update(raw_files).where(raw_files.c.sha256 == digest).values(zstd=kept))
    tables = [table for table in contents.tables if all(Coverage.of(table).shape)]
    row = insert(releases).values(
        name=name,
        kind=contents.kind,
        source=contents.source,
        sha256=digest,
        released=contents.released,
        imported_at=clock.now(),
        simulated=simulated,
        notes=contents.notes,
        coverage=[Coverage.of(table).to_json() for table in tables],
        options=options.model_dump(exclude_defaults=True),
        status="held" if doubts or hold else "accepted",
        doubts=list(doubts),
        decisions=[],
    )
    release: int = db.execute(row.returning(releases.c.id)).scalar_one()
    if contents.areas:
        db.execute(insert(areas).values(release_id=release), list(map(asdict, contents.areas)))
    pairs = {(release, min(pair), max(pair)) for pair in contents.borders}
    bulk_insert(db, borders, borders.c.keys(), sorted(pairs))
    if shapes := [shape._asdict() for shape in contents.boundaries]:
        db.execute(insert(boundaries).values(release_id=release), shapes)
    streams = defaultdict(list)
    for table in tables:
        streams[Stream(table.measure, contents.source, table.grain)].append(table)
    logs = {stream: add_changes(db, release, stream, own) for stream, own in streams.items()}
    index_tables(db, release, contents.source, list(map(Coverage.of, tables)))
    if not doubts:
        update_merged(db, release, is_accepted=True, logs=logs)
    return release


def list_releases(db: Connection, *only: ColumnElement[bool]) -> list[Release]:
    """Return every release, held and withdrawn ones too, in order of import."""
    return [
        replace(
            Release(**row._asdict()),
            notes=tuple(row.notes),
            coverage=tuple(map(Coverage.from_json, row.coverage)),
            options=ReadOptions(**row.options) if row.options else NO_OPTIONS,
            doubts=tuple(row.doubts),
            decisions=tuple(map(Decision.model_validate, row.decisions)),
        )
        for row in db.execute(select(releases).where(*only).order_by(releases.c.id))
    ]


def releases_by_id(db: Connection, ids: Iterable[int]) -> dict[int, Release]:
    return {release.id: release for release in list_releases(db, releases.c.id.in_(set(ids)))}


def count_releases(db: Connection) -> int:
    return db.execute(select(func.count(releases.c.id))).scalar_one()


def newest_releases(db: Connection, part: range) -> list[Release]:
    """Return one page of the releases, the last imported first."""
    ids = select(releases.c.id).order_by(releases.c.id.desc()).slice(part.start, part.stop)
    return list_releases(db, releases.c.id.in_(ids))[::-1]


def set_status(db: Connection, release: Release, status: Status, reason: str | None) -> None:
    """Its changes stay in the log, since later releases are stored against them."""
    decisions = (*release.decisions, Decision(status=status, at=clock.now(), reason=reason))
    record = [decision.model_dump(mode="json") for decision in decisions]
    db.execute(
        update(releases).where(releases.c.id == release.id).values(status=status, decisions=record)
    )
    update_merged(db, release.id, is_accepted=status == "accepted", logs={})


def load_file(db: Connection, release: int) -> tuple[str, bytes] | None:
    """Return a release's name, and its bytes as imported; None for personal records."""
    query = select(releases.c.name, raw_files.c.zstd).join_from(releases, raw_files)
    row = db.execute(query.where(releases.c.id == release)).first()
    return None if row is None or not row.zstd else (row.name, zstandard.decompress(row.zstd))
