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
from app.pages.marks import INK, LegendKey
from app.pages.sections.alerts import open_alerts
from app.pages.sections.areas import draw_map
from app.results.rows import Row

_MAX_CHARTED, _MAX_CHARTED_IF_COOL, _MAX_LISTED = 7, 3, 500


def forecast(context: Context, area: str | None = None) -> ApiReply | None:
    return context.api.table_if_any("heat/outlook", area=area)


def _heat_alerts(context: Context, area: str | None) -> list[Row]:
    """Some are open below level 2: other rules have lower thresholds, and an alert is kept until
    it is clearly cooler."""
    return [row for row in open_alerts(context, area).rows if row["kind"] == "heat"]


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
    return say("Level {level}", level=level) if level > 1 else say("Below level 2")


def _summary(context: Context, reply: ApiReply, area: str | None, most_levels: int = 3) -> Cell:
    say, (level, peak), areas = context.say, _peak(reply.rows), _by_area(reply)
    if level > 1:
        days = {n: [row for row in reply.rows if row["level"] == n] for n in (4, 3, 2)}
        notes = [
            say(
                "Level {level}, {span}: {areas}.",
                level=n,
                span=_span(say, [row for row in days[n] if row["area"] in hot]),
                areas=say.list(list(map(context.name, hot)), most=3),
            )
            for n in days
            if (hot := [code for code, rows in areas.items() if _peak(rows)[0] == n])
        ]
        note = " ".join(notes[:most_levels])
        return Cell(say("Heat up to level {level}", level=level), note, "high", "#heat")
    note = say(
        "{span}: daily means up to {celsius} ({areas}).",
        span=_span(say, reply.rows),
        celsius=say.celsius(peak),
        areas=context.place(list(areas)),
    )
    if not all(row["level"] for row in reply.rows):
        return Cell(say("Unknown"), note, "warning", "#heat")
    if _heat_alerts(context, area):
        return Cell(say("Below level 2, but a heat alert is open"), note, "warning", "#heat")
    return Cell(say("No heat ahead"), note, href=context.link("heat", area=area))


def heat_card(context: Context, area: str | None = None) -> dict[str, Cell]:
    say, reply = context.say, forecast(context, area)
    unknown = Cell(say("Unknown"), say("There is no current forecast."), href="#heat")
    card = _summary(context, reply, area, most_levels=1) if reply else unknown
    return {say("Heat in the coming days"): card}


def outlook_blocks(
    context: Context, area: str | None = None, always_chart: bool = False
) -> list[Block]:
    say, reply = context.say, forecast(context, area)
    if reply is None:
        text = say("There is no current forecast, so it is not known whether heat is coming.")
        return [Notice(text, "excesswatch fetch forecast", "plain")]
    summary = _summary(context, reply, area)
    oldest = min(row["forecast_on"] for row in reply.rows)
    issued = say("The forecast is from {day}.", day=say.day(oldest))
    state = "" if summary.tone == "high" else f"{summary.text}. "
    sentence = Text(f"{state}{summary.note} {issued}")
    lead = [sentence, *_unknown_notice(context, reply), *_extrapolation_notice(context, reply)]
    meaning = Text(_meaning(say), small=True)
    if summary.tone == "plain" and not always_chart:
        return lead if home().heat.temp_c else [*lead, meaning]
    areas = _by_area(reply)
    levels = dict.fromkeys([1, 2, 3, 4, *(row["level"] for row in reply.rows)])
    keys = [LegendKey(_level(say, level), "box", LEVEL_COLOURS[level]) for level in levels]
    most = _MAX_CHARTED_IF_COOL if summary.tone == "plain" else _MAX_CHARTED
    charted = {context.name(code): rows for code, rows in list(areas.items())[:most]}
    chart = outlook_chart(say, charted)
    chart.keys += keys
    title = say("Day by day") if len(charted) == len(areas) else say("The hottest areas, by day")
    subtitle = say("Daily mean in °C, rounded down")
    data = {"outlook": reply}
    figures = [Figure(title, subtitle, chart, data, _numbers(context, reply))]
    if len(areas) > 1 and not area and summary.tone != "plain":
        figures[:0] = _map(context, reply, keys)
    return [*lead, Beside(figures), meaning]


def _map(context: Context, reply: ApiReply, keys: list[LegendKey]) -> list[Figure]:
    """Colours are the forecast's levels, and a frame marks an alert that they do not show."""
    say, alerted = context.say, {row["area"] for row in _heat_alerts(context, None)}
    label = say("A heat alert is open")

    def patch(area: str, rows: list[Row]) -> Patch:
        (level, peak), is_alerted = _peak(rows), area in alerted
        tooltip = f"{context.name(area)}: {_level(say, level)}, {say.celsius(peak)}"
        return Patch(
            LEVEL_COLOURS[level or None],
            str(level) if level > 1 else "!" if is_alerted else "",
            f"{tooltip}. {label}" if is_alerted else tooltip,
            f"{context.area_link(area)}#heat",
            is_marked=level > 1,
            framed=is_alerted and level <= 1,
        )

    areas = _by_area(reply)
    patches = {area: patch(area, rows) for area, rows in areas.items()}
    has_frames = any(patch.framed for patch in patches.values())
    frame = LegendKey(say("Below level 2, but a heat alert is open"), "frame", INK)
    drawing, note = draw_map(context, patches, [*keys, frame] if has_frames else keys)
    if has_frames:
        note += " " + say(
            "“!” marks an alert below level 2. It comes from a lower threshold, such as the summer "
            "study’s, or is kept until it is clearly cooler."
        )
    title, span = say("Highest level ahead"), _span(say, reply.rows)
    return [Figure(title, span, drawing, {"outlook": reply}, note=note.strip())] if drawing else []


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


def _thresholds(say: Translator, row: Row) -> str:
    if row.get("threshold_c") is None:
        return ""
    first, second = (say.celsius(row[name]) for name in ("threshold_c", "level_4_threshold_c"))
    return say("Thresholds: {first} and {second}", first=first, second=second)


def _numbers(context: Context, reply: ApiReply) -> TableBlock:
    say, rows = context.say, [row for days in _by_area(reply).values() for row in days]
    cells = [
        [
            Cell(
                context.name(row["area"]),
                say.day(row["date"], "MMMEd"),
                href=f"{context.area_link(row['area'])}#heat",
            ),
            Cell(say.celsius(judged_c(row))),
            Cell(_level(say, row["level"]), _thresholds(say, row)),
            _heat_deaths(say, row),
        ]
        for row in rows[:_MAX_LISTED]
    ]
    heading = context.level_words(row["area"] for row in rows).heading
    columns = [heading, say("Daily mean"), say("Level"), say("Heat deaths to expect")]
    whose = f"{say('Heat deaths')} · {say.age(*reply.run['ages'])}" if reply.run else ""
    return TableBlock("", columns, cells, note=whose)
