"""The `fetch` command, and the fetching that `run --fetch` shares with it."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from app.errors import UserError
from app.inputs.feeds import FEED_INFO
from workers.terminal.console import notes, results

if TYPE_CHECKING:
    from app.settings import Settings
    from app.store.database import Database

commands = typer.Typer()
Wait = Annotated[
    int,
    typer.Option(min=0, metavar="MINUTES", help="How long to wait for feeds' queues and quotas."),
]
WAIT_MINUTES = 30


@commands.command()
def fetch(
    feeds: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FEED",
            help=f"Any of {', '.join(FEED_INFO)}. By default those in EXCESSWATCH_FEEDS, "
            "else the ones that the country's results need, which take no key.",
        ),
    ] = None,
    wait: Wait = WAIT_MINUTES,
    forget: Annotated[
        bool,
        typer.Option("--forget", help="Fetch nothing, and stop reporting these feeds as stale."),
    ] = False,
) -> None:
    """Download and import what is new; on an empty database, the history too."""
    from contextlib import closing

    from app.settings import Settings
    from app.store.schema import open_database
    from workers.feeds.settings import check_names, home_feeds

    try:
        named = check_names(tuple(feeds or ()))
    except ValueError as error:
        raise UserError(str(error)) from None
    if forget and not named:
        raise UserError("name the feeds to forget")
    settings = Settings()
    with closing(open_database(settings)) as database:
        if forget:
            _forget(database, named)
            return
        fetcher = Fetcher(database, settings, wait, results, home_feeds(named))
        fetcher.start()
        fetcher.finish()
    if fetcher.undone:
        raise typer.Exit(1)


def _forget(database: "Database", names: tuple[str, ...]) -> None:
    from app.inputs.feed_state import forget_feed

    with database.write() as db:
        for name in names:
            forget_feed(db, name)
    results.print(f"No longer watched: {', '.join(names)}. Their releases stay.")


class Fetcher:
    """Gives each feed one turn, and then goes back to those that wait for a queue or a quota."""

    def __init__(
        self,
        database: "Database",
        settings: "Settings",
        wait_minutes: int,
        console: Console,
        named: Sequence[str] = (),
    ) -> None:
        self._database, self._settings = database, settings
        self._console, self._named = console, named
        self._deadline = time.monotonic() + 60 * wait_minutes
        self.waiting: dict[str, float] = {}
        """For each unfinished feed, the monotonic time of its next turn."""
        self.undone: list[str] = []

    def start(self, hurry: bool = False) -> None:
        """Fetch all that can be had without waiting."""
        from workers.feeds.settings import FeedSettings

        for name in self._named or FeedSettings().chosen_feeds:
            self._take_turn(name, hurry)

    def finish(self) -> None:
        while self.waiting:
            name = min(self.waiting, key=self.waiting.__getitem__)
            time.sleep(max(0, self.waiting.pop(name) - time.monotonic()))
            self._take_turn(name)
        if self.undone:
            undone = ", ".join(self.undone)
            notes.print(f"Not done: {undone}. What came is kept; fetch again to go on.")

    def _take_turn(self, name: str, hurry: bool = False) -> None:
        from workers.ingest.fetching import fetch_feed

        notes.print(f"Fetching {name} ...")
        fetched = fetch_feed(self._database, self._settings, name, hurry)
        if fetched.summary:
            self._console.print("\n".join(fetched.summary))
        if fetched.error and FEED_INFO[name].is_closed and name not in self._named:
            notes.print(f"Note: {name} is a closed series, and is left out: {fetched.error}")
        elif fetched.error:
            notes.print(f"Error: {name}: {fetched.error}")
            self.undone.append(name)
        elif fetched.retry_in is not None:
            seconds = fetched.retry_in.total_seconds()
            notes.print(f"{name} waits {seconds:,.0f} s for {fetched.waiting_for}.")
            if time.monotonic() + seconds <= self._deadline:
                self.waiting[name] = time.monotonic() + seconds
            else:
                self.undone.append(name)
        elif not fetched.is_new:
            self._console.print(f"{name}: nothing new")
