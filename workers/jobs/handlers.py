"""Handlers of the jobs that import, fetch, evaluate alerts, deliver webhooks and make reports.

Each commits its own work, so each must be safe to repeat. Imports are inside the functions, so that
a process loads only the libraries that its queue needs.
"""

from datetime import date, timedelta
from functools import partial
from typing import Any

from app import clock
from app.alerts.outbox import has_due
from app.errors import UserError
from app.inputs.feeds import FEED_INFO
from app.jobs.queries import load_input
from workers.jobs.attempt import Attempt, Effect, NotYetError, TransientError


def _result(**values: Any) -> Effect:
    return lambda _db: values


def import_upload(attempt: Attempt) -> Effect:
    from app.inputs.options import ReadOptions
    from workers.ingest.importing import DryRun, import_file

    job, options = attempt.job, dict(attempt.job.options)
    with attempt.database.read() as db:
        raw = load_input(db, job.id)
    released = date.fromisoformat(day) if (day := options.pop("released", None)) else None
    take = partial(import_file, attempt.database, hold=options.pop("hold", False))
    read = DryRun(attempt.database).try_file if options.pop("dry_run", False) else take
    done = read(job.subject, raw, released, options=ReadOptions(**options))
    return _result(release=done.release, status=done.status, new=done.is_new, summary=done.summary)


def fetch(attempt: Attempt) -> Effect:
    from workers.ingest.fetching import fetch_feed

    if (name := attempt.job.subject) not in attempt.worker.feeds:
        raise UserError(f"{name} is not in this worker's EXCESSWATCH_FEEDS, so it was not fetched")
    fetched = fetch_feed(attempt.database, attempt.settings, name)
    if fetched.error and FEED_INFO[name].is_closed:
        # A closed series may have gone for good, so it is not tried again until the next round.
        return _result(new=fetched.is_new, summary=[*fetched.summary, fetched.error])
    if fetched.error:
        raise TransientError(fetched.error, fetched.retry_in)
    if fetched.retry_in:
        raise NotYetError(fetched.retry_in)
    return _result(new=fetched.is_new, summary=fetched.summary)


def evaluate(attempt: Attempt) -> Effect:
    from workers.alerts.evaluation import evaluate_alerts

    evaluate_alerts(attempt.database, attempt.settings)
    return _result()


def deliver(attempt: Attempt) -> Effect:
    from workers.alerts.delivery import deliver_due

    sent = deliver_due(attempt.database, attempt.settings)
    with attempt.database.read() as db:
        # Deliveries can be due, yet wait behind the lease of a sender that died.
        if not (sent.delivered or sent.failed) and has_due(db, clock.now()):
            raise NotYetError(timedelta(seconds=attempt.worker.operations.sweep_seconds))
    return _result()


def report(attempt: Attempt) -> Effect:
    from app.alerts.mail.smtp import MailError
    from workers.reporting import make_report

    try:
        made = make_report(attempt.database, attempt.settings, attempt.job.options["run"])
    except MailError as error:
        raise TransientError(str(error)) from None
    return _result(report=made)
