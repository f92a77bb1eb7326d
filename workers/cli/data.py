"""The `import` command."""

from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.errors import InputError
from workers.cli.console import notes, results

if TYPE_CHECKING:
    from app.store.database import Database

commands = typer.Typer()


@commands.command("import")
def import_files(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A feed's own files, or tidy tables."),
    ],
    released: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="The day on which the files were published. By default a YYYY-MM-DD in the "
            "file's name, else what its content implies, else none: undated history.",
        ),
    ] = None,
) -> None:
    """Import deaths, population, temperature or areas; each file is known by its content."""
    from app.settings import Settings
    from app.store.schema import open_database

    database = open_database(Settings())
    try:
        refused = _import_all(database, files, released.date() if released else None)
    finally:
        database.close()
    for error in refused:
        notes.print(f"Error: {error}")
    if refused:
        if len(files) > 1:
            notes.print(f"Refused {len(refused)} of {len(files)} files; nothing of them was kept.")
        raise typer.Exit(1)


def _import_all(database: "Database", files: list[Path], released: date | None) -> list[InputError]:
    """Import in the order given; once areas come in, try again what was refused before them."""
    from workers.pipeline.importing import import_file

    waiting = list(files)
    refused: list[tuple[Path, InputError]] = []
    while waiting:
        path = waiting.pop(0)
        try:
            imported = import_file(database, str(path), _read(path), released)
        except InputError as error:
            refused.append((path, error))
            continue
        results.print("\n".join(imported.summary))
        if imported.has_areas and imported.is_new:
            waiting[:0] = [path for path, _ in refused]
            refused.clear()
    return [error for _, error in refused]


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except IsADirectoryError:
        raise InputError(str(path), f"this is a folder; for its files, give {path / '*'}") from None
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}") from None
