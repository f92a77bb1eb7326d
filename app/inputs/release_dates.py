"""Tell a release date in a file's name from a date that only describes the table's span.

Late registrations are projected from the release date. If the last day of a finished series is
taken for it, deaths are added to weeks that were complete, and show as excess.
"""

import re
from calendar import monthrange
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import PurePath

from sqlalchemy import Connection, func, select

from app.inputs.releases import releases_by_id
from app.inputs.stored_tables import is_among
from app.inputs.tidy import COUNTS, Contents, Coverage
from app.store.tables.inputs import release_tables, releases

_DATE = re.compile(r"(?<!\d)\d{4}-\d\d-\d\d(?!\d)", re.ASCII)
_CONFIRMED = "The release date was confirmed by --released or by the days of registration."
NOT_PROVISIONAL = "Eurostat flags none of these deaths as provisional."
# A span in a name may end some days after the table's last whole week,
_WEEK = timedelta(7)
# or, at the end of a month, some weeks after a small area's last death.
_QUARTER = timedelta(92)


def dated(contents: Contents, name: str, given: date | None) -> Contents:
    """Set the release date: `given`, else one in the file's name, else the content's own."""
    days, end = _dates_in(name), _last_day(contents)
    if not days or given not in (None, days[-1]):
        return replace(contents, released=given or contents.released)
    day, notes = days[-1], list(contents.notes)
    is_span = end is not None and _is_span(days, end)
    # Days of registration show when the table was drawn.
    columns = (t.rows["registered"].dropna() for t in contents.tables if "registered" in t.rows)
    registered = [column.max().date() for column in columns if len(column)]
    if given is None and (max(registered) > day if registered else is_span):
        notes.append(
            f"{day} in the file's name describes its data, and was not taken as the release date. "
            f"If the file was drawn on that day, give --released {day}."
        )
        return replace(contents, notes=notes)
    has_deaths = any(table.measure == "deaths" for table in contents.tables)
    if has_deaths and is_span:
        notes.append(_CONFIRMED)
    elif has_deaths and given is None and end and day - end < _WEEK:
        notes.append(
            f"{day} in the file's name was taken as the release date, so late registrations will "
            "be added to the last weeks. If they are complete, give a later date with --released."
        )
    return replace(contents, released=day, notes=notes)


def misdating_warnings(db: Connection, release_ids: Collection[int]) -> list[str]:
    """Warn of the deaths that were stored with the end of their span as their release date."""
    about = releases.c["id", "name", "released"]
    query = (
        select(*about, func.max(release_tables.c.last_day).label("end"))
        .join_from(release_tables, releases)
        .where(release_tables.c.measure == "deaths", is_among(release_ids))
        .group_by(*about)
    )
    suspects = [
        row.id
        for row in db.execute(query)
        if (days := _dates_in(row.name)) and days[-1] == row.released and _is_span(days, row.end)
    ]
    return [
        f"Release {number} ({release.name}) is dated {release.released} by its name, but that is "
        "where its deaths end. Late registrations are added to its last weeks, which may show as "
        f"false excess. Run `excesswatch imports withdraw {number}`, and import the file again."
        for number, release in releases_by_id(db, suspects).items()
        if _CONFIRMED not in release.notes
    ]


def _dates_in(name: str) -> list[date]:
    days = set()
    for text in _DATE.findall(PurePath(name).name):
        with suppress(ValueError):
            days.add(date.fromisoformat(text))
    return sorted(days)


def _last_day(contents: Contents) -> date | None:
    """Return the last day of the data that must precede their release, if there are any."""
    # Forecasts and holidays reach beyond their release, and publishers' daily reports up to it.
    is_tidy = contents.source == "table"
    past = {*COUNTS, "population", "temp_c", "ili"} if is_tidy else {"deaths"}
    if any(table.measure == "forecast_c" for table in contents.tables):
        past.discard("temp_c")
    tables = (table for table in contents.tables if table.measure in past and len(table.starts))
    return max((Coverage.of(table).span.last_day for table in tables), default=None)


def _is_span(days: Sequence[date], end: date) -> bool:
    """Return whether the last of a name's dates lies within the data, or marks their `end`."""
    day, is_range = days[-1], len(days) == 2
    if is_range and day.day == monthrange(day.year, day.month)[1]:
        return day - end <= _QUARTER
    if is_range or (day.month, day.day) == (12, 31):
        return day - end <= _WEEK
    return day <= end
