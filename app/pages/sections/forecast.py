"""The forecast of deaths in the next four weeks, and how earlier forecasts fared."""

from app.pages.blocks import Block, Cell, Section, TableBlock, Text
from app.pages.client import ApiReply
from app.pages.sections import findings
from app.pages.sections.rows import excess_cell, expected, period
from app.pages.sections.weekly import Weekly
from app.results.rows import Row

_LIKELY = 0.8


def forecast_section(weekly: Weekly) -> list[Block]:
    """Return nothing for a run without a forecast, or where a past week is shown."""
    say, api = weekly.context.say, weekly.context.api
    weeks = None if weekly.until else api.table_if_any("forecast", **weekly.scope)
    if not weeks:
        return []

    def cells(row: Row) -> list[Cell | str]:
        deaths = Cell(*say.estimate(row, "deaths"))
        return [period(say, row), deaths, expected(say, row), excess_cell(say, row)]

    note = say(
        "With 95% intervals. Counts arrive late, so the first of these weeks may be over already. "
        "The forecast follows recent deaths and, where they are known, the weather and influenza. "
        "It cannot foresee a new epidemic, or heat beyond the weather forecast."
    )
    columns = [say("Week"), say("Deaths"), say("Expected"), say("Excess")]
    table = TableBlock("", columns, list(map(cells, weeks.rows)), {"forecast": weeks}, note)
    blocks: list[Block] = [Text(_sentence(weekly, weeks)), table]
    return [Section(say("Forecast of deaths"), blocks, "forecast")]


def _sentence(weekly: Weekly, weeks: ApiReply) -> str:
    """Name the weeks that stand out."""
    say, rows = weekly.context.say, weeks.rows
    if all(row["excess_lower"] > 0 for row in rows):
        return say(
            "More deaths than expected are forecast for all four weeks to {day}.",
            day=say.day(rows[-1]["to"]),
        )
    if high := [row["week"] for row in rows if row["excess_lower"] > 0]:
        return say(
            "More deaths than expected are forecast for {weeks}.", weeks=say.list(high, len(high))
        )
    if raised := [row["week"] for row in rows if _is_raised(row)]:
        return say(
            "Deaths may well lie above the expected range in {weeks}, but that is not certain.",
            weeks=say.list(raised, len(raised)),
        )
    if findings.worst(findings.heat_ahead(weekly)):
        return say(
            "No clear excess is forecast up to {day}, but the heat ahead is likely to cost lives.",
            day=say.day(rows[-1]["to"]),
        )
    if low := [row["week"] for row in rows if row["excess_upper"] < 0]:
        return say(
            "Fewer deaths than expected are forecast for {weeks}.", weeks=say.list(low, len(low))
        )
    return say(
        "Deaths are not forecast to exceed the expected range in the four weeks to {day}.",
        day=say.day(rows[-1]["to"]),
    )


def _is_raised(row: Row) -> bool:
    """A mean just inside the range still leaves a good chance of deaths above it."""
    return bool(row["deaths"] > row["expected_upper"] or row["p_excess"] >= _LIKELY)


def forecast_scores_section(weekly: Weekly) -> list[Block]:
    say = weekly.context.say
    title = say("How the forecasts of deaths fared")
    scores = weekly.context.api.table_if_any("forecast/scores", **weekly.scope)
    if not scores:
        waiting = say("A forecast is scored once the deaths of its week are complete. None is yet.")
        return [Section(title, [Text(waiting)])]
    rows: list[list[Cell | str]] = [
        [
            say.number(row["horizon"]),
            say.number(row["forecasts"]),
            say.number(row["mae"], 1),
            say.number(row["baseline_mae"], 1),
            say.percent(row["coverage"]),
        ]
        for row in scores.rows
    ]
    columns = [
        say("Weeks ahead"),
        say("Forecasts"),
        say("Mean error"),
        say("Mean error of expected deaths"),
        say("Coverage"),
    ]
    note = say(
        "Errors are in deaths a week. A forecast helps where its error is below that of the "
        "expected deaths. Coverage is the share of counts inside their 95% interval."
    )
    if any(row["replays"] for row in scores.rows):
        note += " " + say("Some of these forecasts were made afterwards, from stored data.")
    return [Section(title, [TableBlock("", columns, rows, {"forecast-scores": scores}, note)])]
