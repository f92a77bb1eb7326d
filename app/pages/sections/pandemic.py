"""The pandemic study: excess deaths, and how many COVID-19 caused directly."""

from collections.abc import Callable
from dataclasses import replace

from app.language.translator import Translator
from app.pages.blocks import (
    Beside,
    Block,
    Bullets,
    Cards,
    Cell,
    Figure,
    Notice,
    Section,
    TableBlock,
    Text,
)
from app.pages.charts.deaths import deaths_chart
from app.pages.charts.series import excess_chart, interval_side
from app.pages.client import ApiReply
from app.pages.context import Context, missing
from app.pages.sections import rows as show
from app.pages.sections.accuracy import convergence_section
from app.pages.sections.areas import excess_by_area
from app.pages.sections.sensitivity import sensitivity_blocks
from app.pages.sections.summary import run_warnings, total_card
from app.results.rows import Row
from app.results.run import RunDetail
from app.studies.pandemic.options import PAPER_WARNING


def pandemic_page(context: Context) -> list[Block]:
    say, api = context.say, context.api
    if not (run := api.run("pandemic")):
        return [missing(context, "excesswatch study pandemic")]
    total = api.table("excess", by="total", run=run.id).rows[0]
    scope = f"{context.place(run.areas)} · {say.days(total['from'], total['to'])}"
    effects = api.table_if_any("pandemic/effects", run=run.id)
    cards = {
        say("Excess deaths"): total_card(say, total),
        say("Confirmed COVID-19 deaths"): Cell(say.number(total["covid_deaths"])),
    }
    if effects:
        parts = zip(_effect_columns(say)[:2], _effects(say, effects.rows[0]), strict=False)
        cards |= {title: Cell(c.text, show.interval_note(say, c.note)) for title, c in parts}
    weekly = api.table("excess", run=run.id)
    rows = show.whole_weeks(weekly.rows) or weekly.rows
    tooltips, numbers, data = (
        show.tooltips(say, rows),
        show.period_table(say, rows),
        {"weeks": weekly},
    )
    bars = excess_chart(say, rows, tooltips, 300, covid=True)
    line, methods = deaths_chart(say, rows, tooltips, 260), sensitivity_blocks(context, run)
    blocks: list[Block] = [
        Text(scope),
        *run_warnings(context, run),
        *_baseline_warning(say, run),
        Cards(cards),
        _in_words(say, effects.rows[0]) if effects else _no_split(say),
        Figure(say("Excess deaths per week"), scope, bars, data, numbers),
        Beside([Figure(say("Deaths per week"), scope, line, data, numbers), *methods]),
    ]

    def phase(row: Row) -> Cell:
        return Cell(say("Phase {phase}", phase=row["phase"]), say.days(row["from"], row["to"]))

    blocks += _split(context, run.id, "phase", say("By phase"), say("Phase"), phase)
    blocks += _split(context, run.id, "age", say("By age"), say("Age"), lambda r: say.age(r["age"]))
    if len(run.areas) > 1:
        blocks.append(_by_area(context, run.id, context.place(run.areas)))
    notes = Bullets(say("Notes of this run"), list(map(say.stored, run.notes)))
    method = [Section(say("Method and data"), [notes], unfolded=0)] if run.notes else []
    return [*blocks, *convergence_section(say, run), *method]


def _baseline_warning(say: Translator, run: RunDetail) -> list[Block]:
    """Warn of the paper's baseline in a run of the first release, whose notes do not."""
    if run.options.get("baseline") != "paper" or PAPER_WARNING in run.notes:
        return []
    text = say(
        "This study used the paper’s baseline, whose intervals are too narrow. Run it again to use "
        "the robust baseline."
    )
    return [Notice(text)]


def _by_area(context: Context, run: int, place: str) -> Section:
    say, api = context.say, context.api
    areas = api.table("excess", by="area", run=run)
    blocks = excess_by_area(context, areas, place, run=run)
    words = context.level_words(row["area"] for row in areas.rows)

    def name(row: Row) -> Cell:
        return Cell(context.name(row["area"]), href=context.area_link(row["area"], run=run))

    if effects := api.table_if_any("pandemic/effects", by="area", run=run):
        table = _effect_table(say, words.heading, effects, name)
        blocks.append(replace(table, unfolded=8))
    return Section(words.by, blocks)


def _in_words(say: Translator, row: Row) -> Text:
    def figure(name: str) -> str:
        value, interval = say.estimate(row, name, finest=2)
        return f"{value} ({interval})" if interval else value

    meaning = say(
        "Direct deaths are those that COVID-19 caused, confirmed or not. Indirect deaths are the "
        "change in all other deaths; below zero, fewer died of other causes than expected."
    )
    figures = say(
        "COVID-19 caused {beta1} deaths for each confirmed one. Other deaths were {beta2} times "
        "those expected. Weekly excess and confirmed deaths have a correlation of {correlation}.",
        **{name: figure(name) for name in ("beta1", "beta2", "correlation")},
    )
    return Text(f"{meaning} {figures}")


def _no_split(say: Translator) -> Text:
    return Text(say("Direct deaths are not estimated: that needs confirmed COVID-19 deaths."))


def _effect_columns(say: Translator) -> list[str]:
    return [say("Direct deaths"), say("Indirect deaths"), say("Share of direct deaths confirmed")]


def _effects(say: Translator, row: Row) -> list[Cell]:
    indirect = say.estimate(row, "indirect_deaths", signed=True)
    return [
        Cell(*say.estimate(row, "direct_deaths")),
        Cell(*indirect, show.TONES[interval_side(row, "indirect_deaths")]),
        Cell(*say.estimate(row, "ascertainment", percent=True)),
    ]


def _effect_table(
    say: Translator, heading: str, reply: ApiReply, label: Callable[[Row], Cell | str]
) -> TableBlock:
    rows = [[label(r), say.number(r["covid_deaths"]), *_effects(say, r)] for r in reply.rows]
    note = say(
        "Each split has its own model, so its parts need not add up to the total. A share above "
        "100% means that some who died with COVID-19 would have died then anyway."
    )
    columns = [heading, say("Confirmed COVID-19 deaths"), *_effect_columns(say)]
    return TableBlock(say("Direct and indirect deaths"), columns, rows, {"effects": reply}, note)


def _split(
    context: Context,
    run: int,
    by: str,
    title: str,
    heading: str,
    label: Callable[[Row], Cell | str],
) -> list[Block]:
    say, api = context.say, context.api
    excess = api.table("excess", by=by, run=run)
    blocks = [
        show.excess_table(say, say("Excess deaths"), heading, excess.rows, label, {by: excess})
    ]
    if effects := api.table_if_any("pandemic/effects", by=by, run=run):
        blocks.append(_effect_table(say, heading, effects, label))
    return [Section(title, blocks)] if len(excess.rows) > 1 else []
