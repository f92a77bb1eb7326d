"""The heat outlook on pages and in the report.

Without a forecast it says "unknown", and never "no heat".
"""

from collections import defaultdict

from app.alerts.episodes import MIN_SUMMERS, REFERENCE_YEARS
from app.geography.profile import home
from app.language.translator import Translator
from app.pages.blocks import Beside, Block, Cell, Figure, Notice, TableBlock, Text
from app.pages.charts.heat import LEVEL_COLOURS, judged_c, outlook_chart
from app.pages.charts.maps import Patch
from app.pages.client import ApiReply
from app.pages.context import Context
from app.pages.marks import LegendKey
from app.pages.sections.areas import draw_map
from app.results.rows import Row

_MAX_CHARTED, _MAX_LISTED = 7, 500


def forecast(context: Context) -> ApiReply | None:
    return context.api.table_if_any("heat/outlook")


def _by_area(reply: ApiReply) -> dict[str, list[Row]]:
    """Return each area's forecast days, the hottest area first."""
    days = defaultdict(list)
    for row in reply.rows:
        days[row["area"]].append(row)
    return dict(sorted(days.items(), key=lambda item: _peak(item[1]), reverse=True))


def _peak(rows: list[Row]) -> tuple[int, float]:
    """Return the highest level, which is 0 if none is known, and the highest temperature."""
    return max(row["level"] or 0 for row in rows), max(map(judged_c, rows))


def _span(say: Translator, rows: list[Row]) -> str:
    return say.days(min(row["date"] for row in rows), max(row["date"] for row in rows))


def _level(say: Translator, level: int | None) -> str:
    if not level:
        return say("Unknown")
    return say("Level {level}", level=level) if level > 1 else say("No heat")


def _verdict(context: Context, reply: ApiReply) -> Cell:
    say, (level, peak) = context.say, _peak(reply.rows)
    if level <= 1:
        note = say(
            "{span}: daily means up to {celsius} ({areas}).",
            span=_span(say, reply.rows),
            celsius=say.celsius(peak),
            areas=context.place(list(_by_area(reply))),
        )
        if not all(row["level"] for row in reply.rows):
            return Cell(say("Unknown"), note, "warning", "#heat")
        return Cell(say("No heat ahead"), note, href="#heat")
    hot = {area: rows for area, rows in _by_area(reply).items() if _peak(rows)[0] > 1}
    note = say(
        "{span}: {areas}.",
        span=_span(say, [row for row in reply.rows if (row["level"] or 0) > 1]),
        areas=say.list(list(map(context.name, hot)), most=3),
    )
    return Cell(say("Heat up to level {level}", level=level), note, "high", "#heat")


def heat_card(context: Context) -> dict[str, Cell]:
    say, reply = context.say, forecast(context)
    unknown = Cell(say("Unknown"), say("There is no current forecast."), href="#heat")
    return {say("Heat in the coming days"): _verdict(context, reply) if reply else unknown}


def outlook_blocks(context: Context, always_chart: bool = False) -> list[Block]:
    say, reply = context.say, forecast(context)
    if reply is None:
        text = say("There is no current forecast, so it is not known whether heat is coming.")
        return [Notice(text, "excesswatch fetch forecast", "plain")]
    verdict = _verdict(context, reply)
    oldest = min(row["forecast_on"] for row in reply.rows)
    issued = say("The forecast is from {day}.", day=say.day(oldest))
    sentence = Text(f"{verdict.text}. {verdict.note} {issued}")
    lead = [sentence, *_unknown_notice(context, reply), *_extrapolation_notice(context, reply)]
    meaning = Text(_meaning(say), small=True)
    if verdict.tone == "plain" and not always_chart:
        return lead if home().heat.temp_c else [*lead, meaning]
    areas, span = _by_area(reply), _span(say, reply.rows)
    levels = dict.fromkeys([1, 2, 3, 4, *(row["level"] for row in reply.rows)])
    keys = [LegendKey(_level(say, level), "box", LEVEL_COLOURS[level]) for level in levels]
    charted = {context.name(area): rows for area, rows in list(areas.items())[:_MAX_CHARTED]}
    chart = outlook_chart(say, charted)
    chart.keys += keys
    title = say("Day by day") if len(charted) == len(areas) else say("The hottest areas, by day")
    subtitle = say("Daily mean in °C, rounded down")
    data = {"outlook": reply}
    figures = [Figure(title, subtitle, chart, data, _numbers(context, reply))]
    patches = {area: _patch(context, area, rows) for area, rows in areas.items()}
    drawing, note = draw_map(context, patches, keys)
    if len(areas) > 1 and drawing:
        figures.insert(0, Figure(say("Highest level ahead"), span, drawing, data, note=note))
    return [*lead, Beside(figures), meaning]


