"""Format rows of /v1/excess as table cells, tables and tooltips."""

from collections.abc import Callable, Mapping, Sequence

from app.language.translator import UNKNOWN, Translator, rounding
from app.pages.blocks import Cell, TableBlock, Tone
from app.pages.charts.series import interval_side
from app.pages.client import ApiReply, first_day, last_day
from app.results.rows import Row

TONES: dict[int, Tone] = {1: "high", 0: "plain", -1: "low"}


def whole_weeks(rows: Sequence[Row]) -> list[Row]:
    """Drop weeks that daily data cover only in part: they would look like a fall in deaths."""
    return [row for row in rows if (last_day(row) - first_day(row)).days == 6]


def period(say: Translator, row: Row) -> Cell:
    if "week" in row:
        return Cell(row["week"], say("to {day}", day=say.day(row["to"], "MMMd")))
    if "date" in row:
        return Cell(say.day(row["date"]))
    if "month" in row:
        return Cell(say.day(f"{row['month']}-01", "yMMM"))
    days = say.days(row["from"], row["to"])
    return Cell(str(row["year"]), days) if "year" in row else Cell(days)


def deaths(say: Translator, row: Row) -> str:
    """A count is exact; a projection is rounded like the excess, but never to below the count."""
    if row["complete"] or row["observed"] is None:
        return say.number(row["observed"])
    decimals = min(rounding(row, "excess"), 0)
    is_below = round(row["projected"], decimals) < row["observed"]
    return say.number(row["projected"], 0 if is_below else decimals)


def expected(say: Translator, row: Row) -> str:
    # Under ten deaths, a whole number would hide what the percentage rests on.
    return (
        say.number(row["expected"], 1) if row["expected"] < 10 else say.estimate(row, "expected")[0]
    )


def excess_cell(say: Translator, row: Row) -> Cell:
    return Cell(*say.estimate(row, "excess", signed=True), TONES[interval_side(row)])


def tooltips(say: Translator, rows: Sequence[Row]) -> list[str]:
    def tooltip(row: Row) -> str:
        excess, interval = say.estimate(row, "excess", signed=True)
        return say(
            "{period}: {deaths} deaths, {expected} expected, excess {excess} ({interval})",
            period=say.days(row["from"], row["to"]),
            deaths=deaths(say, row),
            expected=expected(say, row),
            excess=excess,
            interval=interval or UNKNOWN,
        )

    return list(map(tooltip, rows))


def excess_table(
    say: Translator,
    title: str,
    heading: str,
    rows: Sequence[Row],
    label: Callable[[Row], Cell | str],
    data: Mapping[str, ApiReply],
    is_brief: bool = False,
) -> TableBlock:
    """A brief table has small print only under the excess, so that it fits beside a map."""

    def cells(row: Row) -> list[Cell | str]:
        pending = row["observed"] is not None and not row["complete"]
        so_far = say("{count} registered", count=say.number(row["observed"])) if pending else ""
        relative = say.estimate(row, "relative_excess", signed=True, percent=True)
        return [
            label(row),
            Cell(deaths(say, row) + ("*" if pending else ""), "" if is_brief else so_far),
            Cell(expected(say, row), "" if is_brief else say.estimate(row, "expected")[1]),
            excess_cell(say, row),
            Cell(*relative, TONES[interval_side(row)]),
        ]

    notes = [say("95% intervals in small print; bold where they exclude zero.")]
    if any(row["observed"] is not None and not row["complete"] for row in rows):
        notes.append(say("* Includes an estimate of deaths not yet registered."))
    if any(row["observed"] is None for row in rows):
        notes.append(say("A dash means that counts are missing."))
    columns = [heading, say("Deaths"), say("Expected"), say("Excess"), say("Excess in %")]
    return TableBlock(title, columns, list(map(cells, rows)), data, " ".join(notes))


def period_table(say: Translator, rows: Sequence[Row]) -> TableBlock:
    return excess_table(say, "", say("Period"), rows[::-1], lambda row: period(say, row), {})


def age_table(say: Translator, title: str, reply: ApiReply) -> TableBlock:
    rows, data = reply.rows[::-1], {"ages": reply}
    return excess_table(say, title, say("Age"), rows, lambda row: say.age(row["age"]), data)


def interval_note(say: Translator, interval: str) -> str:
    return interval and say("95% interval: {interval}", interval=interval)
