"""Import one file: read it, date it, and store it whole or not at all."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import PurePath

from sqlalchemy import Connection

from app import clock
from app.errors import InputError
from app.geography.tree import Area, Geography, switzerland
from app.inputs import wording
from app.inputs.options import NO_OPTIONS, ReadOptions
from app.inputs.release import Coverage, Status
from app.inputs.tidy import COUNTS, Contents, Table
from app.store import releases
from app.store.database import Database
from workers.feeds.reader import read_file

_DATE = re.compile(r"(?<!\d)\d{4}-\d\d-\d\d(?!\d)", re.ASCII)


@dataclass(frozen=True)
class Imported:
    release: int
    is_new: bool
    """False if the same bytes with the same date were there already."""
    summary: list[str]
    """What was read, for people."""
    has_areas: bool = False
    status: Status = "accepted"


def import_file(
    database: Database,
    name: str,
    raw: bytes,
    released: date | None = None,
    simulated: bool = False,
    options: ReadOptions = NO_OPTIONS,
) -> Imported:
    """The release date is `released`, else a date in the file's name, else the content's own."""
    # Reading is the slow part, and holds no transaction open.
    with database.read() as db:
        geography = releases.load_geography(db)
    contents = read_file(name, raw, geography)
    released = released or _date_in(name) or contents.released
    return import_contents(database, name, raw, replace(contents, released=released), simulated)


def import_contents(
    database: Database, name: str, raw: bytes, contents: Contents, simulated: bool = False
) -> Imported:
    """Store a file that has been read, as released on `contents.released`."""
    name = "".join(char if char.isprintable() else "?" for char in name)
    contents = replace(contents, notes=[*contents.notes, *_warnings(contents)])
    for area in contents.areas:
        _refuse_redefinition(name, area)
    with database.write() as db:
        releases.lock_releases(db)
        _refuse_mixing(db, name, simulated)
        known = releases.find_release(db, raw, contents.released)
        release = known or releases.add_release(db, PurePath(name).name, raw, contents, simulated)
        try:
            geography = releases.load_geography(db)
        except ValueError as error:
            raise InputError(name, str(error)) from None
    dated = f"released {contents.released}" if contents.released else "undated history"
    outcome = f"already imported as release {release}" if known else f"release {release}"
    summary = [f"{name}: {contents.kind}, {dated} ({outcome})"]
    summary += [f"  {line}" for line in _describe(contents, geography)]
    return Imported(release, known is None, summary, bool(contents.areas))


def _date_in(name: str) -> date | None:
    """Of a name with a span of dates, the last is the release."""
    days = []
    for text in _DATE.findall(PurePath(name).name):
        with suppress(ValueError):
            days.append(date.fromisoformat(text))
    return max(days, default=None)


def _refuse_mixing(db: Connection, name: str, simulated: bool) -> None:
    if releases.is_simulated(db) not in (None, simulated):
        held, brought = ("real", "simulated") if simulated else ("simulated", "real")
        raise InputError(
            name,
            f"this database holds {held} data, which must not mix with {brought} data; "
            "set EXCESSWATCH_DATABASE_URL to another",
        )


def _refuse_redefinition(name: str, area: Area) -> None:
    """A built-in area may be listed, to give it covariates. France may not take Fribourg's FR."""
    swiss = switzerland()
    if area.code not in swiss.areas:
        return
    if area.parent is None:
        is_the_same = _names(area.name, area.code, swiss)
    else:
        is_the_same = area.parent in swiss.lineage(area.code)[1:]
    if not is_the_same:
        built_in = swiss.areas[area.code]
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


def _warnings(contents: Contents) -> list[str]:
    swiss, warnings = switzerland(), []
    above_cantons = {code for code in swiss.areas if swiss.level(code) != "canton"}
    added = [
        a.code for a in contents.areas if a.parent in above_cantons and a.code not in swiss.areas
    ]
    if added:
        warnings.append(
            f"Sums for CH now count {wording.listed(added)} on top of the cantons. "
            "Areas that overlap the cantons need a country of their own as parent."
        )
    if contents.released is None:
        return warnings
    if contents.released > clock.today():
        warnings.append(f"The release date {contents.released} lies in the future.")
    deaths = (table for table in contents.tables if table.measure == "deaths")
    if any(day > contents.released for table in deaths for day in table.starts[-1:].tolist()):
        warnings.append(f"The deaths reach beyond the release date {contents.released}: check it.")
    return warnings


def _describe(contents: Contents, geography: Geography) -> list[str]:
    lines = [_describe_table(table, geography) for table in contents.tables if len(table.starts)]
    for count, noun in ((len(contents.areas), "area"), (len(contents.borders), "border")):
        if count:
            lines.append(wording.counted(count, noun))
    return lines + [f"Note: {note}" for note in contents.notes]


def _describe_table(table: Table, geography: Geography) -> str:
    first, last = (wording.period_label(table.grain, day.item()) for day in table.starts[[0, -1]])
    noun = "count" if table.measure == "population" else table.grain
    parts = [
        f"{wording.span_label(first, last)} ({wording.counted(len(table.starts), noun)})",
        wording.areas_label(table.areas, geography.level(table.areas[0])),
    ]
    values = table.rows["value"]
    if table.measure in COUNTS:
        parts += [wording.strata_label(table.strata), f"total {values.sum():,.0f}"]
        if unknown := len(Coverage.of(table).span) - len(table.starts):
            parts.append(f"{wording.counted(unknown, table.grain)} absent")
    elif table.measure == "population":
        latest = values[table.rows["period"] == len(table.starts) - 1].sum()
        parts += [wording.strata_label(table.strata), f"{latest:,.0f} people at the last count"]
    elif values.notna().any():
        parts.append(f"from {values.min():,.1f} to {values.max():,.1f}")
    if blanks := int(values.isna().sum()):
        parts.append(f"{blanks:,} blank")
    return f"{table.measure}: {'; '.join(parts)}"