def _meaning(say: Translator) -> str:
    heat = home().heat
    first, second = (say.number(x, int(x % 1 > 0)) for x in heat.temp_c or heat.percentiles)
    if heat.temp_c:
        return say(
            "Levels follow {authority}’s thresholds for the daily mean. Level 2: {first} °C on one "
            "or two days. Level 3: {first} °C on three days in a row. Level 4: {second} °C on "
            "three days in a row. A hot spell has its highest level throughout.",
            authority=say.given(heat.authority),
            first=first,
            second=second,
        )
    return say(
        "Levels come from each area’s own percentiles of the daily mean, in June to August of up "
        "to {years} earlier years; they are not the national weather service’s. Level 2: "
        "percentile {first} on one or two days. Level 3: on three days in a row. Level 4: "
        "percentile {second} on three days in a row. A hot spell has its highest level throughout.",
        years=REFERENCE_YEARS,
        first=first,
        second=second,
    )


def _unknown_notice(context: Context, reply: ApiReply) -> list[Block]:
    names = dict.fromkeys(context.name(row["area"]) for row in reply.rows if not row["level"])
    text = context.say(
        "There are no heat levels, and no alerts from them, for {areas}: they need daily "
        "temperatures of {count} earlier summers.",
        areas=context.say.list(list(names), most=3),
        count=MIN_SUMMERS,
    )
    return [Notice(text)] if names else []


def _extrapolation_notice(context: Context, reply: ApiReply) -> list[Block]:
    say, rows = context.say, [row for row in reply.rows if row["extrapolated"]]
    if not rows:
        return []
    names = dict.fromkeys(context.name(row["area"]) for row in rows)
    text = say(
        "The forecast is hotter than anything the heat study has seen ({span}: {areas}). The heat "
        "deaths to expect are an extrapolation, and may lie well outside their intervals.",
        span=_span(say, rows),
        areas=say.list(list(names), most=3),
    )
    return [Notice(text)]


def _heat_deaths(say: Translator, row: Row) -> Cell:
    count, interval = say.estimate(row, "heat_deaths", finest=1)
    if row["extrapolated"]:
        interval += f" · {say('Extrapolated: hotter than the heat study has seen')}"
    return Cell(count, interval)


def _patch(context: Context, area: str, rows: list[Row]) -> Patch:
    say, (level, peak) = context.say, _peak(rows)
    tooltip = f"{context.name(area)}: {_level(say, level)}, {say.celsius(peak)}"
    return Patch(LEVEL_COLOURS[level or None], str(level) if level > 1 else "", tooltip)


def _thresholds(say: Translator, row: Row) -> str:
    if row.get("threshold_c") is None:
        return ""
    first, second = (say.celsius(row[name]) for name in ("threshold_c", "level_4_threshold_c"))
    return say("Thresholds: {first} and {second}", first=first, second=second)


def _numbers(context: Context, reply: ApiReply) -> TableBlock:
    say, rows = context.say, [row for days in _by_area(reply).values() for row in days]
    cells = [
        [
            Cell(context.name(row["area"]), say.day(row["date"], "MMMEd")),
            Cell(say.celsius(judged_c(row))),
            Cell(_level(say, row["level"]), _thresholds(say, row)),
            _heat_deaths(say, row),
        ]
        for row in rows[:_MAX_LISTED]
    ]
    columns = [say("Area"), say("Daily mean"), say("Level"), say("Heat deaths to expect")]
    whose = f"{say('Heat deaths')} · {say.age(*reply.run['ages'])}" if reply.run else ""
    return TableBlock("", columns, cells, note=whose)
