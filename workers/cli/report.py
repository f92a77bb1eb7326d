"""`report`: write the Tuesday report to a file, or publish and mail it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.errors import ParameterError, UserError
from workers.terminal.console import notes, results

commands = typer.Typer()


@commands.command()
def report(
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .html or .pdf; or the figures, as .csv or .xlsx."),
    ] = None,
    lang: Annotated[str, typer.Option(metavar="en|de|fr|it", help="Its language.")] = "en",
    run: Annotated[str, typer.Option(metavar="ID", help="By default the newest.")] = "weekly",
    publish: Annotated[
        bool, typer.Option("--publish", help="Keep it at /v1/reports, announce it and mail it.")
    ] = False,
    area: Annotated[
        str | None, typer.Option(metavar="CODE", help="One area's report; a name also does.")
    ] = None,
    week: Annotated[
        str | None, typer.Option(metavar="2022-W29", help="An earlier week of the run.")
    ] = None,
) -> None:
    """Write the Tuesday report. Without --out, a pipe gets its HTML and a terminal its summary."""
    from app.language.translator import LANGUAGES
    from app.pages.report.edition import Edition
    from app.results.reports import MEDIA_TYPES
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.reporting import make_report, open_client

    language = next((code for code in LANGUAGES if code == lang.lower()), None)
    if language is None:
        raise ParameterError("lang", f"{lang!r} is not allowed; use {', '.join(LANGUAGES)}")
    ending = out.suffix.lower() if out else ".html"
    format = next((name for name in MEDIA_TYPES if f".{name}" == ending), None)
    if format is None:
        raise ParameterError("out", f"{out} must end in .html, .pdf, .csv or .xlsx")
    if publish and (area or week):
        cause = "only a run's own report is kept, so leave out --area and --week"
        raise ParameterError("publish", f"{cause}; an area's report is mailed to its subscribers")
    settings = Settings()
    database = open_database(settings)
    edition = Edition(open_client(database, settings), run, language, area, week)
    if out:
        try:
            out.write_bytes(edition.file(format))
        except OSError as error:
            raise UserError(f"cannot write {out}: {error.strerror}; choose another --out") from None
        notes.print(f"Wrote {out}.")
    if publish:
        notes.print(f"Kept at /v1/reports/{make_report(database, settings, edition.run.id)}.")
    if out or publish or sys.stdout.isatty():
        results.print("\n\n".join(edition.summary))
    else:
        sys.stdout.buffer.write(edition.file(format))
