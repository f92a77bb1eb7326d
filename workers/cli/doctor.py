"""The `doctor` command: check an installation, and say how to mend what is wrong.

A check is a function in `_CHECKS`. It returns what it found, or raises `UserError` with the remedy.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.errors import UserError
from workers.terminal.console import results

if TYPE_CHECKING:
    from app.store.database import Database

commands = typer.Typer()
Outcome = Literal["ok", "warn", "FAIL"]
_BROKER_TIMEOUT_SECONDS = 5


class Advice(UserError):
    """Something to look at, which does not make `doctor` fail."""


@commands.command()
def doctor(
    test_mail: Annotated[
        bool, typer.Option("--test-mail", help="Send a test mail to the report's recipients.")
    ] = False,
    feeds: Annotated[
        bool, typer.Option("--feeds", help="Try each feed's sources too; nothing is stored.")
    ] = False,
) -> None:
    """Check the settings, database, broker and mail. It exits with 1 if a check fails."""
    outcomes = [_report(subject, *_outcome_of(check)) for subject, check in _CHECKS.items()]
    if test_mail:
        outcomes.append(_report("test mail", *_outcome_of(_send_test_mail)))
    if feeds:
        outcomes += [_report(*line) for line in _check_feeds()]
    if "FAIL" in outcomes:
        raise typer.Exit(1)


def _outcome_of(check: Callable[[], str]) -> tuple[Outcome, str]:
    try:
        return "ok", check()
    except UserError as error:
        return "warn" if isinstance(error, Advice) else "FAIL", str(error)


def _report(subject: str, outcome: Outcome, text: str) -> Outcome:
    results.print(f"{outcome:<4}  {subject}: {' '.join(text.split())}")
    return outcome


def _check_settings() -> str:
    from workers.cli.startup import check_settings, given_variables, misspelt_settings

    check_settings()
    if warnings := misspelt_settings(similarity=0):
        raise Advice(" ".join(warnings))
    given = given_variables()
    return f"{len(given)} set, all valid" if given else "all at their defaults"


def _existing_database() -> "Database | None":
    """Open the database, unless that would create it. A backup is restored into an empty one."""
    from sqlalchemy.exc import DatabaseError

    from app.settings import Settings
    from app.store.database import Database
    from app.store.schema import is_set_up, open_database

    settings = Settings()
    database = Database(settings.database_url.get_secret_value())
    file = Path(database.url.database or "")
    if database.is_sqlite and not file.exists() and os.access(file.parent, os.W_OK):
        return None
    try:
        with closing(database):
            return open_database(settings) if is_set_up(database) else None
    except DatabaseError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        raise UserError(f"{cause}; check EXCESSWATCH_DATABASE_URL") from None


def _check_database() -> str:
    from app.inputs.releases import list_releases
    from app.wording import counted

    if (database := _existing_database()) is None:
        return "none yet; the first `excesswatch import` or `fetch` creates it"
    with closing(database), database.read() as db:
        releases = list_releases(db)
    if held := [str(release.id) for release in releases if release.status == "held"]:
        raise Advice(
            f"held, and so not used: release {', '.join(held)}; decide with "
            "`excesswatch imports confirm ID` or `excesswatch imports withdraw ID`"
        )
    kind = "SQLite" if database.is_sqlite else "PostgreSQL"
    return f"{kind}, up to date, with {counted(len(releases), 'release')}"


def _check_jobs() -> str:
    from app.alerts.faults import failing_jobs

    if (database := _existing_database()) is None:
        return "none yet"
    with closing(database), database.read() as db:
        failing = [f"{f.subject} {f.kind} (job {f.job_id})".strip() for f in failing_jobs(db)]
    if failing:
        raise Advice(f"failing: {', '.join(failing)}; `excesswatch get /v1/jobs/ID` says why")
    return "none keeps failing"


def _check_imports() -> str:
    from app.inputs.plausibility import stored_warnings
    from app.inputs.snapshot import open_snapshot
    from app.settings import Settings

    if (database := _existing_database()) is None:
        return "none yet"
    with closing(database):
        if warnings := stored_warnings(open_snapshot(database, Settings())):
            raise Advice(" ".join(warnings))
    return "none looks misdated, or lacks its days without deaths"


def _check_broker() -> str:
    from kombu.exceptions import OperationalError
    from redis import RedisError

    from app.settings import Settings
    from workers.jobs.celery_app import make_celery

    if (settings := Settings()).broker_url is None:
        return "none is set, so `excesswatch serve` runs the jobs itself"
    options = {"socket_timeout": _BROKER_TIMEOUT_SECONDS, "max_retries": 0}
    try:
        with make_celery(settings).connection_for_write(transport_options=options) as connection:
            connection.default_channel.client.ping()
    except (OperationalError, RedisError, OSError, ValueError) as error:
        raise UserError(f"{error} {_broker_remedy(error)}") from None
    return "Redis answers"


def _broker_remedy(error: Exception) -> str:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return (
            "In EXCESSWATCH_BROKER_URL, use the host name on the certificate, and add "
            "?ssl_ca_certs=FILE if an authority of your own signed it"
        )
    return "Start Redis, or check EXCESSWATCH_BROKER_URL"


def _check_mail() -> str:
    from app.alerts.mail.settings import MailSettings
    from app.alerts.mail.smtp import connect

    settings = MailSettings()
    if not settings.recipients() and settings.lacking:
        return "not set up, so reports are not mailed"
    try:
        with connect(settings):
            return f"{settings.smtp_host} accepts the connection"
    except (OSError, UnicodeError) as error:
        raise UserError(f"{settings.smtp_host}: {error}; check EXCESSWATCH_SMTP_*") from None


def _send_test_mail() -> str:
    from uuid import uuid4

    from app.alerts.digest import trial_letter
    from app.alerts.mail.compose import compose
    from app.alerts.mail.settings import MailSettings
    from app.alerts.mail.smtp import MailError, send

    settings, failures = MailSettings(), []
    if not (addresses := settings.recipients()):
        raise UserError("set EXCESSWATCH_MAIL_TO, EXCESSWATCH_MAIL_FROM and EXCESSWATCH_SMTP_HOST")
    for address, language in addresses.items():
        mail = compose(trial_letter(language), settings.mail_from or "", address, uuid4().hex)
        try:
            send(settings, mail)
        except MailError as error:
            failures.append(str(error))
    if failures:
        raise UserError(f"{'; '.join(failures)}; check EXCESSWATCH_MAIL_TO and EXCESSWATCH_SMTP_*")
    return f"sent to {', '.join(addresses)}"


def _check_feeds() -> Iterator[tuple[str, Outcome, str]]:
    """Yield a line for each source. One that fails is only a warning while another works."""
    from app.inputs.feeds import FEED_INFO
    from workers.feeds.settings import FeedSettings
    from workers.ingest.trial import try_feeds

    try:
        database, names = _existing_database(), FeedSettings().chosen_feeds
    except UserError:
        yield "feeds", "FAIL", "not tried; first mend the settings and the database"
        return
    with closing(database) if database else nullcontext():
        trials = try_feeds(names, database)
    for name, by_source in trials.items():
        works = any(result.status in ("used", "waiting") for result in by_source.values())
        for source, result in by_source.items():
            subject, text = f"{name} from {source.title}", str(result.detail).rstrip(".")
            if result.status == "used":
                yield subject, "ok", text
            elif result.status == "waiting":
                yield subject, "warn", f"it answers, but a fetch would wait for {text}"
            elif result.status == "incomplete":
                yield subject, "warn", f"it answers, but {text}"
            elif works:
                yield subject, "warn", f"{text}. Another source stands in"
            elif FEED_INFO[name].is_closed:
                yield subject, "warn", f"{text}. The series is closed, and runs do not need it"
            else:
                remedy = "Check the network, HTTPS_PROXY and the address in docs/feeds.md"
                yield subject, "FAIL", f"{text}. {remedy}, or `excesswatch import` the file"


_CHECKS: dict[str, Callable[[], str]] = {
    "settings": _check_settings,
    "database": _check_database,
    "jobs": _check_jobs,
    "imports": _check_imports,
    "broker": _check_broker,
    "mail": _check_mail,
}
