"""The time. Call it as `clock.now()`, so that a test can replace it in one place."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

SWISS_TIME = ZoneInfo("Europe/Zurich")


def now() -> datetime:
    return datetime.now(UTC)


def today() -> date:
    return now().astimezone(SWISS_TIME).date()
