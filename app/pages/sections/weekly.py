"""A weekly run, and the windows of time in which the overview and the report show it."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Self

from app.alerts.webhooks import overlaps
from app.errors import ParameterError
from app.geography.profile import home
from app.pages.blocks import Block, Notice
from app.pages.client import ApiReply, first_day, last_day
from app.pages.context import Context
from app.pages.sections.rows import whole_weeks
from app.results.filters import parse_days
from app.results.reports import run_before
from app.results.rows import Row
from app.results.run import RunDetail
from app.results.summaries import BROAD_AGES
from models.periods import week_label
from models.strata import AgeBand

RECENT_WEEKS = 4
"""Areas and ages are compared over four weeks, since one week has too few deaths."""
CHARTED_WEEKS = 53
_MAX_WEEKS_APART = 5


def counted_as(context: Context, run: RunDetail, area: str) -> str | None:
    """Return `area` if the run can tell it apart, or else the run's area that holds it, if any."""
    geography = context.geography
    held = [own for own in run.areas if overlaps(own, [area], geography)]
    if not held:
        return None
    if area in geography.lineage(held[0]):
        return area
    # The API knows that an only child is all of its parent, but only in the built-in tree.
    built_in = home().geography
    is_same = area in built_in.areas and built_in.leaves(area) == built_in.leaves(held[0])
    return area if is_same else held[0]


def counted_notice(context: Context, area: str, counted: str) -> list[Block]:
    text = context.say(
        "{area} is not counted on its own. These deaths are those of the larger area: {larger}.",
        area=context.name(area),
        larger=context.name(counted),
    )
    return [] if area == counted else [Notice(text)]


@dataclass(frozen=True)
class Weekly:
    context: Context
    run: RunDetail
    area: str | None = None
    """The area to show; None for all of the run's areas."""
    until: date | None = None
    """The Sunday of a past week to show in place of the newest."""
    asked: str | None = None
    """The area that the reader asked for. `area` is larger if deaths are not counted so finely."""

    @classmethod
    def chosen(cls, context: Context, run: RunDetail, area: str | None, week: str | None) -> Self:
        """Check a reader's choice of an area, by any of its names, and of a week or a day in it."""
        weekly = cls(context, run)
        if week:
            day, _ = parse_days("week", week)
            sunday = day + timedelta(6 - day.weekday()) if day <= weekly.end else date.max
            if not run.first_day + timedelta(6) <= sunday <= weekly.end:
                weeks = f"{week_label(run.first_day)} to {week_label(weekly.end)}"
                raise ParameterError("week", f"run {run.id} has deaths for the weeks {weeks}")
            weekly = replace(weekly, until=sunday if sunday < weekly.end else None)
        if not area or (code := context.resolve(area)) == home().root:
            return weekly
        if (counted := counted_as(context, run, code)) is None:
            raise ParameterError("area", f"run {run.id} has no deaths for {code}")
        return replace(weekly, area=counted, asked=code)

    @property
    def scope(self) -> dict[str, Any]:
        """The parameters that keep a request to this run and area."""
        return {"area": self.area, "run": self.run.id}

    @property
    def country(self) -> "Weekly":
        return replace(self, area=None, asked=None)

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

    @property
    def earlier(self) -> "Weekly | None":
        """The run of the week before, if it is recent and of the same people."""
        context = self.context
        with context.database.read() as db:
            found = run_before(db, self.end - timedelta(self.end.weekday()))
        run = context.api.run(found) if found else None
        if not run or not run.observed_to:
            return None
        before = replace(self, run=run, until=None)
        is_recent = self.end - run.observed_to <= timedelta(weeks=_MAX_WEEKS_APART)
        is_same = before.country.place == self.country.place and (
            not self.area or counted_as(context, run, self.area) == self.area
        )
        return before if is_recent and is_same else None

    def span(self, row: Row) -> str:
        return self.context.say.days(first_day(row), last_day(row))

    @property
    def is_live(self) -> bool:
        """Whether today's forecasts and alerts belong beside it."""
        live = self.context.api.run("weekly")
        is_past = self.run.as_of or self.until
        return live is not None and live.id == self.run.id and not is_past
