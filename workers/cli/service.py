"""Commands that run the service, query its API, cancel its jobs, and look after its database."""

import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from app.errors import ParameterError, UserError
from app.jobs.job import QUEUES
from workers.terminal.console import notes, progress_bars, results
from workers.terminal.tables import print_table

commands = typer.Typer()
DEFAULT_PORT = 8000
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
AliveFile = Annotated[
    Path | None,
    typer.Option(dir_okay=False, help="A file to touch while all is well, for a health check."),
]


@commands.command()
def get(
    path: Annotated[str, typer.Argument(help="Like '/v1/excess?by=year&age=65+', in quotes.")],
) -> None:
    """Ask the API, with no server and no key.

    A terminal gets a table, unless the path has format=json or format=csv. A pipe gets the reply.
    """
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.jobs.serving import ask

    settings = Settings()
    with closing(open_database(settings)) as database:
        reply = ask(database, settings, path)
    if not sys.stdout.isatty():
        sys.stdout.buffer.write(reply.content + b"\n" * (not reply.content.endswith(b"\n")))
        sys.stdout.flush()
    elif reply.headers.get("content-type") == "application/json":
        body = reply.json()
        if isinstance(body, dict) and "next" in body and "format" not in reply.url.params:
            print_table(body)
        else:
            results.print_json(reply.text)
    elif reply.is_success:
        results.print(reply.text, end="")
    if not reply.is_success:
        raise UserError(reply.json()["detail"])


@commands.command()
def serve(
    host: Annotated[str, typer.Option(help="0.0.0.0 serves other machines too.")] = "127.0.0.1",
    port: Port = DEFAULT_PORT,
) -> None:
    """Serve the API and the pages. Without a broker, also do the jobs and keep the schedule."""
    from app.http.keys import has_key_in_use
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.jobs.serving import address, listen, serve_forever

    settings = Settings()
    database = open_database(settings)
    with database.read() as db:
        has_key = has_key_in_use(db)
    with listen(host, port) as listener:
        if not has_key and not settings.public_reads:
            notes.print(
                "Reading needs a key, and there is none yet. Make one with "
                "`excesswatch keys create NAME`, or set EXCESSWATCH_PUBLIC_READS=true."
            )
        results.print(f"Serving at {address(listener)} (Ctrl+C stops it)")
        serve_forever(database, settings, listener)


@commands.command()
def worker(
    queue: Annotated[
        list[str] | None,
        typer.Option(help=f"Only this one of {', '.join(QUEUES)}. It may be repeated."),
    ] = None,
    alive_file: AliveFile = None,
) -> None:
    """Do jobs, as a Celery worker. It needs EXCESSWATCH_BROKER_URL."""
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.jobs.attempt import Worker
    from workers.jobs.celery_app import make_celery
    from workers.jobs.worker import work

    if unknown := set(queue or ()) - set(QUEUES):
        raise ParameterError("queue", f"there is no {min(unknown)!r}; use {', '.join(QUEUES)}")
    settings = Settings()
    celery = make_celery(settings)
    queues = [name for name in QUEUES if name in (queue or QUEUES)]
    work(celery, Worker(open_database(settings), settings), queues, alive_file)


@commands.command()
def beat(alive_file: AliveFile = None) -> None:
    """Keep the schedule, as Celery's beat. It needs EXCESSWATCH_BROKER_URL, and a worker."""
    from app.jobs.settings import OperationsSettings
    from app.settings import Settings
    from workers.jobs.celery_app import make_celery
    from workers.jobs.worker import send_ticks

    send_ticks(make_celery(Settings()), OperationsSettings(), alive_file)


@commands.command()
def cancel(
    job: Annotated[int, typer.Argument(min=1, max=2**31 - 1, help="Its id in /v1/jobs.")],
) -> None:
    """Cancel a job of the service that is queued or running."""
    from app.jobs import leases
    from app.settings import Settings
    from app.store.schema import open_database

    leases.cancel(open_database(Settings()), job)
    results.print(f"Job {job} is cancelled.")


@commands.command()
def migrate() -> None:
    """Set up the database, or upgrade it to this version."""
    from app.inputs.merged import merge_all
    from app.inputs.releases import lock_releases
    from app.settings import Settings
    from app.store import schema
    from app.store.database import Database

    database = Database(Settings().database_url.get_secret_value())
    changed = schema.migrate(database)
    with database.write() as db:
        lock_releases(db)
        merge_all(db)
    results.print(f"The database is {'now' if changed else 'already'} up to date.")


@commands.command()
def copy(
    target: Annotated[
        str, typer.Argument(help="An empty database, like postgresql://user@host/name.")
    ],
) -> None:
    """Copy the SQLite database to PostgreSQL. Stop the service first; the source is not changed."""
    from app.settings import Settings
    from app.store.copying import copy_database

    with progress_bars() as progress:
        rows = copy_database(Settings(), target, progress)
    results.print(f"Copied {rows:,} rows. Now set EXCESSWATCH_DATABASE_URL to the new database.")
