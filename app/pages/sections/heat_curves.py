"""The heat study: risk by temperature, and heat deaths by summer."""

from collections.abc import Sequence

from app.language.translator import Translator
from app.pages.blocks import Beside, Block, Cards, Cell, Figure, Section, TableBlock, Text
from app.pages.charts.heat import curve_chart
from app.pages.charts.series import interval_side
from app.pages.client import ApiReply, RefusalError
from app.pages.context import Context, missing, refusal
from app.pages.sections import choices
from app.pages.sections.heat_maps import burden_cells, burden_columns, heat_maps, safest_cell
from app.pages.sections.rows import TONES, interval_note
from app.pages.sections.sensitivity import sensitivity_blocks
from app.pages.sections.summary import run_warnings
from app.pages.sections.summer import added_risk
from app.pages.sections.weekly import Weekly
from app.results.rows import Row
from app.results.run import RunDetail


def curves_section(context: Context) -> list[Block]:
    say, run = context.say, context.api.run("heat")
    try:
        blocks = _study(context, run) if run else [missing(context, "excesswatch study heat")]
    except RefusalError as error:
        blocks = [refusal(context, error)]
    return [Section(say("How the risk rises with heat"), blocks)]


def _study(context: Context, run: RunDetail) -> list[Block]:
    say, api, field = context.say, context.api, choices.area_field(context, run)
    curve = api.table("heat/curves", area=field.value, run=run.id)
    total = api.table("heat/burden", area=field.value, run=run.id).rows[0]
    years = api.table("heat/burden", area=field.value, by="year", run=run.id)
    who = f"{choices.chosen(context, run, field)} · {say.age(*run.ages)}"
    span = say.between(total["from"][:4], total["to"][:4])
    numbers = _curve_table(say, curve.rows)
    tooltips = [f"{at.text}: {risk.text} ({risk.note})" for at, risk in numbers.cells[::-1]]
    figure = Figure(
        say("Added risk of death, by temperature"),
        who,
        curve_chart(say, curve.rows, tooltips),
        {"curve": curve},
        numbers,
        say(
            "Against the safest temperature. Temperatures are means of a day and the three before."
        ),
    )
    by_year = [[Cell(str(row["year"])), *burden_cells(say, row)] for row in reversed(years.rows)]
    columns = [say("Summer"), *burden_columns(say)]
    table = TableBlock(say("Heat deaths by summer"), columns, by_year, {"years": years}, unfolded=6)
    blocks = [
        *run_warnings(context, run),
        Text(_meaning(say)),
        Text(who, small=True),
        heat_study_cards(context, run, field.value),
        Beside([figure, table]),
    ]
    if len(run.areas) > 1:
        subtitle = f"{context.place(run.areas)} · {say.age(*run.ages)} · {span}"
        blocks += heat_maps(context, api.table("heat/burden", by="area", run=run.id), subtitle)
    tables = sensitivity_blocks(context, run)
    if modifiers := api.table_if_any("heat/modifiers", run=run.id):
        tables.insert(0, _modifiers(say, modifiers))
    return [*blocks, Beside(tables)]


def _safest(say: Translator, row: Row) -> Cell:
    cell = safest_cell(say, row)
    if row["mmt_bound"] is None:
        return cell
    note = say(
        "{share} of the model’s draws lie at the edge of the range searched, the 25th to 90th "
        "percentile of summer days.",
        share=say.probability(row["mmt_on_bound"]),
    )
    return Cell(cell.text, note)


def _meaning(say: Translator) -> str:
    return say(
        "Heat deaths are a model’s estimate of deaths due to days above each area’s safest "
        "temperature. Every summer has some, so they are not the same as excess deaths."
    )


def heat_study_cards(context: Context, run: RunDetail, area: str) -> Cards:
    say, row = context.say, context.api.table("heat/burden", area=area, run=run.id).rows[0]
    title = say("Heat deaths, summers {span}", span=say.between(row["from"][:4], row["to"][:4]))
    deaths, share = (Cell(c.text, interval_note(say, c.note)) for c in burden_cells(say, row))
    cards = {
        f"{title} · {say.age(*run.ages)}": deaths,
        say("Share of summer deaths"): share,
        say("Safest summer temperature"): _safest(say, row),
    }
    return Cards(cards)


def _curve_table(say: Translator, rows: Sequence[Row]) -> TableBlock:
    cells = [
        [Cell(say.celsius(row["temp_c"])), Cell(*say.estimate(added_risk(row), "risk", True, True))]
        for row in reversed(rows)
    ]
    return TableBlock("", [say("Temperature"), say("Added risk of death")], cells)


def _modifiers(say: Translator, reply: ApiReply) -> TableBlock:
    def cells(row: Row) -> list[Cell]:
        step = say("{one} against {other}", one=row["category"], other=row["reference"])
        if row["category"] is None:
            step = say("higher by {step}", step=f"{row['per']:.2g}")
        effect = say.estimate(row, "effect", signed=True, finest=1)
        return [Cell(row["modifier"], step), Cell(*effect, TONES[interval_side(row, "effect")])]

    columns = [say("Feature of the area"), say("Heat deaths per 100,000 people and summer")]
    note = say("These are associations between areas, and do not show causes.")
    title = say("What goes with more heat deaths")
    return TableBlock(title, columns, list(map(cells, reply.rows)), {"modifiers": reply}, note)


def heat_so_far(weekly: Weekly) -> list[Block]:
    """The newest summer's heat deaths, as the weekly run estimated them."""
    context, say = weekly.context, weekly.context.say
    days = weekly.year_so_far if weekly.until else {}
    reply = context.api.table_if_any("heat/burden", **weekly.scope, **days)
    if reply is None and weekly.until:
        return []
    if reply is None:
        text = say("Heat deaths are not estimated in this run: they need a heat study before it.")
        return [Text(text, small=True)]
    row = reply.rows[0]
    gaps = (
        say("Days without a count or a temperature are left out.") if row["unknown_cells"] else ""
    )
    table = TableBlock(
        f"{say('Heat deaths so far')} · {context.place(weekly.run.areas, weekly.area)}",
        [say("Period"), *burden_columns(say)],
        [[Cell(weekly.span(row), say.age(row["age"])), *burden_cells(say, row)]],
        {"heat_so_far": reply},
        f"{_meaning(say)} {gaps}".strip(),
    )
    return [table]
