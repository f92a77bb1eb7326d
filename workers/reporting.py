"""Make a run's report, announce it and mail it: each once, however often this is called."""

import time
from datetime import timedelta
from typing import get_args

from app.alerts.events import announce_report
from app.alerts.mail.compose import compose
from app.alerts.mail.settings import MailSettings
from app.alerts.mail.smtp import MailError, send
from app.jobs.failures import settle_failed_report
from app.language.translator import LANGUAGES
from app.pages.client import ApiClient
from app.pages.report.edition import Edition
from app.pages.report.mail import ATTACHED, report_letter
from app.results import reports as store
from app.results.reports import TRANSLATED, Format, Language, Report
from app.server import create_app
from app.settings import Settings
from app.store.database import Database

_MAIL_LEASE = timedelta(minutes=5)
_POLL_SECONDS = 0.5


def open_client(database: Database, settings: Settings) -> ApiClient:
    """Return the in-process API from which a report reads its figures."""
    return ApiClient(create_app(database, settings, local=True))


def make_report(database: Database, settings: Settings, run_id: int) -> int:
    """Return the report's id. If a mail fails, the report stays and a retry sends the rest."""
    with database.read() as db:
        found = store.list_reports(db, run_id=run_id)
    report = found[0] if found else _publish(database, settings, run_id)
    # The demo may run in a shell that is set up to mail real readers.
    if not report.simulated:
        _mail(database, report)
    # Without recipients, this call has not mended a mail that failed elsewhere.
    if not found or MailSettings().recipients():
        with database.write() as db:
            settle_failed_report(db, run_id, report.id)
    return report.id


def _publish(database: Database, settings: Settings, run_id: int) -> Report:
    source = open_client(database, settings)
    editions = {language: Edition(source, run_id, language) for language in LANGUAGES}
    files = {
        (format, language): edition.file(format)
        for language, edition in editions.items()
        for format in get_args(Format)
        if format in TRANSLATED or language == "en"
    }
    summaries = {language: edition.summary for language, edition in editions.items()}
    english = editions["en"]
    with database.write() as db:
        added = store.add_report(db, run_id, english.week, english.run.simulated, summaries, files)
        report = store.list_reports(db, run_id=run_id)[0]
        if added is not None:
            announce_report(db, report.id, report.headline)
    return report


def _mail(database: Database, report: Report) -> None:
    """Mail the report to every recipient, even if some addresses are refused."""
    settings, failures = MailSettings(), []
    for address, language in settings.recipients().items():
        try:
            _mail_once(database, settings, report, address, language)
        except MailError as error:
            failures.append(str(error))
    if failures:
        raise MailError(
            f"report {report.id} is kept, but {'; '.join(failures)}. Check EXCESSWATCH_SMTP_*; "
            f"`excesswatch report --publish --run {report.run_id}` sends what is missing"
        )


def _mail_once(
    database: Database, settings: MailSettings, report: Report, address: str, language: Language
) -> None:
    # Another worker may be sending this mail, or may have died doing so: wait for the outcome.
    while True:
        with database.write() as db:
            claim = store.claim_mail(db, report.id, address, _MAIL_LEASE)
        if claim != "busy":
            break
        time.sleep(_POLL_SECONDS)
    if claim == "sent":
        return
    sent = False
    try:
        with database.read() as db:
            files = {f: store.load_report_file(db, report.id, f, language) for f in ATTACHED}
        letter, key = report_letter(report, language, files), f"{report.id} {report.created_at}"
        send(settings, compose(letter, settings.mail_from or "", address, key))
        sent = True
    finally:
        with database.write() as db:
            store.settle_mail(db, report.id, address, sent)
