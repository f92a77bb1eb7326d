"""What a receiver's reply means for the next attempt."""

import random
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus

_MINUTE, _HOUR = 60, 3600
WAITS_SECONDS = (
    *(5, 10, 30),
    *(n * _MINUTE for n in (1, 2, 5, 10, 30)),
    *(n * _HOUR for n in (1, 2, 4, 6, 8, 8, 8, 12, 12, 12)),
)
"""Three days in all: a receiver that breaks on Friday evening can be mended on Monday."""
_JITTER = 0.1
_LONGEST_WAIT = timedelta(hours=24)
_OVERLOADED = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT)
_BREATHER = timedelta(seconds=1)


@dataclass(frozen=True)
class Reply:
    status: int | None = None
    error: str | None = None
    """Why there is no status."""
    retry_after: timedelta | None = None

    @property
    def is_success(self) -> bool:
        return self.status is not None and 200 <= self.status < 300

    @property
    def is_gone(self) -> bool:
        return self.status == HTTPStatus.GONE

    @property
    def pause(self) -> timedelta | None:
        """How long the receiver wants no request at all."""
        if self.is_success:
            return None
        return self.retry_after or (_BREATHER if self.status in _OVERLOADED else None)


def parse_retry_after(text: str, now: datetime) -> timedelta | None:
    """Read seconds or an HTTP date."""
    text = text.strip()
    try:
        if text.isascii() and text.isdigit():
            seconds = float(text)
        else:
            moment = parsedate_to_datetime(text)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        return None
    return timedelta(seconds=min(seconds, _LONGEST_WAIT.total_seconds())) if seconds > 0 else None


def next_wait(failures: int, reply: Reply) -> timedelta | None:
    """Return the wait after so many failures, this one included; None to give up."""
    if reply.is_gone or failures > len(WAITS_SECONDS):
        return None
    wait = timedelta(seconds=WAITS_SECONDS[failures - 1] * random.uniform(1, 1 + _JITTER))
    return max(wait, reply.retry_after or wait)
