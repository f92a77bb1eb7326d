"""Raise, revise and close excess-death alerts from the last weeks of a weekly run.

An area has one alert per episode. `signals.py` holds the statistical test.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import compress
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from sqlalchemy import Connection

from app.alerts.alert import (
    COMPUTED,
    AlertContent,
    AlertDetail,
    Change,
    close_alert,
    days_label,
    end_of,
    refresh_figures,
)
from app.alerts.episodes import spans
from app.alerts.signals import (
    RECENT_WEEKS,
    Expectation,
    Signals,
    age_groups,
    find_signals,
    watched_areas,
)
from app.errors import NotFoundError
from app.results.estimate import sum_periods
from app.results.excess import excess_rows
from app.results.filters import Filters
from app.results.run import Run
from app.results.runs import find_run, list_runs
from app.results.selection import Group, group_periods
from app.results.storage import load_tally
from models.arrays import Floats
from models.strata import ALL

_MAX_AGE = timedelta(days=56)
"""A week that ended longer ago than this raises no alert."""
PUBLISHED_AFTER = timedelta(days=9)
"""The usual delay from the end of a week to its first count; assumed in replays."""
_EPISODE_GAP = timedelta(weeks=RECENT_WEEKS)


def excess_changes(
    db: Connection, today: date, is_replay: bool, alerts: Sequence[AlertDetail]
) -> list[Change]:
    """Return the changes that bring the stored excess `alerts` up to date."""
    recent = _replayed(db, today) if is_replay else _live(db, today)
    changes = list(recent.changes(alerts)) if recent and recent.weeks else []
    changed = {change.alert.id for change in changes if change.alert and not change.is_silent}
    reason = "No newer death counts have arrived to end this alert. This is no all-clear."
    return changes + [
        close_alert(alert, "expired", reason)
        for alert in alerts
        if alert.is_open and alert.id not in changed and _last_day(alert) + _MAX_AGE < today
    ]


class Signal(NamedTuple):
    """An area's latest weeks in a row in which the rule finds an excess."""

    area: str
    age: str | None
    """The widest age group with a signal in the last of these weeks; None for all ages."""
    start: date
    end: date


@cached(
    LRUCache(32),
    key=lambda db, run, day: (db.engine.url, run.detail.id, run.detail.created_at, day),
    lock=Lock(),
)
def recent_signals(db: Connection, run: Run, day: date) -> tuple[Signal, ...]:
    """Return what the rule finds in a run's last weeks up to `day`. It needs the run's draws."""
    recent, found = _RecentWeeks(db, run, day, day), []
    groups = age_groups(run.frame.grid.strata)
    labels, sizes = list(groups), np.array([len(members) for members in groups.values()])
    for area, signals in recent.signals().items() if recent.weeks else ():
        if weeks := spans(np.asarray(signals.is_signal.any(axis=1))):
            group = int(np.argmax(signals.is_signal[weeks[-1][1]] * sizes))
            first, last = (recent.weeks[i].columns for i in spans(signals.is_signal[:, group])[-1])
            found.append(Signal(area, labels[group] if group else None, first["from"], last["to"]))
    return tuple(found)


def _shortened(deaths: float) -> float:
    """Keep one decimal, unless rounding that again would show 72.54 as 72 beside a page's 73."""
    short = round(deaths, 1)
    is_safe = all(round(short, n) == round(deaths, n) for n in (0, -1, -2))
    return short if is_safe else round(deaths, 4)


def _last_day(alert: AlertDetail) -> date:
    return alert.end or alert.start


def _live(db: Connection, today: date) -> "_RecentWeeks | None":
    """Return the recent weeks of the current weekly run, unless it was made as of a past day."""
    try:
        run = find_run(db, "weekly")
    except NotFoundError:
        return None
    return None if run.detail.as_of else _RecentWeeks(db, run, today, today)


def _replayed(db: Connection, day: date) -> "_RecentWeeks | None":
    """Return the recent weeks as they were known on a past day.

    A run made as of that week is preferred. Otherwise any run serves, cut off at the weeks whose
    counts would have been published by then.
    """
    runs = [run for i in list_runs(db, "weekly") if (run := find_run(db, i)).detail.has_draws]
    found = [
        _RecentWeeks(db, run, day, day)
        for run in runs
        if run.detail.as_of and 0 <= (day - run.detail.as_of).days < 7
    ] + [_RecentWeeks(db, run, day, day - PUBLISHED_AFTER) for run in runs]
    return next((recent for recent in found if recent.weeks), None)


