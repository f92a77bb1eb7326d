from datetime import datetime, timedelta

import pytest

from app import clock


class Time:
    def __init__(self):
        self.set("2026-03-24T13:00Z")

    def set(self, text):
        self.now = datetime.fromisoformat(text)

    def add(self, **span):
        self.now += timedelta(**span)


@pytest.fixture
def time(monkeypatch):
    """A clock that stands still until it is moved. It starts on a Tuesday at 14:00 Swiss time."""
    time = Time()
    monkeypatch.setattr(clock, "now", lambda: time.now)
    return time
