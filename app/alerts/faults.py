"""Alerts about the service's own faults.

A stale feed, a failed run and a disabled webhook are of the kind `feed`. Any other job that keeps
failing is of the kind `service`, which a subscriber has to ask for.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple, cast

from sqlalchemy import Connection

from app import clock
from app.alerts.alert import AlertContent, AlertDetail, Change, Kind, RuleName, close_alert
from app.alerts.events import announce_alerts
from app.alerts.queries import lock_alerts, open_alerts, save_change
from app.alerts.webhooks import list_webhooks
from app.inputs.feed_state import stale_feeds
from app.inputs.feeds import FEED_INFO
from app.inputs.releases import is_simulated
from app.jobs.failures import Failure, last_success, lasting_failures
from app.jobs.job import JobKind
from app.results.runs import find_run, list_runs
from app.store.database import Database

_FAILING: dict[JobKind, tuple[str, str]] = {
    "import": ("An upload failed", "Its data are not used."),
    "fetch": ("The feed {} cannot be fetched", "Its data are not renewed."),
    "report": ("The weekly report or its mail failed", "Not all readers have it."),
    "studies": ("The yearly studies could not be planned", "They are not renewed."),
    "evaluate": ("The alert rules cannot be evaluated", "No warning is issued or updated."),
    "deliver": ("Webhooks cannot be sent", "Their events wait."),
}
"""The headline and the consequence, by kind of job."""
_WHY_DISABLED = {"gone": "answered 410 Gone", "unreachable": "failed for three days"}
_WHY_MAIL_IS_DISABLED = _WHY_DISABLED | {"gone": "names a mailbox that does not exist"}


class _Fault(NamedTuple):
    rule: RuleName
    subject: str
    headline: str
    description: str


def fault_changes(db: Connection, alerts: Sequence[AlertDetail]) -> list[Change]:
    """Open an alert for each new fault, and close those whose fault is gone."""
    return _changes(db, alerts, _faults(db, clock.now()))


def update_job_alerts(database: Database) -> None:
    """Save and announce the changes to `service` alerts, without evaluating any other rule."""
    with database.read() as db:
        if not _job_changes(db):
            return
    with database.write() as db:
        lock_alerts(db)
        saved = [save_change(db, change, bool(is_simulated(db))) for change in _job_changes(db)]
        announce_alerts(db, [alert for alert in saved if not alert.is_open])


def failing_jobs(db: Connection) -> list[Failure]:
    """Return the lasting failures, but not a run that was since made from the command line."""
    return [
        failure
        for failure in lasting_failures(db)
        if failure.kind != "run" or not _has_run_since(db, failure.subject, failure.at)
    ]


def _job_changes(db: Connection) -> list[Change]:
    alerts = [alert for alert in open_alerts(db) if alert.rule == "failed_job"]
    return _changes(db, alerts, (_job_fault(f) for f in lasting_failures(db) if f.kind != "run"))


def _changes(
    db: Connection, alerts: Sequence[AlertDetail], current: Iterable[_Fault]
) -> list[Change]:
    today, faults = clock.today(), {fault[:2]: fault for fault in current}
    mended = [a for a in alerts if a.is_open and not faults.pop((a.rule, str(a.subject)), None)]
    return [_closed(db, a, today) for a in mended] + [_issued(f, today) for f in faults.values()]


def _faults(db: Connection, now: datetime) -> Iterator[_Fault]:
    """Yield the current faults.

    Alerts may be public while jobs and webhooks are not, so the texts give only their ids.
    """
    for name, reason in stale_feeds(db, now):
        text = f"{FEED_INFO[name].title}: {reason.rstrip('.')}. See /v1/feeds."
        yield _Fault("stale_feed", name, f"The feed {name} is stale", text)
    yield from map(_job_fault, failing_jobs(db))
    for webhook in list_webhooks(db):
        if webhook.disabled_reason:
            why = _WHY_MAIL_IS_DISABLED if webhook.format == "mail" else _WHY_DISABLED
            text = (
                f"It {why[webhook.disabled_reason]}, and is sent nothing until a test "
                f"event arrives: POST /v1/webhooks/{webhook.id}/test, or delete it."
            )
            yield _Fault("failed_webhook", str(webhook.id), f"Webhook {webhook.id} is off", text)


def _job_fault(failure: Failure) -> _Fault:
    kind, subject, pointer = failure.kind, failure.subject, f"/v1/jobs/{failure.job_id} says why."
    if kind == "run":
        text = f"The figures that are served are not renewed. {pointer}"
        return _Fault("failed_run", subject, f"A {subject} run failed", text)
    headline, consequence = _FAILING[kind]
    work = f"{kind} {subject}".strip()
    return _Fault("failed_job", work, headline.format(subject), f"{consequence} {pointer}")


def _has_run_since(db: Connection, kind: str, moment: datetime) -> bool:
    """Return whether a run of this kind was published since, by a job or from the command line."""
    return any(find_run(db, i).detail.created_at > moment for i in list_runs(db, kind)[:1])


def _issued(fault: _Fault, today: date) -> Change:
    kind: Kind = "service" if fault.rule == "failed_job" else "feed"
    return Change(
        AlertContent(kind=kind, start=today, end=None, status="issued", **fault._asdict())
    )


def _closed(db: Connection, alert: AlertDetail, today: date) -> Change:
    if alert.rule == "failed_run" and not _has_run_since(db, str(alert.subject), alert.issued_at):
        return close_alert(alert, "expired", "No such run has been published since.", end=today)
    if alert.rule == "failed_job":
        kind, _, subject = str(alert.subject).partition(" ")
        succeeded = last_success(db, cast(JobKind, kind), subject)
        if succeeded is None or succeeded < alert.issued_at:
            return close_alert(alert, "expired", "No such job has succeeded since.", end=today)
    return close_alert(alert, "ended", "The fault is gone.", end=today)
