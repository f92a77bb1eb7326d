"""A weekly run, and the windows of time in which the overview and the report show it."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from app.alerts.webhooks import overlaps
from app.pages.client import ApiReply, first_day, last_day
from app.pages.context import Context
from app.pages.sections.rows import whole_weeks
from app.results.rows import Row
from app.results.run import RunDetail
from app.results.summaries import BROAD_AGES
from models.periods import week_label
from models.strata import AgeBand

RECENT_WEEKS = 4
"""Areas and ages are compared over four weeks, since one week has too few deaths."""
CHARTED_WEEKS = 53


@dataclass(frozen=True)
class Weekly:
    context: Context
    run: RunDetail
    area: str | None = None
    """The area to show; None for all of the run's areas."""
    until: date | None = None
    """The Sunday of a past week to show in place of the newest."""

    @property
    def scope(self) -> dict[str, Any]:
        """The parameters that keep a request to this run and area."""
        return {"area": self.area, "run": self.run.id}

    @property
    def country(self) -> "Weekly":
        return replace(self, area=None)

    @property
    def areas(self) -> list[str]:
        """The run's areas that are shown."""
        if self.area is None:
            return self.run.areas
        geography = self.context.geography
        return [area for area in self.run.areas if overlaps(area, [self.area], geography)]

    def excess(self, **query: Any) -> ApiReply:
        return self.context.api.table("excess", **self.scope | query)

    def excess_if_any(self, **query: Any) -> ApiReply | None:
        """Like `excess`, but None for a sum that needs draws which an old run no longer has."""
        return self.context.api.table_if_any("excess", **self.scope | query)

    @property
    def end(self) -> date:
        """The last Sunday with deaths; in a run of under a week, its last day with them."""
        last = self.until or self.run.observed_to or self.run.first_day
        sunday = last - timedelta((last.weekday() + 1) % 7)
        return sunday if sunday >= self.run.first_day else last

    def last_weeks(self, count: int) -> dict[str, str]:
        first = max(self.end - timedelta(weeks=count - 1), self.run.first_day)
        return {"from": week_label(first), "to": week_label(self.end)}

    @property
    def year(self) -> int:
        return self.end.isocalendar().year

    @property
    def year_so_far(self) -> dict[str, str]:
        return self.last_weeks(self.end.isocalendar().week)

    def series(self, age: str | None = None) -> ApiReply:
        return self.excess(age=age, **self.last_weeks(CHARTED_WEEKS))

    @property
    def newest(self) -> Row | None:
        """The last week of which every count is known."""
        known = [row for row in whole_weeks(self.series().rows) if row["observed"] is not None]
        return known[-1] if known else None

    @property
    def broad_ages(self) -> list[str]:
        """Oldest first: 65+ and under 65 where the bands allow it, else the bands."""
        bands = list(map(AgeBand.parse, self.run.ages))
        if all(age.parts(bands) for age in BROAD_AGES):
            return [str(age) for age in reversed(BROAD_AGES)]
        return self.run.ages[::-1] if len(bands) > 1 else []

    @property
    def place(self) -> str:
        """Where, and whose deaths if not everyone's."""
        say = self.context.say
        ages = say.age(*self.run.ages)
        parts = [self.context.place(self.run.areas, self.area)]
        if ages != say("All ages"):
            parts.append(ages)
        if self.run.sexes in (["F"], ["M"]):
            parts.append(say.sex(self.run.sexes[0]))
        return " · ".join(parts)

    def span(self, row: Row) -> str:
        return self.context.say.days(first_day(row), last_day(row))

    @property
    def is_live(self) -> bool:
        """Whether today's forecasts and alerts belong beside it."""
        live = self.context.api.run("weekly")
        is_past = self.run.as_of or self.until
        return live is not None and live.id == self.run.id and not is_past
