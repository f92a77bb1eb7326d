"""Under the verdict: what to know before trusting it, and the summary cards."""

from app.language.translator import UNKNOWN, Translator
from app.pages.blocks import Block, Bullets, Cell, Notice
from app.pages.charts.series import interval_side, side_labels
from app.pages.client import last_day
from app.pages.context import Context
from app.pages.sections import findings
from app.pages.sections.areas import recent_by_area
from app.pages.sections.rows import TONES, interval_note
from app.pages.sections.weekly import RECENT_WEEKS, Weekly, counted_notice
from app.results.rows import Row
from app.results.run import RunDetail

_OLD_AFTER_DAYS = 17
"""A week's deaths come out nine days after it ends, and the next week's seven days later."""


def caveats(weekly: Weekly) -> list[Block]:
    say, run, newest = weekly.context.say, weekly.run, weekly.newest
    texts = []
    if run.as_of:
        texts.append(say("This replays what was known on {day}.", day=say.day(run.as_of)))
    if weekly.until:
        text = say(
            "This is a past week, with the counts as they are known now, and the heat up to {day}.",
            day=say.day(findings.report_day(weekly)),
        )
        texts.append(text)
    elif (age := ((run.as_of or weekly.context.today) - weekly.end).days) > _OLD_AFTER_DAYS:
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
    blocks = [*map(Notice, texts), *run_warnings(weekly.context, run)]
    if weekly.asked and weekly.area:
        return [*counted_notice(weekly.context, weekly.asked, weekly.area), *blocks]
    return blocks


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
        blocks.append(Bullets(say("Warnings of this run"), list(map(say.stored, warnings))))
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
            href = weekly.context.link("explorer", area=weekly.area, **window)
            cards[title] = total_card(say, total.rows[0], href)
    if (areas := recent_by_area(weekly)) and len(areas.rows) > 1:
        cards[say("Where, last four weeks")] = _where(weekly, areas.rows)
    return cards


def _where(weekly: Weekly, rows: list[Row]) -> Cell:
    context, say = weekly.context, weekly.context.say
    known = [row for row in rows if row["excess"] is not None]
    if not known:
        return Cell(UNKNOWN, say("Some counts are missing."))
    ranked = sorted(known, key=lambda row: -(row["z_score"] or row["excess"]))
    above = [row["area"] for row in ranked if interval_side(row) > 0]
    words = context.level_words(row["area"] for row in known)
    count = words.share.format(count=len(above), total=say.number(len(known)))
    if not above:
        return Cell(count, say("None is clearly above its expected range."), href="#areas")
    note = say("More than expected in: {areas}", areas=say.list(list(map(context.name, above)), 3))
    signalled = {signal.area for signal in findings.signals(weekly)}
    has_signal = any(not signalled.isdisjoint(context.geography.lineage(area)) for area in above)
    if weekly.run.has_draws and not has_signal:
        return Cell(count, f"{note}. {say('Among so many, that may be chance.')}", href="#areas")
    return Cell(count, note, "high", "#areas")
