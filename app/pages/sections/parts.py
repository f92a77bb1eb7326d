"""The excess split into heat, cold, influenza, COVID-19 and the rest: by week, wave and season."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from app.language.translator import UNKNOWN, Translator, translatable
from app.pages.blocks import Block, Cell, Figure, Notice, Section, TableBlock, Text
from app.pages.charts.parts import parts_chart
from app.pages.charts.series import interval_side
from app.pages.client import ApiReply
from app.pages.sections import findings
from app.pages.sections.rows import TONES, excess_cell, period, whole_weeks
from app.pages.sections.weekly import CHARTED_WEEKS, Weekly
from app.results.rows import Row
from models.periods import week_label

# Each cause as a heading, and inside a sentence.
CAUSES = {
    "heat": (translatable("Heat"), translatable("heat")),
    "cold": (translatable("Cold"), translatable("cold")),
    "influenza": (translatable("Influenza"), translatable("influenza")),
    "covid": (translatable("COVID-19"), translatable("COVID-19")),
}
_FIRST_COVID_YEAR = 2020
_LONE_WEEK = 1.5
"""One week alone is a wave if its excess is this many times what its expected range allows. Chance
puts one week in 40 above the range, but only about one in 600 so far above it."""
_LEAST_NAMED = 0.05
"""A smaller share of a wave is left to the table."""


def parts_section(weekly: Weekly) -> list[Block]:
    say = weekly.context.say
    title = say("What the excess is linked to")
    weeks = _parts(weekly, **weekly.last_weeks(CHARTED_WEEKS))
    seasons = _parts(weekly, by="season", to=weekly.end)
    if not weeks or not seasons:
        gone = say("This run is too old to be split by cause: its draws are no longer kept.")
        return [] if weekly.run.has_draws else [Section(title, [Text(gone)], "parts")]
    if not any(row["excess"] is not None for row in weeks.rows):
        return []
    rows = [*weeks.rows, *seasons.rows]
    causes = [cause for cause in CAUSES if cause != "covid" or weekly.year >= _FIRST_COVID_YEAR]
    known = [cause for cause in causes if any(row[cause] is not None for row in rows)]
    blocks: list[Block] = []
    if known in ([], ["covid"]):
        text = say(
            "Heat, cold and influenza are not estimated in this run. They need an attribution "
            "study of these areas and ages, made before the run."
        )
        blocks.append(Notice(text, "excesswatch study attribution && excesswatch run", "plain"))
        causes = known
    if known:
        names = {cause: say(CAUSES[cause][0]) for cause in causes}
        names["unexplained"] = say("Unexplained")
        own = _newest_wave(weekly)
        wave = _last_wave(weekly, own)
        blocks += [
            Text(_wave_sentence(weekly, wave, own, causes)),
            *_figure(weekly, weeks, names),
            _table(weekly, seasons, wave, names),
        ]
    return [Section(title, blocks, "parts")]


def _parts(weekly: Weekly, **query: Any) -> ApiReply | None:
    return weekly.context.api.table_if_any("excess/parts", **weekly.scope, **query)


def waves(weeks: Sequence[Row], signalled: Collection[str] = ()) -> list[list[Row]]:
    """Return the spells of weeks with more deaths than expected that are more than chance.

    A spell that holds one of the `signalled` weeks counts too, so that the verdict is not denied.
    """
    spells = groupby(weeks, key=lambda row: (row["excess"] or 0) > 0)

    def is_wave(spell: list[Row]) -> bool:
        above = [row for row in spell if interval_side(row) > 0]
        if len(above) > 1 or any(row["week"] in signalled for row in spell):
            return True
        return any(
            row["excess"] > _LONE_WEEK * (row["excess"] - row["excess_lower"]) for row in above
        )

    return [spell for is_high, rows in spells if is_high and is_wave(spell := list(rows))]


def _last_wave(weekly: Weekly, own: list[Row]) -> ApiReply | None:
    """Return the sum of the newest wave that reaches into the chart, from its true start."""
    national = _newest_wave(weekly.country)
    # A small area has too few deaths to show a wave by itself.
    wave = national if national and (not own or own[-1]["week"] < national[0]["week"]) else own
    if not wave or wave[-1]["week"] < weekly.last_weeks(CHARTED_WEEKS)["from"]:
        return None
    return _parts(weekly, by="total", **{"from": wave[0]["week"], "to": wave[-1]["week"]})


def _newest_wave(weekly: Weekly) -> list[Row]:
    signals = (one for one in findings.signals(weekly) if findings.is_whole(weekly, one.area))
    weeks = whole_weeks(weekly.excess(**weekly.last_weeks(2 * CHARTED_WEEKS)).rows)
    found = waves(weeks, {week_label(signal.end) for signal in signals})
    return found[-1] if found else []


def _wave_sentence(
    weekly: Weekly, wave: ApiReply | None, own: list[Row], causes: Sequence[str]
) -> str:
    """Name the clear causes, the largest first. Readers ask about influenza, so it always is."""
    say = weekly.context.say
    if wave is None:
        return say("There was no wave of excess deaths in the weeks shown.")
    row = wave.rows[0]
    lead = translatable("The last wave, {period}, had an excess of {excess} ({interval}).")
    if row["to"] >= str(weekly.end):
        lead = translatable("The wave under way, {period}, has an excess of {excess} ({interval}).")
    if not own or own[-1]["to"] != row["to"]:
        lead = translatable(
            "In the country’s newest wave, {period}, the excess here is {excess} ({interval})."
        )
    excess, interval = say.estimate(row, "excess", signed=True)
    texts = [say(lead, period=weekly.span(row), excess=excess, interval=interval)]
    for cause in sorted(causes, key=lambda cause: -(row[cause] or 0)):
        name, (count, interval) = say(CAUSES[cause][1]), part_estimate(say, row, cause)
        if row[cause] is None and cause == "influenza":
            texts.append(say("Influenza is not estimated for these weeks."))
        elif cause == "influenza" and round(row["influenza_upper"]) <= 0 and not row["partial"]:
            texts.append(say("None of it is linked to influenza."))
        elif cause == "influenza" or _is_clear(row, cause):
            text = translatable("Linked to {cause}: {count} ({interval}).")
            if is_partial(row, cause):
                text = translatable("Linked to {cause}, where it is known: {count} ({interval}).")
            texts.append(say(text, cause=name, count=count, interval=interval))
    count, interval = say.estimate(row, "unexplained", signed=True)
    texts.append(say("Unexplained: {count} ({interval}).", count=count, interval=interval))
    return " ".join(texts)


def part_estimate(say: Translator, row: Row, part: str) -> tuple[str, str]:
    """Reported COVID-19 deaths have no interval, and one without width would claim certainty."""
    count, interval = say.estimate(row, part, signed=True)
    is_count = part == "covid" and row[part] and row["covid_upper"] - row["covid_lower"] < 0.01
    return count, say("as reported") if is_count else interval


def _is_clear(row: Row, cause: str) -> bool:
    return interval_side(row, cause) > 0 and bool(row[cause] > _LEAST_NAMED * row["excess"])


def is_partial(row: Row, part: str) -> bool:
    return part in (row.get("partial") or "").split(",")


def _cells(say: Translator, row: Row, names: Mapping[str, str]) -> list[Cell]:
    def cell(part: str) -> Cell:
        if row[part] is None:
            return Cell(UNKNOWN, "" if row["excess"] is None else say("not estimated"))
        count, interval = part_estimate(say, row, part)
        tone = TONES[interval_side(row, part) if round(row[part]) else 0]
        return Cell(count + "*" * is_partial(row, part), interval, tone)

    return [excess_cell(say, row), *map(cell, names)]


def _gaps(say: Translator, rows: Sequence[Row], names: Mapping[str, str]) -> list[str]:
    """Explain the stars and dashes of these rows, with the reasons that the API gives."""
    texts = []
    if any(is_partial(row, part) for row in rows for part in names):
        texts.append(say("* Known for only some of these weeks, areas or ages."))
    notes = (row["note"] for row in rows if row["note"] and row["excess"] is not None)
    reasons = dict.fromkeys(one for note in notes for one in re.split(r"(?<=\.) (?=[A-Z])", note))
    # Reasons for a cause that has no column would only confuse.
    shown = [one for one in reasons if ("covid" if "COVID-19" in one else "heat") in names]
    if shown:
        texts += [say("What is not estimated counts as unexplained."), *map(say.stored, shown)]
    if any(row["excess"] is None for row in rows):
        texts.append(say("A dash means that counts are missing."))
    return texts


def _figure(weekly: Weekly, reply: ApiReply, names: Mapping[str, str]) -> list[Figure]:
    say = weekly.context.say
    if not (rows := whole_weeks(reply.rows)):
        return []
    columns, cells = [say("Excess"), *names.values()], [_cells(say, row, names) for row in rows]

    def tooltip(row: Row, own: list[Cell]) -> str:
        figures = (f"{c.text} ({c.note})" if c.note else c.text for c in own)
        return "\n".join([weekly.span(row), *map(": ".join, zip(columns, figures, strict=True))])

    numbers = [[period(say, row), *own] for row, own in zip(rows, cells, strict=True)]
    figure = Figure(
        say("Excess deaths per week, by cause"),
        f"{weekly.place} · {say.days(rows[0]['from'], rows[-1]['to'])}",
        parts_chart(say, rows, names, list(map(tooltip, rows, cells))),
        {"parts": reply},
        TableBlock(
            "", [say("Week"), *columns], numbers[::-1], note=" ".join(_gaps(say, rows, names))
        ),
        say(
            "These are statistical associations, not causes from death certificates. A part counts "
            "only deaths beyond the usual for the time of year, so in a mild winter cold and "
            "influenza are below zero. The unexplained rest includes chance."
        ),
    )
    return [figure]


def _table(
    weekly: Weekly, seasons: ApiReply, wave: ApiReply | None, names: Mapping[str, str]
) -> TableBlock:
    say, rows = weekly.context.say, [*(wave.rows if wave else []), *reversed(seasons.rows)]
    cells = [
        [Cell(row.get("season") or say("Last wave"), weekly.span(row)), *_cells(say, row, names)]
        for row in rows
    ]
    data = {"parts_by_season": seasons}
    if wave:
        data["parts_last_wave"] = replace(wave, label=say("Last wave"))
    notes = [
        say("95% intervals in small print; bold where they exclude zero."),
        say("A season runs from July to June. The parts add up to the excess, but for rounding."),
        *_gaps(say, rows, names),
    ]
    columns = [say("Period"), say("Excess"), *names.values()]
    title = say("By season")
    return TableBlock(title, columns, cells, data, " ".join(notes), unfolded=0)
