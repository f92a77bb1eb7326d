"""The `excesswatch` command. It loads only the command that is asked for, and shows errors plainly.

To add a command, declare it on the `commands` of a module in this folder, and list it in `_PANELS`.
"""

import atexit
import gc
import sys
from functools import cache
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup
from typer.main import get_group

from app.errors import UserError
from workers.cli.help import name_values

# For each heading of the help: the command, its module, and its line in the help.
_PANELS = {
    "Start": [
        ("demo", "demo", "Try it on simulated data."),
        ("doctor", "doctor", "Check the settings, database, broker and mail."),
    ],
    "Data": [
        ("fetch", "feeds", "Download what is new from the public sources."),
        ("import", "data", "Read your own files."),
        ("imports", "data", "List, confirm and withdraw imports."),
    ],
    "Estimates": [
        ("run", "runs", "Estimate expected and excess deaths."),
        ("study", "runs", "Look closely at one question."),
        ("backtest", "backtest", "Score the estimates on past years."),
    ],
    "Results": [
        ("get", "service", "Show any table of the API."),
        ("report", "report", "Write the Tuesday report."),
        ("alert", "alerts", "Evaluate the alert rules, and deliver what is due."),
        ("export", "runs", "Write a run's draws as NetCDF."),
    ],
    "Service": [
        ("serve", "service", "Serve the dashboard and the API."),
        ("keys", "keys", "Create, list and revoke API keys."),
        ("subscriptions", "subscriptions", "Manage who gets alerts and reports."),
        ("worker", "service", "Do jobs, as a Celery worker."),
        ("beat", "service", "Keep the schedule, as Celery's beat."),
        ("cancel", "service", "Cancel a job."),
        ("migrate", "service", "Set up or upgrade the database."),
        ("copy", "service", "Copy the SQLite database to PostgreSQL."),
    ],
}
MODULES = {name: module for panel in _PANELS.values() for name, module, _ in panel}
# High enough to pass over the variables that Kubernetes adds, such as EXCESSWATCH_SERVICE_HOST.
_TYPO_SIMILARITY = 0.8
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


@cache
def load_commands(module: str) -> dict[str, Any]:
    """Return the commands of one module, by name."""
    parent = typer.Typer()
    parent.add_typer(import_module(f"workers.cli.{module}").commands)
    return dict(get_group(parent).commands)


class _LazyGroup(TyperGroup):
    def get_help(self, ctx: Any) -> str:
        name_values(self, ctx)
        return super().get_help(ctx)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """Load the command, and check the settings, except for `doctor`, which reports on them."""
        name, _, rest = super().resolve_command(ctx, args)
        if name is None:
            return None, None, rest
        if name != "doctor" and "--help" not in rest and not ctx.resilient_parsing:
            from workers.cli.startup import check_settings, misspelt_settings

            check_settings()
            for warning in misspelt_settings(_TYPO_SIMILARITY):
                typer.echo(f"Warning: {warning}", err=True)
        command = load_commands(MODULES[name])[name]
        name_values(command, ctx)
        return name, command, rest


cli = typer.Typer(
    cls=_LazyGroup, name="excesswatch", no_args_is_help=True, pretty_exceptions_enable=False
)
for _panel, _commands in _PANELS.items():
    for _name, _, _summary in _commands:
        # A placeholder for the help; `resolve_command` returns the real command.
        cli.command(_name, help=_summary, rich_help_panel=_panel)(lambda: None)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        typer.echo(f"excesswatch {version('excesswatch')}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """How many more people died than expected, with honest uncertainty."""


def _fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    sys.exit(1)


def main() -> None:
    # By default, Python looks for garbage hundreds of times while the libraries load.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Freeing their objects one by one would take a while.
    try:
        cli()
    except UserError as error:
        _fail(str(error))
    except Exception as error:
        from sqlalchemy.exc import DatabaseError

        if not isinstance(error, DatabaseError):
            raise
        cause = str(error.orig).strip().partition("\n")[0]
        _fail(f"the database failed: {cause}\nCheck EXCESSWATCH_DATABASE_URL.")
