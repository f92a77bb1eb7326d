"""Commands that import files, and confirm or withdraw them."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic import SecretStr

from app.errors import InputError
from app.inputs.options import NO_OPTIONS, ReadOptions
from workers.cli.flags import with_options
from workers.terminal.console import notes, results

if TYPE_CHECKING:
    from app.inputs.releases import Status
    from app.store.database import Database
    from workers.ingest.importing import Imported

commands = typer.Typer()
imports = typer.Typer(
    name="imports", help="List, confirm and withdraw imports.", no_args_is_help=True
)
commands.add_typer(imports)

Release = Annotated[int, typer.Argument(help="The release's number, from `imports list`.")]
Reason = Annotated[str | None, typer.Option(help="For the record.")]


@commands.command("import")
@with_options(ReadOptions, panel="How to read a table")
def import_files(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="A feed's own files, tidy tables, or folders of them."),
    ],
    released: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="The day on which the files were published. By default a YYYY-MM-DD in the "
            "file's name that lies after its data, else what its content implies, else none.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be read, and keep nothing.")
    ] = False,
    options: ReadOptions = NO_OPTIONS,
) -> None:
    """Import deaths, population, temperature or areas; each file is known by its content."""
    from workers.ingest.importing import DryRun, import_file

    files = [file for path in files for file in _files_in(path)]
    day = released.date() if released else None
    with _database(may_create=not dry_run) as database:
        take = DryRun(database).try_file if dry_run else partial(import_file, database)
        unused, refused = _import_all(
            files, lambda path: take(str(path), _read(path), day, options=options)
        )
    for error in refused:
        notes.print(f"Error: {error}")
    if refused and len(files) > 1:
        notes.print(f"Refused {len(refused)} of {len(files)} files; nothing of them was kept.")
    for path, status in unused:
        notes.print(f"Warning: {path} {'would be' if dry_run else 'is'} {status}, and not used.")
    if refused or unused:
        raise typer.Exit(1)


def _files_in(path: Path) -> list[Path]:
    """Return a folder's files, less hidden ones and subfolders; else the path itself."""
    return sorted(file for file in path.glob("[!.]*") if file.is_file()) or [path]


@contextmanager
def _database(may_create: bool = True) -> Iterator["Database"]:
    from app.settings import Settings
    from app.store.database import Database
    from app.store.schema import open_database

    settings = Settings()
    with TemporaryDirectory() as scratch:
        named = Database(settings.database_url.get_secret_value())
        if not may_create and named.is_sqlite and not Path(named.url.database or "").exists():
            settings = Settings(database_url=SecretStr(f"sqlite:///{scratch}/empty.db"))
        with closing(open_database(settings)) as database:
            yield database


def _import_all(
    files: list[Path], take: Callable[[Path], "Imported"]
) -> tuple[list[tuple[Path, "Status"]], list[InputError]]:
    """Import in the order given; once areas come in, try again what was refused before them."""
    # A grid is averaged over the areas that are known by then.
    waiting = sorted(files, key=lambda path: path.suffix == ".nc")
    unused: list[tuple[Path, Status]] = []
    refused: list[tuple[Path, InputError]] = []
    while waiting:
        path = waiting.pop(0)
        try:
            imported = take(path)
        except InputError as error:
            # Its traceback would keep the whole file in memory.
            refused.append((path, InputError(error.file, error.cause, error.line)))
            continue
        results.print("\n".join(imported.summary))
        if imported.status != "accepted":
            unused.append((path, imported.status))
        if imported.has_areas and imported.is_new:
            waiting[:0] = [path for path, _ in refused]
            refused.clear()
    return unused, [error for _, error in refused]


def _read(path: Path) -> bytes:
    from workers.reading.files.limits import check_size

    try:
        check_size(str(path), path.stat().st_size)
        return path.read_bytes()
    except IsADirectoryError:
        raise InputError(str(path), "this folder holds no files") from None
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}") from None


@imports.command("list")
def show() -> None:
    """List the releases, with the doubts about those that are held."""
    from app.inputs.releases import list_releases

    with _database(may_create=False) as database, database.read() as db:
        stored = list_releases(db)
    if not stored:
        notes.print("Nothing has been imported. `excesswatch import FILE` does that.")
    for release in stored:
        dated = str(release.released or "undated")
        results.print(
            f"{release.id:>4}  {release.status:9}  {dated:10}  {release.name} ({release.kind})"
        )
        for doubt in release.doubts if release.status == "held" else ():
            results.print(f"      {doubt}")


@imports.command()
def confirm(release: Release, reason: Reason = None) -> None:
    """Use a release that was held or withdrawn."""
    _decide(release, "accepted", reason)


@imports.command()
def withdraw(release: Release, reason: Reason = None) -> None:
    """Stop using a release. Its record is kept."""
    _decide(release, "withdrawn", reason)


def _decide(release: int, status: "Status", reason: str | None) -> None:
    from app.inputs.decisions import decide

    with _database(may_create=False) as database:
        decided = decide(database, release, status, reason)
    when = "now" if decided.has_changed else "already"
    results.print(f"Release {release} ({decided.release.name}) is {when} {status}.")
    if decided.runs:
        notes.print(f"Runs from {decided.runs[0]} on could see it, and keep their figures.")
    if decided.has_changed:
        notes.print("Estimates change with the next `excesswatch run`.")
