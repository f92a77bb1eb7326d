"""A report is kept, announced and mailed once. The mail server is a real one, on loopback."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import select

from app import clock
from app.alerts.mail.settings import MailSettings
from app.alerts.mail.smtp import MailError
from app.alerts.webhooks import Interests, add_webhook
from app.errors import UserError
from app.inputs.cube import Grid
from app.results import reports as store
from app.store.tables.alerts import deliveries
from models.periods import Periods
from models.strata import Strata
from tests.app.pages import made_up
from tests.app.pages.reading import pdf_pages
from workers.reporting import make_report

on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture
def run(database):
    grid = Grid(Periods.of_years("week", 2021, 2021), ("CH",), Strata())
    return made_up.deaths(grid, "2021-W08").publish(database)


@pytest.mark.slow
def test_two_workers_make_one_report_one_event_and_one_mail_each(database, settings, run, mailbox):
    with database.write() as db:
        add_webhook(db, "http://127.0.0.1/never-called", "", "json", Interests(kind=["report"]))
    with ThreadPoolExecutor(2) as pool:
        made = set(pool.map(lambda _: make_report(database, settings, run), range(3)))
    with database.read() as db:
        (report,) = store.list_reports(db)
        (event,) = map(json.loads, db.scalars(select(deliveries.c.body)))
    assert made == {report.id} == {event["data"]["id"]}
    assert event["type"] == "report.published"
    assert sorted(mail["To"] for mail in mailbox.mails) == [
        "office@example.org",
        "team@example.org",
    ]


@on_sqlite
@pytest.mark.slow
def test_each_reader_gets_one_mail_in_their_language_even_after_a_refusal(
    database, settings, run, mailbox
):
    mailbox.full.add("team@example.org")
    with pytest.raises(MailError, match=r"report 1 is kept.*team@example.org.*mailbox full"):
        make_report(database, settings, run)
    mailbox.full.clear()
    make_report(database, settings, run)
    make_report(database, settings, run)

    french, english = mailbox.mails
    assert (french["To"], english["To"]) == ("office@example.org", "team@example.org")
    assert "Il y a eu plus de décès que prévu" in french["Subject"]
    assert english["Subject"].endswith("More people died than expected")
    assert "95% interval" in english.get_body().get_content()
    files = {part.get_filename(): part.get_content() for part in french.iter_attachments()}
    name = "excesswatch-2021-W08"
    assert set(files) == {f"{name}-fr.pdf", f"{name}-fr.html", f"{name}.xlsx"}
    assert "plus de décès" in pdf_pages(files[f"{name}-fr.pdf"])[0]
    assert "plus de décès" in files[f"{name}-fr.html"]


@on_sqlite
@pytest.mark.slow
def test_nothing_is_sent_in_the_clear_unless_asked(database, settings, run, mailbox, monkeypatch):
    monkeypatch.delenv("EXCESSWATCH_SMTP_SECURITY")
    with pytest.raises(MailError, match="STARTTLS"):
        make_report(database, settings, run)
    assert mailbox.mails == []


@on_sqlite
def test_simulated_deaths_are_never_mailed(database, settings, run, mailbox):
    with database.write() as db:
        store.add_report(db, run, "2021-W08", True, {}, {("csv", "en"): b""})
    assert make_report(database, settings, run) == 1
    assert mailbox.mails == []


def test_the_claim_of_a_sender_who_died_lapses(database, run, monkeypatch):
    lease, start = timedelta(minutes=5), clock.now()
    with database.write() as db:
        report = store.add_report(db, run, "2021-W08", False, {}, {("csv", "en"): b""})
        assert [store.claim_mail(db, report, "a", lease) for _ in range(2)] == ["claimed", "busy"]
        monkeypatch.setattr(clock, "now", lambda: start + 9 * lease)
        assert store.claim_mail(db, report, "a", lease) == "claimed"
        store.settle_mail(db, report, "a", sent=True)
        monkeypatch.setattr(clock, "now", lambda: start + 99 * lease)
        assert store.claim_mail(db, report, "a", lease) == "sent"


WHOLE = {"mail_to": "a@example.org", "mail_from": "b@example.org", "smtp_host": "127.0.0.1"}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"mail_to": "a@example.org"}, "also set EXCESSWATCH_MAIL_FROM and EXCESSWATCH_SMTP_HOST"),
        (WHOLE | {"mail_to": "nobody"}, "EXCESSWATCH_MAIL_TO: 'nobody' is not an address"),
        (WHOLE | {"mail_to": "rm:a@example.org"}, "'rm' is not a language"),
        (WHOLE | {"mail_from": "b@example.org\nBcc: c@example.org"}, "EXCESSWATCH_MAIL_FROM"),
        (WHOLE | {"smtp_user": "b", "smtp_security": "none"}, "unencrypted"),
    ],
)
def test_bad_mail_settings_are_named(values, cause):
    with pytest.raises(UserError, match=cause):
        MailSettings(**values).recipients()


@on_sqlite
@pytest.mark.slow
def test_the_command(excesswatch, database_url, database, tmp_path):
    assert "`excesswatch run`" in excesswatch(database_url, "report", check=False).stderr
    made_up.deaths().publish(database)
    assert excesswatch(database_url, "report").stdout.lstrip().startswith("<!doctype html>")
    out = tmp_path / "report.pdf"
    done = excesswatch(database_url, "report", "--out", out, "--lang", "de", "--publish")
    assert "Es starben mehr" in pdf_pages(out.read_bytes())[0]
    assert "/v1/reports/1" in done.stderr
    refused = excesswatch(database_url, "report", "--out", tmp_path / "report.doc", check=False)
    assert refused.returncode != 0
    assert "must end in .html, .pdf" in refused.stderr