@dataclass(frozen=True)
class _RecentWeeks:
    """A weekly run's last weeks up to `known_to`, and the alerts that follow from them."""

    db: Connection
    run: Run
    today: date
    known_to: date

    @cached_property
    def weeks(self) -> list[Group]:
        """The complete weeks to test. A partial week would be one more chance of a false alarm."""
        frame = self.run.frame
        last_day = min(frame.observed_to or date.min, self.known_to)
        weeks = group_periods(Filters(last_day=last_day), frame.grid.periods)
        over = [w for w in weeks if w.columns["to"] <= last_day and w.columns["to"].weekday() == 6]
        return [w for w in over[-RECENT_WEEKS:] if w.columns["to"] + _MAX_AGE >= self.today]

    def _total(self, area: str, periods: Sequence[Group]) -> dict[str, Any]:
        load = partial(load_tally, self.db, self.run)
        return sum_periods(self.run.frame, load, [area], periods)

    def _counts(self, area: str) -> tuple[Floats, Expectation]:
        """Return an area's projected deaths, (week, age group), and what was expected."""
        total, groups = self._total(area, self.weeks), age_groups(self.run.frame.grid.strata)
        observed, expected, late = (
            np.stack([total[name][:, members].sum(axis=1) for members in groups.values()], axis=1)
            for name in ("observed", "expected", "late")
        )
        return observed + late.mean(axis=-1), Expectation.of(expected, late)

    def signals(self) -> dict[str, Signals]:
        frame = self.run.frame
        areas = watched_areas(list(frame.nodes), frame.geography)
        return find_signals({area: self._counts(area) for area in areas}, frame.geography)

    def changes(self, alerts: Sequence[AlertDetail]) -> Iterator[Change]:
        for area, signals in self.signals().items():
            own = (alert for alert in alerts if alert.area == area)
            yield from self._of_area(area, signals, max(own, key=_last_day, default=None))

    def _of_area(self, area: str, signals: Signals, alert: AlertDetail | None) -> Iterator[Change]:
        """Yield the changes for one area, whose most recent alert is `alert`."""
        weeks = [(week.columns["from"], week.columns["to"]) for week in self.weeks]
        if alert and _last_day(alert) > weeks[-1][1]:
            return  # The alert rests on later weeks than this run has.
        signal_weeks = list(compress(weeks, signals.is_signal.sum(axis=1)))
        if alert and not (signal_weeks and signal_weeks[0][1] <= _last_day(alert) + _EPISODE_GAP):
            if alert.is_open:
                yield from self._without_signal(alert, signals, weeks)
            alert = None
        if not signal_weeks:
            return
        labels = age_groups(self.run.frame.grid.strata)
        ages = set(compress(labels, signals.is_signal.sum(axis=0))) - {ALL}
        start, end = signal_weeks[0][0], signal_weeks[-1][1]
        if alert and alert.status != "cancelled":
            start, end = min(start, alert.start), max(end, _last_day(alert))
            ages |= set(alert.ages)
            if (start, end) == (alert.start, alert.end) and not alert.is_open:
                return
            if (start, end, ages) == (alert.start, alert.end, set(alert.ages)):
                yield from self._refreshed(alert)
                return
        content = self._content(area, start, end, [age for age in labels if age in ages])
        status = "updated" if alert and alert.is_open else "issued"
        yield Change(content.model_copy(update={"status": status}), alert)

    def _without_signal(
        self, alert: AlertDetail, signals: Signals, weeks: Sequence[tuple[date, date]]
    ) -> Iterator[Change]:
        """End an open alert after enough quiet weeks, or cancel it if its weeks now look normal."""
        own = [alert.start <= last <= _last_day(alert) for _, last in weeks]
        if weeks[-1][1] >= _last_day(alert) + _EPISODE_GAP:
            if signals.is_known.all() or signals.is_signal.any():
                reason = f"The {RECENT_WEEKS} weeks after these brought no further signal."
                figures = self._excess(str(alert.area), alert.start, _last_day(alert))
                yield close_alert(alert, "ended", reason, **figures)
            else:
                yield from self._refreshed(alert)
        elif alert.start >= weeks[0][0] and signals.is_normal[own][:, self._named(alert)].all():
            yield close_alert(alert, "cancelled", "Newer counts of these weeks are not unusual.")
        else:
            yield from self._refreshed(alert)

    def _refreshed(self, alert: AlertDetail) -> list[Change]:
        content = self._content(str(alert.area), alert.start, _last_day(alert), alert.ages)
        return refresh_figures(alert, content)

    def _named(self, alert: AlertDetail) -> list[bool]:
        """Mark the age groups that an alert is about, all ages included."""
        return [age in (ALL, *alert.ages) for age in age_groups(self.run.frame.grid.strata)]

    def _excess(self, area: str, start: date, end: date) -> dict[str, float]:
        """Return the excess of all ages with its interval; nothing if the run starts too late."""
        if start < self.run.frame.grid.periods.first:
            return {}
        (row,) = excess_rows(self.db, self.run, Filters((area,), (), ALL, start, end, ()))[:]
        names = ("excess", "excess_lower", "excess_upper")
        return {name: _shortened(row[name]) for name in names if row[name] is not None}

    def _content(self, area: str, start: date, end: date, ages: list[str]) -> AlertContent:
        name, figures = self.run.frame.geography.areas[area].name, self._excess(area, start, end)
        whom = f" at ages {', '.join(ages)}" if ages else ""
        parts = [
            f"Deaths{whom}, in one week or two, rose above the 99% interval of what was expected."
        ]
        if figures:
            excess = "{excess:+,.0f} (95% interval {excess_lower:+,} to {excess_upper:+,})"
            parts.append(f"Excess deaths of all ages in these weeks: {excess.format(**figures)}.")
        parts.append(f"The counts, of run {self.run.detail.id}, allow for late registrations.")
        return AlertContent(
            kind="excess",
            rule="excess",
            area=area,
            area_name=name,
            start=start,
            end=end,
            status="issued",
            headline=f"More deaths than expected in {name}, {days_label(start, end)}",
            description=" ".join([*parts, COMPUTED]),
            ages=ages,
            expires_at=end_of(end + _MAX_AGE),
            **figures,
        )
