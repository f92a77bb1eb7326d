"""The end of the report: revisions since last week, the method, and the sources of the data."""

from app.geography.profile import home
from app.inputs.releases import IS_HELD, list_releases
from app.inputs.stored_tables import Reach, reach
from app.inputs.tidy import Measure
from app.language.translator import Translator, translatable
from app.pages.blocks import Block, Bullets, Cell, Notice, Section, TableBlock, Text
from app.pages.context import Context
from app.pages.sections.rows import excess_cell, period, whole_weeks
from app.pages.sections.weekly import Weekly
from app.results.rows import Row
from models.periods import week_label

_MEASURES: dict[Measure, str] = {
    "deaths": translatable("Deaths"),
    "population": translatable("Population"),
    "temp_c": translatable("Temperature"),
    "forecast_c": translatable("Weather forecast"),
    "covid_deaths": translatable("Confirmed COVID-19 deaths"),
    "ili": translatable("Influenza-like illness"),
    "influenza_cases": translatable("Influenza cases"),
    "monitor_expected": translatable("The FSO’s own monitoring"),
}
_SOURCES = {
    "table": translatable("Imported tables"),
    "eurostat": translatable("Eurostat"),
    "era5": translatable("ERA5 reanalysis"),
    "open-meteo": translatable("Open-Meteo"),
}


def _source(say: Translator, name: str) -> str:
    """A publisher may have several sources, such as `open-meteo-forecast`."""
    labels = _SOURCES | home().publishers
    return next((say.given(label) for key, label in labels.items() if name.startswith(key)), name)


def source_line(context: Context, run_id: int | None, simulated: bool) -> str:
    """Say where a chart's numbers come from, for a file that is seen far from the service."""
    say, run = context.say, None if run_id is None else context.api.run(run_id)
    with context.database.read() as db:
        reaches = reach(db, run.releases if run else None).values()
    sources = sorted({_source(say, source) for found in reaches for source in found.sources})
    made = say.day(context.today)
    if run:
        made = say("run {run} of {day}", run=run.id, day=say.day(run.created_at.date()))
    parts = [
        say("Source: excesswatch, {made}.", made=made),
        say("Data: {sources}.", sources=", ".join(sources)) if sources and not simulated else "",
        say("Computed by excesswatch. These are not official statistics or warnings."),
    ]
    return " ".join(filter(None, parts))


def freshness(context: Context, releases: list[int] | None = None) -> TableBlock | None:
    """How far each kind of data reaches: in these releases, or in all that are accepted."""
    say = context.say
    with context.database.read() as db:
        reaches = reach(db, releases)

    def cells(label: str, found: Reach) -> list[Cell]:
        sources = sorted({_source(say, source) for source in found.sources})
        imported = f"{say('Imported')}: {say.moment(found.imported_at)}"
        return [
            Cell(say(label)),
            Cell(", ".join(sources), imported),
            Cell(say.day(found.last_day), week_label(found.last_day)),
        ]

    columns = [say("Data"), say("Source"), say("Up to")]
    rows = [cells(label, reaches[name]) for name, label in _MEASURES.items() if name in reaches]
    return (
        TableBlock(say("How far the data reach"), columns, rows, text_columns=3) if rows else None
    )


def data_warnings(context: Context) -> list[Block]:
    say, api, blocks = context.say, context.api, list[Block]()
    if stale := [
        say.stored(row["title"]) for row in api.table("feeds").rows if row["status"] == "stale"
    ]:
        blocks.append(Notice(say("These feeds are overdue: {feeds}.", feeds=", ".join(stale))))
    with context.database.read() as db:
        held = list_releases(db, IS_HELD)
    if held:
        text = say("A release looks damaged, and is not used until someone confirms it.")
        if not held[-1].doubts:
            text = say("An uploaded file is not used until someone confirms it.")
        blocks.append(Notice(text, f"excesswatch imports confirm {held[-1].id}"))
    return blocks


def provenance_section(weekly: Weekly) -> list[Block]:
    context, say = weekly.context, weekly.context.say
    feeds = [row for row in context.api.table("feeds").rows if row["data_until"]]
    credits = dict.fromkeys(part for row in feeds for part in row["credit"].split("; "))
    weather = say("They assume typical weather, so a heatwave shows as excess.")
    if weekly.run.options.get("weather") == "observed":
        weather = say("They allow for the actual weather, so ordinary heat is not excess.")
    method = [
        say(
            "Expected deaths are predicted for each area, age and sex from earlier years, by a "
            "blend of eight statistical models that leaves out shocks such as a pandemic."
        ),
        weather,
        say(
            "Recent weeks are projected to what they will be once late registrations are in. "
            "Excess is deaths minus expected deaths. In an ordinary year, about 19 weeks in 20 lie "
            "in the expected range. Estimates are rounded, so they may not add up exactly."
        ),
    ]
    table = freshness(context, weekly.run.releases)
    blocks: list[Block] = [Text(" ".join(method)), *([table] if table else [])]
    if credits:
        blocks.append(Text(say("Sources: {sources}.", sources="; ".join(credits)), small=True))
    if weekly.run.notes:
        blocks.append(
            Bullets(say("Notes of this run"), [*dict.fromkeys(map(say.stored, weekly.run.notes))])
        )
    return [Section(say("Method and data"), blocks)]


_SHOWN_WEEKS = 5


def revisions_section(weekly: Weekly) -> list[Block]:
    say = weekly.context.say
    title = say("Revisions since last week")
    if (earlier := weekly.earlier) is None:
        return []
    window = earlier.last_weeks(_SHOWN_WEEKS)
    then, now = earlier.excess_if_any(**window), weekly.excess_if_any(**window)
    if then is None or now is None:
        return []
    old = {row["week"]: row for row in whole_weeks(then.rows)}
    rows = [_cells(say, old[row["week"]], row) for row in now.rows[::-1] if row["week"] in old]
    columns = [
        say("Week"),
        say("Registered then"),
        say("Registered now"),
        say("Excess then"),
        say("Excess now"),
    ]
    introduction = say(
        "Late registrations change recent weeks. “Then” is the run that ended with {week}.",
        week=say.week(earlier.end),
    )
    table = TableBlock("", columns, rows, {"revised_from": then, "revised_to": now})
    return [Section(title, [Text(introduction), table])]


def _cells(say: Translator, then: Row, now: Row) -> list[Cell]:
    counts = then["observed"], now["observed"]
    change = "" if None in counts else say.number(counts[1] - counts[0], signed=True)
    return [
        period(say, now),
        Cell(say.number(counts[0])),
        Cell(say.number(counts[1]), change),
        excess_cell(say, then),
        excess_cell(say, now),
    ]
