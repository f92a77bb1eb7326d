"""The pages about the service itself: its feeds, jobs and reports."""

from dataclasses import replace

from app.geography.profile import home
from app.language.translator import Translator, translatable
from app.pages.blocks import Block, Cell, Links, TableBlock
from app.pages.client import address
from app.pages.context import Context, missing
from app.pages.sections.provenance import data_warnings, freshness
from app.results.reports import MEDIA_TYPES, TRANSLATED
from app.results.rows import Row

_MAX_ROWS = 100
_STATES = {
    "fresh": translatable("Up to date"),
    "waiting": translatable("Waiting"),
    "failing": translatable("Failing"),
    "stale": translatable("Overdue"),
    "unused": translatable("Not used"),
    "queued": translatable("Waiting"),
    "running": translatable("Running"),
    "done": translatable("Done"),
    "failed": translatable("Failed"),
    "cancelled": translatable("Cancelled"),
}


def _state(say: Translator, row: Row, note: str | None) -> Cell:
    is_bad = row["status"] in ("failing", "stale", "failed")
    return Cell(
        say(_STATES[row["status"]]), say.stored(note or ""), "warning" if is_bad else "plain"
    )


def feeds_page(context: Context) -> list[Block]:
    say, feeds = context.say, context.api.table("feeds")

    def cells(row: Row) -> list[Cell]:
        return [
            Cell(say.stored(row["title"]), row["name"]),
            _state(say, row, row["reason"] or row["last_error"]),
            Cell(say.day(row["data_until"])),
            Cell(say.moment(row["succeeded_at"])),
        ]

    columns = [say("Feed"), say("State"), say("Up to"), say("Last fetched")]
    rows = sorted(feeds.rows, key=lambda row: row["status"] == "unused")
    used = sum(row["status"] != "unused" for row in rows)
    table = TableBlock(say("Feeds"), columns, list(map(cells, rows)), {"feeds": feeds})
    private = {
        say("Upload and run (needs a key)"): context.link("upload"),
        say("Jobs (needs a key)"): context.link("jobs"),
    }
    return [
        Links(private),
        *data_warnings(context),
        freshness(context) or missing(context, "excesswatch fetch"),
        replace(table, text_columns=4, unfolded=used),
    ]


def jobs_page(context: Context) -> list[Block]:
    jobs = context.api.table("jobs", limit=_MAX_ROWS)
    if not jobs.rows:
        return [missing(context, f"EXCESSWATCH_FEEDS={home().deaths_feed} excesswatch serve")]
    return [replace(jobs_table(context, jobs.rows), data={"jobs": jobs})]


def jobs_table(context: Context, jobs: list[Row]) -> TableBlock:
    say = context.say

    def cells(row: Row) -> list[Cell]:
        progress = row["progress"] if row["status"] == "running" else None
        step = progress and "{step} {done}/{total}".format(**progress)
        link = context.link("job", id=row["id"])
        return [
            Cell(f"{row['id']} · {row['kind']}", row["subject"], href=link),
            _state(say, row, row["error"] or step),
            Cell(say.moment(row["created_at"])),
            Cell(say.moment(row["finished_at"])),
        ]

    columns = [say("Job"), say("State"), say("Requested"), say("Finished")]
    return TableBlock("", columns, list(map(cells, jobs)), text_columns=4)


def reports_page(context: Context) -> list[Block]:
    say, reports = context.say, context.api.table("reports", limit=_MAX_ROWS)
    if not reports.rows:
        return [missing(context, "excesswatch report --publish")]

    def cells(row: Row) -> list[Cell]:
        links = (
            Cell(
                format.upper(),
                href=address(
                    f"v1/reports/{row['id']}",
                    format=format,
                    lang=say.language if format in TRANSLATED else None,
                ),
            )
            for format in MEDIA_TYPES
        )
        return [Cell(row["week"], say.moment(row["created_at"])), *links]

    columns = [say("Week"), say("To read"), say("To print"), say("Figures"), say("Spreadsheet")]
    return [
        TableBlock(
            "", columns, list(map(cells, reports.rows)), {"reports": reports}, text_columns=5
        )
    ]
