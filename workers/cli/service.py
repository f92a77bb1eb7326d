"""Commands that serve the API, ask it, and upgrade its database."""

import sys
from typing import Annotated

import typer

from app.errors import UserError
from workers.cli.console import notes, results

commands = typer.Typer()
DEFAULT_PORT = 8000
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]


@commands.command()
def get(
    path: Annotated[str, typer.Argument(help="Like '/v1/excess?by=year&age=65+', in quotes.")],
) -> None:
    """Print the API's reply to a GET, with no server and no key."""
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.serving import ask

    settings = Settings()
    reply = ask(open_database(settings), settings, path)
    if not sys.stdout.isatty():
        sys.stdout.buffer.write(reply.content + b"\n" * (not reply.content.endswith(b"\n")))
        sys.stdout.flush()
    elif reply.headers.get("content-type") == "application/json":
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
    """Serve the API, and its manual at /docs."""
    from app.settings import Settings
    from app.store.keys import list_keys
    from app.store.schema import open_database
    from workers.serving import address, listen, serve_forever

    settings = Settings()
    database = open_database(settings)
    with database.read() as db:
        has_key = any(key.revoked_at is None for key in list_keys(db))
    with listen(host, port) as listener:
        if not has_key and not settings.public_reads:
            notes.print(
                "Reading needs a key, and there is none yet. Make one with "
                "`excesswatch keys create NAME`, or set EXCESSWATCH_PUBLIC_READS=true."
            )
        results.print(f"Serving at {address(listener)} (Ctrl+C stops it)")
        serve_forever(database, settings, listener)


@commands.command()
def migrate() -> None:
    """Set up the database, or upgrade it to this version."""
    from app.settings import Settings
    from app.store import schema
    from app.store.database import Database

    changed = schema.migrate(Database(Settings().database_url.get_secret_value()))
    results.print(f"The database is {'now' if changed else 'already'} up to date.")
