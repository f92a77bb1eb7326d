"""Commands for subscriptions. They call the API's own routes, in this process."""

from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from app.errors import UserError
from workers.terminal.console import notes, results

if TYPE_CHECKING:
    from app.pages.client import ApiClient

commands = typer.Typer(
    name="subscriptions",
    help="Manage who gets alerts and reports, by mail, chat or webhook.",
    no_args_is_help=True,
)
_ADDRESS = "A mail address, or the URL of a chat or a webhook."
Id = Annotated[int, typer.Argument(help="Its id in `subscriptions list`.")]
Areas = Annotated[
    list[str] | None, typer.Option(metavar="CODE", help="A code or a name. It may be repeated.")
]
Kinds = Annotated[
    list[str] | None,
    typer.Option(metavar="WORD", help="heat, excess, report, feed or service. It may be repeated."),
]
Level = Annotated[int | None, typer.Option(metavar="2|3|4", help="The lowest heat level.")]
Lang = Annotated[str | None, typer.Option(metavar="en|de|fr|it", help="For a mail or a chat.")]
Digest = Annotated[
    bool | None,
    typer.Option(
        "--digest/--no-digest", help="One message for each evaluation; the default for mail."
    ),
]
Format = Annotated[
    str | None, typer.Option(metavar="json|slack|teams", help="By default as the address suggests.")
]


def _api() -> "ApiClient":
    from app.pages.client import ApiClient
    from app.server import create_app
    from app.settings import Settings
    from app.store.schema import open_database

    settings = Settings()
    return ApiClient(create_app(open_database(settings), settings, True, only="/v1/webhooks"))


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _print(rows: list[dict[str, Any]]) -> None:
    headings = ("Id", "Address", "Kinds", "Areas", "Level", "Messages", "State")
    table = Table(*headings, box=None, pad_edge=False)
    table.columns[1].overflow = "fold"
    for row in rows:
        how = filter(None, [row["format"], row["lang"], row["digest"] and "digest"])
        table.add_row(
            str(row["id"]),
            row["url"].removeprefix("mailto:"),
            ", ".join(row["kind"]),
            ", ".join(row["area"]) or "all",
            str(row["level"]),
            ", ".join(how),
            row["disabled_reason"] or "active",
        )
    results.print(table)


@commands.command()
def add(
    address: Annotated[str, typer.Argument(help=_ADDRESS)],
    area: Areas = None,
    kind: Kinds = None,
    level: Level = None,
    lang: Lang = None,
    digest: Digest = None,
    format: Format = None,
) -> None:
    """Subscribe; by default to all areas, and to all kinds but `service`."""
    fields = _given(area=area, kind=kind, level=level, lang=lang, digest=digest, format=format)
    made = _api().send("POST", "webhooks", json={"url": address, **fields})
    _print([made])
    if made["format"] == "json":
        results.print(f"Its secret, shown only now: {made['secret']}")
    notes.print("The service sends the alerts that are open now; so does `excesswatch alert`.")


@commands.command("list")
def show() -> None:
    """List the subscriptions."""
    if rows := _api().table("webhooks").rows:
        _print(rows)
    else:
        notes.print("There are none. `excesswatch subscriptions add ADDRESS` makes one.")


@commands.command()
def edit(
    id: Id,
    address: Annotated[str | None, typer.Option("--address", metavar="TO", help=_ADDRESS)] = None,
    area: Areas = None,
    kind: Kinds = None,
    level: Level = None,
    lang: Lang = None,
    digest: Digest = None,
    format: Format = None,
) -> None:
    """Change what is given, and keep the rest."""
    fields = _given(
        url=address, area=area, kind=kind, level=level, lang=lang, digest=digest, format=format
    )
    _print([_api().send("PATCH", f"webhooks/{id}", json=fields)])


@commands.command()
def test(id: Id) -> None:
    """Send a test message, and whatever else is due. If it arrives, the subscription is enabled."""
    from workers.alerts.delivery import deliver_due

    api = _api()
    queued = api.send("POST", f"webhooks/{id}/test")
    deliver_due(api.app.state.database, api.app.state.settings)
    sent = next(r for r in api.table(f"webhooks/{id}/deliveries").rows if r["id"] == queued["id"])
    if sent["status"] == "delivered":
        results.print("The test message was delivered.")
    elif sent["attempts"]:
        last = sent["attempts"][-1]
        cause = last["error"] or f"the receiver answered {last['status']}"
        raise UserError(f"the test message has not arrived: {cause}")
    else:
        results.print(f"The test message waits its turn: see /v1/webhooks/{id}/deliveries.")


@commands.command()
def remove(id: Id) -> None:
    """End a subscription. Its log, and what was still to be sent, go too."""
    _api().send("DELETE", f"webhooks/{id}")
    results.print(f"Removed subscription {id}.")
