"""Turn a lease's events into the subscriber's kind of message, and send it."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from threading import Lock
from typing import TYPE_CHECKING

from app.alerts.addresses import lacking_for_mail
from app.alerts.chat import chat_message, plain_chat_message
from app.alerts.digest import alerts_letter, area_links, page_url, trial_letter
from app.alerts.dispatch import Lease
from app.alerts.letter import Letter
from app.alerts.mail import smtp
from app.alerts.mail.compose import compose
from app.alerts.mail.settings import MailSettings
from app.alerts.outbox import REPORT, TEST
from app.alerts.sending import ReceiverReply, send
from app.alerts.settings import AlertSettings
from app.alerts.webhooks import MAILTO
from app.errors import ParameterError
from app.inputs.areas import load_geography
from app.language.translator import Translator
from app.results.reports import Language, list_reports, load_report_file
from app.settings import Settings
from app.store.database import Database

if TYPE_CHECKING:
    from app.pages.client import ApiClient

_DETAILED_IN_MAIL, _DETAILED_IN_CHAT = 30, 5
"""Alerts with figures under each heading. Teams refuses a card of over 28 kB."""
_SMTP_OK = 250


class Sender:
    """Its `send` may be called from many threads."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings, self._own = database, settings, AlertSettings()
        self._reports: dict[tuple[int, str | None, Language, bool], Letter] = {}
        self._reporting = Lock()

    def send(self, lease: Lease) -> ReceiverReply:
        message = lease.message
        if lease.format == "mail":
            return self._mail(lease)
        if lease.format != "json":
            # Earlier versions queued a chat's finished message, which has no `data`.
            if lease.language and "data" in json.loads(message.body):
                body = chat_message(self._letter(lease, lease.language), lease.format)
            else:
                body = plain_chat_message(message.body, lease.format)
            message = replace(message, body=body)
        return send(message, self._own)

    def _mail(self, lease: Lease) -> ReceiverReply:
        settings, language = MailSettings(), lease.language or "en"
        if lacking := lacking_for_mail():
            return ReceiverReply(error=lacking)
        mail = compose(
            self._letter(lease, language),
            settings.mail_from or "",
            lease.message.url.removeprefix(MAILTO),
            lease.message.id,
            page_url("unsubscribe", language, token=lease.unsubscribe_token or ""),
        )
        try:
            smtp.send(settings, mail)
        except smtp.MailError as error:
            is_unknown = isinstance(error, smtp.UnknownMailboxError)
            return ReceiverReply(error=str(error), is_unknown_mailbox=is_unknown)
        return ReceiverReply(_SMTP_OK)

    def _letter(self, lease: Lease, language: Language) -> Letter:
        events, is_mail = list(map(json.loads, lease.events)), lease.format == "mail"
        type, data = events[0]["type"], events[0]["data"]
        if type == TEST:
            return trial_letter(language)
        if type == REPORT:
            # An area's report takes seconds, so all its readers share one.
            key = data["id"], data.get("area"), language, is_mail
            with self._reporting:
                if key not in self._reports:
                    self._reports[key] = self._report(*key)
                return self._reports[key]
        # An updated alert is new to a subscriber who has not heard of it, as the type says.
        alerts = [e["data"] | {"status": e["type"].removeprefix("alert.")} for e in events]
        most_detailed = _DETAILED_IN_MAIL if is_mail else _DETAILED_IN_CHAT
        with self._database.read() as db:
            return alerts_letter(db, language, alerts, most_detailed)

    def _report(self, id: int, area: str | None, language: Language, is_mail: bool) -> Letter:
        # The pages are slow to load, and most deliveries need none.
        from app.pages.report.edition import Edition
        from app.pages.report.mail import ATTACHED, report_letter

        formats = ATTACHED if is_mail else ()
        with self._database.read() as db:
            (report,), geography = list_reports(db, id=id), load_geography(db)
            files = {f: load_report_file(db, id, f, language) for f in formats}
        if area:
            # If the run has no deaths for the area, the country's report stands in.
            with suppress(ParameterError):
                edition = Edition(self._api, report.run_id, language, area)
                report, files = edition.of(report), {f: edition.file(f) for f in formats}
        letter = report_letter(report, language, files)
        return replace(letter, links=area_links(Translator(language), geography, report.area))

    @cached_property
    def _api(self) -> "ApiClient":
        from app.pages.client import ApiClient
        from app.server import create_app

        return ApiClient(create_app(self._database, self._settings, local=True))
