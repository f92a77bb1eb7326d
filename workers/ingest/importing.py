"""Import one file: read it, date it, check it, and store it whole or not at all."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import PurePath

from sqlalchemy import Connection

from app.errors import InputError
from app.geography import nuts
from app.geography.profile import home
from app.geography.tree import Area, Geography
from app.inputs import releases
from app.inputs.areas import load_geography
from app.inputs.options import NO_OPTIONS, ReadOptions
from app.inputs.plausibility import review
from app.inputs.release_dates import dated
from app.inputs.releases import Release, Status
from app.inputs.snapshot import open_snapshot
from app.inputs.tidy import Contents
from app.settings import Settings
from app.store.database import Database
from app.store.tables.inputs import ACCEPTED_IDS
from workers.ingest.reader import load_places, read_file
from workers.ingest.summary import describe, warnings_about


@dataclass(frozen=True)
class Imported:
    """The outcome of importing one file."""

    release: int
    """The release's id; 0 for a new file in a dry run."""
    is_new: bool
    """False if the same bytes with the same date were there already."""
    summary: list[str]
    """Lines that tell the user what was read."""
    has_areas: bool = False
    status: Status = "accepted"


def import_file(
    database: Database,
    name: str,
    raw: bytes,
    released: date | None = None,
    simulated: bool = False,
    options: ReadOptions = NO_OPTIONS,
    hold: bool = False,
) -> Imported:
    """Read a file and store it as a release, or raise InputError and store nothing."""
    # Reading is the slow part, and holds no transaction open.
    with database.read() as db:
        geography = load_geography(db)
    contents = _read(database, name, raw, released, geography, options)
    return import_contents(database, name, raw, contents, simulated, options, hold)


def import_contents(
    database: Database,
    name: str,
    raw: bytes,
    contents: Contents,
    simulated: bool = False,
    options: ReadOptions = NO_OPTIONS,
    hold: bool = False,
) -> Imported:
    """Store a file that has been read. If it looks wrong, or on `hold`, it awaits confirmation."""
    name = _printable(name)
    contents, doubts = _examine(database, name, raw, contents, simulated, options)
    with database.write() as db:
        releases.lock_releases(db)
        _refuse_mixing(db, name, simulated)
        known = releases.find_release(db, raw, contents, options)
        release = (
            known.id
            if known
            else releases.add_release(
                db, PurePath(name).name, raw, contents, simulated, options, doubts, hold
            )
        )
        try:
            geography = load_geography(db, [*db.scalars(ACCEPTED_IDS), release])
        except ValueError as error:
            raise InputError(name, str(error)) from None
    lines = describe(contents, geography, with_rows=hold)
    return _outcome(name, contents, lines, known or release, doubts, options, hold)


class DryRun:
    """Reads and checks files, but stores nothing. It remembers their areas for later files."""

    def __init__(self, database: Database) -> None:
        self._database = database
        with database.read() as db:
            self._geography = load_geography(db)

    def try_file(
        self, name: str, raw: bytes, released: date | None, options: ReadOptions
    ) -> Imported:
        name = _printable(name)
        contents = _read(self._database, name, raw, released, self._geography, options)
        contents, doubts = _examine(self._database, name, raw, contents, False, options)
        new = [area for area in contents.areas if area.code not in self._geography.areas]
        self._geography = self._geography.extended(new)
        with self._database.read() as db:
            known = releases.find_release(db, raw, contents, options)
        lines = describe(contents, self._geography, with_rows=True)
        return _outcome(name, contents, lines, known or 0, doubts, options)


def _printable(name: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in name)


def _read(
    database: Database,
    name: str,
    raw: bytes,
    released: date | None,
    geography: Geography,
    options: ReadOptions,
) -> Contents:
    contents = read_file(name, raw, geography, options, partial(load_places, database))
    if contents.source != "table" and (options.area or options.records or options.cumulative):
        note = "--area, --records and --cumulative do not apply to a publisher's own file."
        contents = replace(contents, notes=[*contents.notes, note])
    return dated(contents, name, released)


def _examine(
    database: Database,
    name: str,
    raw: bytes,
    contents: Contents,
    simulated: bool,
    options: ReadOptions,
) -> tuple[Contents, list[str]]:
    """Refuse what cannot be stored. Return the contents with any warnings, and the doubts."""
    for area in contents.areas:
        _refuse_redefinition(name, area)
    with database.read() as db:
        _refuse_mixing(db, name, simulated)
        is_known = releases.find_release(db, raw, contents, options) is not None
    doubts: list[str] = []
    remarks: list[str] = []
    if not is_known:
        snapshot = open_snapshot(database, Settings())
        used = (area for table in contents.tables for area in table.areas)
        doubts, remarks = review(
            contents, replace(snapshot, geography=nuts.grown(snapshot.geography, used))
        )
    return replace(contents, notes=[*contents.notes, *warnings_about(contents), *remarks]), doubts


def _outcome(
    name: str,
    contents: Contents,
    lines: list[str],
    release: Release | int,
    doubts: Sequence[str],
    options: ReadOptions,
    hold: bool = False,
) -> Imported:
    """Summarise an import. `release` is an earlier import of the file, or the new release's id."""
    status: Status
    if isinstance(release, Release):
        number, status, doubts = release.id, release.status, release.doubts
        outcome = f"already imported as release {number}"
        if release.options != options:
            lines = [f"It was read with other options. To read it anew, withdraw release {number}."]
    else:
        number, status = release, "held" if doubts or hold else "accepted"
        outcome = f"release {number}" if number else "dry run"
    if status == "held":
        lines += [f"{'Held' if number else 'Would be held'}: {doubt}" for doubt in doubts]
    if status != "accepted" and number:
        remedy = f"if it is right, run `excesswatch imports confirm {number}`"
        lines.append(f"It is {status}, and is not used; {remedy}.")
    when = f"released {contents.released}" if contents.released else "undated history"
    summary = [f"{name}: {contents.kind}, {when} ({outcome})", *(f"  {line}" for line in lines)]
    has_areas = bool(contents.areas or contents.boundaries)
    return Imported(number, isinstance(release, int), summary, has_areas, status)


def _refuse_mixing(db: Connection, name: str, simulated: bool) -> None:
    if releases.is_simulated(db) not in (None, simulated):
        held, brought = ("real", "simulated") if simulated else ("simulated", "real")
        raise InputError(
            name,
            f"this database holds {held} data, which must not mix with {brought} data; "
            "set EXCESSWATCH_DATABASE_URL to another",
        )


def _refuse_redefinition(name: str, area: Area) -> None:
    """Refuse a new area with a built-in code, as when a country and a province share one."""
    tree = home().geography
    if area.code not in tree.areas or (home().areas is None and area.parent is None):
        return
    if area.parent is None:
        is_the_same = _names(area.name, area.code, tree)
    else:
        is_the_same = area.parent in tree.lineage(area.code)[1:]
    if not is_the_same:
        built_in = tree.areas[area.code]
        place = f", in {built_in.parent}" if built_in.parent else ""
        raise InputError(
            name,
            f"{area.code} is built in as {built_in.name}{place}, and cannot be changed; "
            f"give {area.name!r} another code",
        )


def _names(text: str, code: str, geography: Geography) -> bool:
    """Return whether the text, or its end as in "Kanton Bern", names the area or a part of it."""
    words = text.split()
    for start in range(len(words)):
        with suppress(ValueError):
            if code in geography.lineage(geography.resolve(" ".join(words[start:]))):
                return True
    return False
