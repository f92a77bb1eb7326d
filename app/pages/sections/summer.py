"""The summer study: from which temperature, held for how long, more people die."""

from dataclasses import replace

from app.language.translator import UNKNOWN, Translator
from app.pages.blocks import Beside, Block, Bullets, Cell, Figure, Section, TableBlock, Text
from app.pages.charts.heat import GRID_BREAKS, definitions_chart
from app.pages.charts.series import interval_side
from app.pages.client import ApiReply, RefusalError
from app.pages.context import Context, missing, refusal
from app.pages.marks import DIVERGING
from app.pages.sections import choices
from app.pages.sections.areas import class_keys
from app.pages.sections.rows import TONES, excess_cell
from app.pages.sections.sensitivity import sensitivity_blocks
from app.pages.sections.summary import run_warnings
from app.results.rows import Row
from app.results.run import RunDetail


def heatwaves_section(context: Context) -> list[Block]:
    say, run = context.say, context.api.run("summer")
    command = f"excesswatch study summer --year {context.today.year - 1}"
    try:
        blocks = _study(context, run) if run else [missing(context, command)]
    except RefusalError as error:
        blocks = [refusal(context, error)]
    return [Section(say("Which heatwaves kill"), blocks)]


def _study(context: Context, run: RunDetail) -> list[Block]:
    say, api = context.say, context.api
    fields = choices.area_field(context, run), choices.age_field(context, run)
    asked = choices.values(fields) | {"run": run.id}
    grid = api.table("heat/definitions", **asked)
    bands = api.table("heat/thresholds", **asked)
    chart = definitions_chart(say, grid.rows, bands.rows)
    breaks = [say.percent(edge, signed=True) for edge in GRID_BREAKS]
    chart.keys += class_keys(say, breaks, DIVERGING)
    note = say(
        "Each cell is one definition of a heatwave: a daily mean temperature, reached on so many "
        "days in a row. It shows the excess on those days and the three after; bold where its 95% "
        "interval excludes zero."
    )
    figure = Figure(
        say("Excess deaths under 95 definitions of a heatwave"),
        f"{choices.chosen(context, run, *fields)} · {say.days(run.first_day, run.last_day)}",
        chart,
        {"definitions": grid},
        _definitions(say, grid.rows),
        note,
    )
    blocks = [*run_warnings(context, run)]
    if run.options.get("weather") == "observed":
        text = say(
            "In this study expected deaths already allow for each day’s temperature, so the grid "
            "shows only deaths beyond the usual toll of such heat. The thresholds count all of it."
        )
        blocks.append(Text(text))
    learned = api.table(
        "heat/thresholds", **choices.values(fields[:1]), run=run.id, method="learned"
    )
    blocks += [Beside([figure, _by_bands(say, bands), _warning_rule(say, learned)])]
    rows = [*bands.rows, *learned.rows]
    remarks = {row[name] for row in rows for name in ("warning", "note") if row[name]}
    if remarks:
        blocks.append(Bullets(say("Bear in mind"), sorted(map(say.stored, remarks))))
    waves = api.table_if_any("heat/waves", **asked, adjusted="false")
    tables = [*([_waves(say, waves)] if waves else []), *sensitivity_blocks(context, run)]
    return [*blocks, Beside(tables)]


def _definitions(say: Translator, rows: list[Row]) -> TableBlock:
    columns = [say("Daily mean"), say("Days in a row"), say("Excess"), say("Excess in %")]
    columns += [say("Heatwaves"), say("Excess per heatwave")]
    cells = [
        [
            Cell(say.celsius(row["temp_c"])),
            Cell(str(row["duration_days"])),
            excess_cell(say, row),
            Cell(*say.estimate(row, "relative_excess", signed=True, percent=True)),
            Cell(say.number(row["heatwaves"])),
            Cell(*say.estimate(row, "excess_per_heatwave", signed=True)),
        ]
        for row in sorted(rows, key=lambda row: (-row["percentile"], row["duration_days"]))
    ]
    return TableBlock("", columns, cells)


def _by_bands(say: Translator, reply: ApiReply) -> TableBlock:
    note = say(
        "From the threshold up, hot days were deadlier than the same summer’s cool days, with a "
        "probability of at least 95%. A percentile of 90 means hotter than nine summer days in ten."
    )
    return _thresholds(say, say("Thresholds"), "bands", reply, note)


def _warning_rule(say: Translator, reply: ApiReply) -> TableBlock:
    note = say(
        "One summer’s thresholds vary widely, so warnings use these. They are learnt from the "
        "oldest age group’s deaths in all summers, and ask for a rise in deaths worth a warning."
    )
    return _thresholds(say, say("Thresholds for warnings"), "learned", reply, note)


def _thresholds(say: Translator, title: str, method: str, reply: ApiReply, note: str) -> TableBlock:
    def cells(row: Row) -> list[Cell]:
        threshold = Cell(say.celsius(row["temp_c"]), tone="warning" if row["warning"] else "plain")
        return [
            Cell(str(row["duration_days"])),
            replace(threshold, text=say("not reached")) if row["temp_c"] is None else threshold,
            Cell(say.number(row["percentile"])),
            Cell(say.number(row["days_per_summer"])),
        ]

    columns = [say("Days in a row"), say("Daily mean"), say("Percentile"), say("Days per summer")]
    return TableBlock(title, columns, list(map(cells, reply.rows)), {method: reply}, note)


def added_risk(row: Row) -> Row:
    """A relative risk of 1.2 reads better as +20%."""
    ends = {end: row[f"relative_risk{end}"] for end in ("", "_lower", "_upper")}
    return {f"risk{end}": None if value is None else value - 1 for end, value in ends.items()}


def _waves(say: Translator, reply: ApiReply) -> TableBlock:
    def cells(row: Row) -> list[Cell]:
        risk = added_risk(row)
        caution = say("did not converge") if row["warning"] else ""
        return [
            Cell(str(row["year"]), caution),
            Cell(*say.estimate(risk, "risk", True, True), TONES[interval_side(risk, "risk")]),
            Cell(*say.estimate(row, "attributable_deaths")) if row["heat_days"] else Cell(UNKNOWN),
        ]

    note = say(
        "A heatwave here is three days in a row among the hottest tenth of summer days. "
        "A dash marks a summer without one. 95% intervals in small print."
    )
    columns = [say("Summer"), say("Added risk of death"), say("Heatwave deaths")]
    rows = list(map(cells, reversed(reply.rows)))
    return TableBlock(say("Heatwaves by year"), columns, rows, {"waves": reply}, note, unfolded=4)
