"""`run`, one `study` command for each study in the registry, and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from app.errors import UserError
from app.options import CommonOptions
from app.registry import STUDIES, Kind
from app.studies.weekly.options import RunOptions
from workers.cli.feeds import WAIT_MINUTES, Fetcher, Wait
from workers.cli.flags import Command, Json, with_options
from workers.terminal.console import notes, progress_bars, results

commands = typer.Typer()
studies = typer.Typer(name="study", help="Look closely at one question.", no_args_is_help=True)
commands.add_typer(studies)


@commands.command(help=RunOptions.__doc__)
@with_options(RunOptions)
def run(
    options: RunOptions,
    as_json: Json = False,
    fetch: Annotated[
        bool, typer.Option("--fetch", help="Fetch the feeds first, and run on whatever arrives.")
    ] = False,
    wait: Wait = WAIT_MINUTES,
) -> None:
    if fetch:
        _fetch_with_first_results(options, wait, show_them=not as_json)
    _run_and_print("weekly", options, as_json)


def _fetch_with_first_results(options: RunOptions, wait_minutes: int, show_them: bool) -> None:
    """Fetch the feeds. If some must wait, as years of weather do, run once on what is there."""
    from contextlib import closing

    from app.settings import Settings
    from app.store.schema import open_database

    settings = Settings()
    with closing(open_database(settings)) as database:
        fetcher = Fetcher(database, settings, wait_minutes, notes)
        fetcher.start(hurry=True)
        if fetcher.waiting and show_them:
            waiting = ", ".join(fetcher.waiting)
            try:
                _run_and_print("weekly", options, as_json=False)
            except UserError as error:
                notes.print(f"No results yet: {error}")
            else:
                results.print(
                    f"These are first results. A second run follows once {waiting} has come in; "
                    "Ctrl-C stops here, and keeps what was fetched."
                )
        fetcher.finish()


def _study_command(kind: Kind) -> Command:
    @with_options(STUDIES[kind].options)
    def study(options: CommonOptions, as_json: Json = False) -> None:
        _run_and_print(kind, options, as_json)

    return study


for _kind, _study in STUDIES.items():
    if _kind != "weekly":
        studies.command(_kind, help=_study.options.__doc__)(_study_command(_kind))


def _run_and_print(kind: Kind, options: CommonOptions, as_json: bool) -> None:
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.studies.perform import print_run, run_here

    settings = Settings()
    database = open_database(settings)
    with progress_bars() as progress:
        run_id = run_here(kind, database, settings, options, progress)
    print_run(database, run_id, as_json)


@commands.command()
def export(
    run: Annotated[
        str, typer.Argument(help=f"An id, or the newest run of a kind: {', '.join(STUDIES)}.")
    ] = "weekly",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default run-ID.nc, in this folder.")
    ] = None,
    level: Annotated[
        str | None,
        typer.Option(metavar="LEVEL", help="Sum the run's areas up to a coarser level."),
    ] = None,
) -> None:
    """Write a run's joint draws as NetCDF, for arviz.from_netcdf."""
    from app.results.export import export_run
    from app.results.runs import find_run
    from app.settings import Settings
    from app.store.schema import open_database

    with open_database(Settings()).read() as db, progress_bars() as progress:
        found = find_run(db, run)
        prefix = "simulated-" if found.detail.simulated else ""
        path = out or Path(f"{prefix}run-{found.detail.id}.nc")
        export_run(db, found, path, level, progress)
    results.print(str(path))
