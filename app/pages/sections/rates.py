"""Rates, standardised rates and z-scores, as cards and tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from app.language.translator import Translator, rounding, translatable
from app.pages.blocks import Cell, TableBlock
from app.pages.charts.series import interval_side
from app.pages.client import ApiReply
from app.pages.sections.rows import TONES, interval_note
from app.results.rates import NoRate
from app.results.rows import Row

_STANDARDISED = "standardised_excess_rate"
_NO_RATE = {
    NoRate.OLD_RUN: translatable("This run was made before rates were kept."),
    NoRate.NO_POPULATION: translatable("There are no rates, as this run has no population."),
    NoRate.COARSE_BANDS: translatable(
        "The age groups are too coarse to standardise; 0-64, 65-79 and 80+ would do."
    ),
    NoRate.ONE_BAND: translatable("A single age group cannot be standardised."),
    NoRate.EMPTY_BAND: translatable("An age group has too few people to standardise."),
    NoRate.UNKNOWN_DEATHS: translatable("Some counts are missing."),
}


def _rate(say: Translator, row: Row, name: str) -> str:
    """Write a rate of deaths in the decimals of its excess."""
    excess = name.replace("rate", "excess_rate")
    return say.number(row[name], min(max(rounding(row, excess), 0), 2))


def _excess_rate(say: Translator, row: Row, name: str) -> Cell:
    return Cell(*say.estimate(row, name, signed=True, finest=2), TONES[interval_side(row, name)])


def _z(say: Translator, row: Row) -> str:
    return say.number(row["z_score"], 1)


def with_z_scores(say: Translator, table: TableBlock, rows: Sequence[Row]) -> TableBlock:
    """Add a last column to the table of these rows, unless the run has no z-scores."""
    if all(row["z_score"] is None for row in rows):
        return table
    cells = [[*own, _z(say, row)] for own, row in zip(table.rows, rows, strict=True)]
    note = say("The z-score is the excess in standard deviations; over 3 is seldom chance.")
    columns = [*table.columns, say("z-score")]
    return replace(table, columns=columns, rows=cells, note=f"{table.note} {note}")


def rate_cards(say: Translator, row: Row) -> dict[str, Cell]:
    """Return the rates of one sum. A rate that is missing gives its reason."""
    reason = say(_NO_RATE[row["rate_note"]]) if row["rate_note"] else ""

    def card(name: str) -> Cell:
        cell = _excess_rate(say, row, name)
        return replace(cell, note=interval_note(say, cell.note) or reason)

    if row["rate"] is None:
        return {say("Excess per 100,000"): card("excess_rate")}
    standardised = say("Standardised: {rate}", rate=_rate(say, row, "standardised_rate"))
    return {
        say("Deaths per 100,000"): Cell(_rate(say, row, "rate"), "" if reason else standardised),
        say("Excess per 100,000"): card("excess_rate"),
        say("Standardised excess per 100,000"): card(_STANDARDISED),
    }


def is_standardised(rows: Sequence[Row]) -> bool:
    return any(row[_STANDARDISED] is not None for row in rows)


def rates_table(
    say: Translator, heading: str, reply: ApiReply, label: Callable[[Row], Cell | str]
) -> TableBlock:
    """List the rates in the order of the rows; the standardised ones first, where there are any."""
    has_standardised = is_standardised(reply.rows)

    def cells(row: Row) -> list[Cell | str]:
        adjusted = _excess_rate(say, row, _STANDARDISED), _rate(say, row, "standardised_rate")
        crude = _excess_rate(say, row, "excess_rate"), _rate(say, row, "rate")
        return [label(row), *(adjusted if has_standardised else ()), *crude]

    columns = [heading, say("Excess"), say("Deaths")]
    notes = [say("95% intervals in small print; bold where they exclude zero.")]
    if has_standardised:
        columns[1:1] = [say("Standardised excess"), say("Standardised deaths")]
        notes.append(say("Standardised for age, to the European Standard Population 2013."))
    notes += sorted({say(_NO_RATE[row["rate_note"]]) for row in reply.rows if row["rate_note"]})
    title = say(
        "Per 100,000 people, {span}", span=say.days(reply.rows[0]["from"], reply.rows[0]["to"])
    )
    rows = list(map(cells, reply.rows))
    return TableBlock(title, columns, rows, {"rates": reply}, " ".join(notes))
