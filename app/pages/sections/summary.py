"""The top of the overview and the report: the headline, its caveats, and the summary cards."""

from scipy.special import bdtrc

from app.language.translator import UNKNOWN, Translator
from app.pages.blocks import Block, Bullets, Cell, Headline, Notice
from app.pages.charts.series import interval_side, side_labels
from app.pages.client import last_day
from app.pages.context import Context
from app.pages.sections.areas import recent_by_area
from app.pages.sections.rows import TONES, deaths, expected, interval_note
from app.pages.sections.weekly import RECENT_WEEKS, Weekly
from app.results.rows import Row
from app.results.run import RunDetail

_OLD_AFTER_DAYS = 17
"""A week's deaths come out nine days after it ends, and the next week's seven days later."""
# Probabilities of an excess: from the first a week is called high, and from the second an area is
# never put down to chance.
_LIKELY, _BEYOND_DOUBT = 0.9, 0.999
# One area in 40 lies above its 95% range by chance; a count of them is notable if this rare.
_ABOVE_BY_CHANCE, _RARE = 0.025, 0.05


def headline(weekly: Weekly) -> Headline:
    say, row = weekly.context.say, weekly.newest
    if row is None:
        return Headline(
            f"{weekly.place} · {say.week(weekly.end)}",
            say("It is not known whether more people died than expected"),
            say("No recent week has counts for all areas and ages."),
            "warning",
        )
    scope = f"{weekly.place} · {say.week(last_day(row))} ({weekly.span(row)})"
    return Headline(scope, _verdict(say, row), _detail(say, row), TONES[interval_side(row)])


def _verdict(say: Translator, row: Row) -> str:
    if interval_side(row) > 0:
        return say("More people died than expected")
    if interval_side(row) < 0:
        return say("Fewer people died than expected")
    if row["p_excess"] >= _LIKELY:
        return say("Deaths were high, but still within the expected range")
    return say("Deaths were within the expected range")


def _detail(say: Translator, row: Row) -> str:
    counts = {"deaths": deaths(say, row), "expected": expected(say, row)}
    if row["complete"]:
        first = say("There were {deaths} deaths, against {expected} expected.", **counts)
    else:
        first = say(
            "There were about {deaths} deaths ({registered} registered so far), "
            "against {expected} expected.",
            registered=say.number(row["observed"]),
            **counts,
        )
    excess, interval = say.estimate(row, "excess", signed=True)
    second = say(
        "The difference is {excess} ({relative}), with a 95% interval of {interval}.",
        excess=excess,
        relative=say.estimate(row, "relative_excess", signed=True, percent=True)[0],
        interval=interval,
    )
    return f"{first} {second}"


def caveats(weekly: Weekly) -> list[Block]:
    say, run, newest = weekly.context.say, weekly.run, weekly.newest
    texts = []
    if run.as_of:
        texts.append(say("This replays what was known on {day}.", day=say.day(run.as_of)))
    if (age := ((run.as_of or weekly.context.today) - weekly.end).days) > _OLD_AFTER_DAYS:
        texts.append(
            say(
                "These figures are old: they end on {day}, {count} days ago, "
                "and say nothing about deaths since.",
                day=say.day(weekly.end),
                count=say.number(age),
            )
        )
    if newest and last_day(newest) < weekly.end:
        texts.append(
            say(
                "Some counts are missing after {day}, so later weeks have no total.",
                day=say.day(last_day(newest)),
            )
        )
    return [*map(Notice, texts), *run_warnings(weekly.context, run)]


def run_warnings(context: Context, run: RunDetail) -> list[Block]:
    say, blocks = context.say, list[Block]()
    if failed := run.diagnostics.get("not_converged"):
        text = say(
            "Model fits that did not converge: {count}. Treat these figures with caution.",
            count=say.number(failed),
        )
        blocks.append(Notice(text))
    warnings = [n for n in run.notes if n.startswith("Warning") and "did not converge." not in n]
    if warnings:
        blocks.append(Bullets(say("Warnings of this run"), warnings, "en"))
    return blocks


def total_card(say: Translator, row: Row, href: str | None = None) -> Cell:
    if row["excess"] is None:
        return Cell(UNKNOWN, say("Some counts are missing."), href=href)
    excess, interval = say.estimate(row, "excess", signed=True)
    relative, _ = say.estimate(row, "relative_excess", signed=True, percent=True)
    note = f"{side_labels(say)[interval_side(row)]}. {interval_note(say, interval)}"
    return Cell(f"{excess} ({relative})", note, TONES[interval_side(row)], href)


def death_cards(weekly: Weekly) -> dict[str, Cell]:
    say, cards = weekly.context.say, {}
    windows = {
        say("Excess deaths, last four weeks"): weekly.last_weeks(RECENT_WEEKS),
        say("Excess deaths in {year}", year=weekly.year): weekly.year_so_far,
    }
    for title, window in windows.items():
        if total := weekly.excess_if_any(by="total", **window):
            cards[title] = total_card(say, total.rows[0], weekly.context.link("explorer", **window))
    if areas := recent_by_area(weekly):
        cards[say("Where, last four weeks")] = _where(weekly.context, areas.rows)
    return cards


def _where(context: Context, rows: list[Row]) -> Cell:
    say = context.say
    known = [row for row in rows if row["excess"] is not None]
    if not known:
        return Cell(UNKNOWN, say("Some counts are missing."))
    above = sorted((row for row in known if interval_side(row) > 0), key=lambda row: -row["excess"])
    count = say("{count} of {total} areas", count=len(above), total=say.number(len(known)))
    if not above:
        return Cell(count, say("No area is clearly above its expected range."), href="#areas")
    names = say.list([context.name(row["area"]) for row in above], most=3)
    note = say("More than expected in: {areas}", areas=names)
    is_common = bdtrc(len(above) - 1, len(known), _ABOVE_BY_CHANCE) > _RARE
    if is_common and max(row["p_excess"] for row in above) < _BEYOND_DOUBT:
        chance = say("Among so many areas, that may be chance.")
        return Cell(count, f"{note}. {chance}", href="#areas")
    return Cell(count, note, "high", "#areas")
