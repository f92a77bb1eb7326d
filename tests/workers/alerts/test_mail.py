"""Subscriptions by mail. The mail server is a real one, on loopback."""

import re
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from app.alerts.dispatch import lease_due
from app.inputs.cube import Grid
from app.server import create_app
from models.periods import Periods
from models.strata import Strata
from tests.app.pages import made_up
from tests.app.pages.reading import pdf_pages
from workers.cli.main import cli
from workers.reporting import make_report

SITE = "https://mortality.example.org/watch"
ADDRESS = "amt@example.org"
LEVEL_2, LEVEL_3, LEVEL_4 = [26, 15, 15, 15, 15], [26, 26, 26, 15, 15], [28, 28, 28, 15, 15]
on_both = pytest.mark.parametrize(
    "database_url", ["sqlite", pytest.param("postgres", marks=pytest.mark.slow)], indirect=True
)


@pytest.fixture
def database_url(request, database_url):
    on_postgres = getattr(request, "param", None) == "postgres"
    return request.getfixturevalue("postgres_url") if on_postgres else database_url


@pytest.fixture
def mails(mailbox, monkeypatch):
    monkeypatch.delenv("EXCESSWATCH_MAIL_TO")
    monkeypatch.setenv("EXCESSWATCH_PUBLIC_URL", f"{SITE}/")
    return mailbox.mails


def text(mail, kind="plain"):
    return mail.get_body([kind]).get_content().replace("\r\n", "\n")


@on_both
def test_an_evaluation_is_one_digest_worst_first_in_the_subscribers_language(service, mails):
    made = service.subscribe(ADDRESS, lang="de")
    assert (made["url"], made["format"], made["digest"]) == (f"mailto:{ADDRESS}", "mail", True)
    service.forecast(AG=LEVEL_2, BE=LEVEL_3, GE=LEVEL_4, TI=[30, 30, 30, 15, 15])
    assert service.deliver().delivered == 1
    service.evaluate()
    service.deliver()

    (mail,) = mails
    assert re.fullmatch(r"Hitze, Stufe 4 – Tessin, 1.*Juli 2021 \(und 3 weitere\)", mail["Subject"])
    for body in (text(mail), text(mail, "html")):
        assert re.search("(?s)Tessin.*Genf.*Stufe 3 bedeutet.*Bern.*Aargau.*Empfehlungen", body)
        assert "Stufe 4 bedeutet grosse Gefahr. Das Tagesmittel erreicht 27\u00a0°C" in body
        assert f"{SITE}/areas/BE?lang=de" in body
        assert "nicht amtlich" in body
    assert [row["status"] for row in service.rows("webhooks/1/deliveries")] == ["delivered"] * 4


def test_without_a_digest_each_alert_is_a_mail_and_each_mail_has_one_recipient(
    service, mails, mailbox
):
    service.subscribe(ADDRESS, digest=False)
    service.subscribe("mailto:o'brien+heat@example.org", area="BE", lang="fr")
    service.forecast(BE=LEVEL_2, GE=LEVEL_4)
    service.deliver()
    assert sorted(mailbox.recipients) == [[ADDRESS], [ADDRESS], ["o'brien+heat@example.org"]]
    (french,) = (text(mail) for mail in mails if mail["To"] != ADDRESS)
    assert "Par toute forte chaleur" in french
    assert "Dès le degré 3" not in french


@on_both
def test_a_refused_digest_is_retried_whole_with_the_same_id(service, mails, mailbox):
    service.subscribe(ADDRESS)
    service.forecast(BE=LEVEL_3, GE=LEVEL_4, TI=LEVEL_4)
    mailbox.full.add(ADDRESS)
    assert service.deliver().failed == 1
    waiting = service.rows("webhooks/1/deliveries")
    assert len({row["next_attempt_at"] for row in waiting}) == 1
    assert "mailbox full" in waiting[0]["attempts"][0]["error"]
    mailbox.full.clear()
    service.wait(seconds=6)
    service.deliver()
    assert [mail["Message-ID"] for mail in mails] == [mailbox.refused[0]["Message-ID"]]


def test_a_digest_that_waits_joins_the_next_without_what_is_out_of_date(service, mails, mailbox):
    service.subscribe(ADDRESS)
    service.forecast(BE=LEVEL_3, GE=LEVEL_3)
    mailbox.full.add(ADDRESS)
    service.deliver()
    mailbox.full.clear()
    service.forecast(BE=LEVEL_3, GE=LEVEL_4)
    service.deliver()
    (mail,) = mails
    assert re.fullmatch(r"Heat, level 4 – Geneva, .* \(and 1 more\)", mail["Subject"])


def test_what_a_dead_sender_held_is_mailed_later_and_few_mails_go_at_once(service, mails):
    for number in range(5):
        service.subscribe(f"reader{number}@example.org")
    service.forecast(BE=LEVEL_3, GE=LEVEL_4)
    with service.database.write() as db:
        assert len(lease_due(db, 10, 10, timedelta(seconds=45))) == 3
    service.wait(minutes=4)
    assert service.deliver().delivered == 0
    service.wait(minutes=2)
    assert service.deliver().delivered == len(mails) == 5


def test_closing_one_alert_is_no_all_clear_while_another_holds(service, mails):
    service.subscribe(ADDRESS, area="BE")
    service.forecast(BE=[26, 15, 15, 15, 15, 28, 28, 28, 15])
    service.deliver()
    service.forecast(BE=[15, 15, 15, 15, 15, 28, 28, 28, 15])
    service.deliver()
    assert re.match("Cancelled – Heat, level 2.*Still in force: Heat, level 4", mails[1]["Subject"])
    assert "This is no all-clear" in text(mails[1])


@pytest.mark.parametrize(
    ("refusal", "reason"), [("550 5.1.1 no such user", "gone"), ("550 5.7.1 no relaying", None)]
)
def test_only_an_unknown_mailbox_is_disabled_at_once(service, mails, mailbox, refusal, reason):
    service.subscribe(ADDRESS)
    mailbox.rejected[ADDRESS] = refusal
    service.forecast(BE=LEVEL_3)
    service.deliver()
    assert service.rows("webhooks")[0]["disabled_reason"] == reason
    assert [alert.rule for alert in service.evaluate()] == (["failed_webhook"] if reason else [])
    mailbox.rejected.clear()
    service.api.post("/v1/webhooks/1/test")
    service.wait(seconds=6)
    service.deliver()
    assert {mail["Subject"][:4] for mail in mails} == {"Test", "Heat"}


@pytest.mark.parametrize(
    "body",
    [
        {"url": "a@example.org\r\nBcc: b@example.org"},
        {"url": "a@example.org\n"},
        {"url": "a@example.org,b@example.org"},
        {"url": "mailto:a@example.org?bcc=b@example.org"},
        {"url": "mailto:a%0A@example.org"},
        {"url": "Name <a@example.org>"},
        {"url": "zürich@example.org"},
        {"url": "mailto:"},
        {"url": ADDRESS, "format": "slack"},
        {"url": ADDRESS, "lang": "rm"},
        {"url": "http://127.0.0.1:1/", "format": "mail"},
        {"url": "http://127.0.0.1:1/", "digest": True},
    ],
)
def test_what_cannot_be_mailed_is_refused(service, mails, body):
    assert service.api.post("/v1/webhooks", json=body).status_code == 422


def test_the_refusal_names_the_settings_that_mail_lacks(service):
    detail = service.api.post("/v1/webhooks", json={"url": ADDRESS}).json()["detail"]
    assert re.search("mail is not set up.*MAIL_FROM.*SMTP_HOST.*PUBLIC_URL", detail)


def test_an_areas_name_adds_no_header_and_no_markup(service, mails):
    service.subscribe(ADDRESS)
    service.upload("area,name", "XA,<b>=?utf-8?q?x=0D=0ABcc:_b@example.org?=\u2028Cc: c")
    service.forecast(XA=LEVEL_3)
    service.deliver()
    (mail,) = mails
    assert (mail["Bcc"], mail["Cc"], len(mail["Subject"].splitlines())) == (None, None, 1)
    assert "<b>" not in text(mail, "html")


def test_the_link_asks_and_a_post_unsubscribes_without_a_key(service, mails):
    closed = service.settings.model_copy(update={"public_reads": False})
    outside = TestClient(create_app(service.database, closed))
    service.subscribe("former@example.org", lang="de")
    service.subscribe("other@example.org", area="GE")
    service.forecast(BE=LEVEL_3)
    service.deliver()
    service.api.patch("/v1/webhooks/1", json={"url": ADDRESS})
    service.deliver()
    former, link = (mail["List-Unsubscribe"].strip("<>").removeprefix(SITE) for mail in mails)
    assert mails[1]["List-Unsubscribe-Post"] == "List-Unsubscribe=One-Click"
    assert SITE + link in text(mails[1])

    assert f"{ADDRESS} beenden?" in outside.get(link).text
    for wrong in (former, "/unsubscribe", "/unsubscribe?token=%00"):
        assert outside.post(wrong).status_code == 404
    assert len(service.rows("webhooks")) == 2
    assert outside.post(link, data={"List-Unsubscribe": "One-Click"}).status_code == 200
    assert [row["id"] for row in service.rows("webhooks")] == [2]
    assert outside.get("/subscriptions").status_code == 401


@pytest.mark.slow
def test_each_area_gets_its_report_once(service, mails, receiver):
    grid = Grid(Periods.of_years("week", 2021, 2021), ("CH02", "CH07"), Strata())
    run = made_up.deaths(grid, "2021-W08").publish(service.database)
    service.subscribe(ADDRESS, kind="report", area="BE", lang="de")
    service.subscribe("uncounted@example.org", kind="report", area="GE")
    service.subscribe(receiver.url, kind="report", area="CH07", format="slack", lang="it")
    for _ in range(2):
        make_report(service.database, service.settings, run)
        assert service.deliver().failed == 0

    bern, country = sorted(mails, key=lambda mail: mail["To"])
    assert "Espace Mittelland" in bern["Subject"]  # The run counts regions only.
    assert "Geneva" not in country["Subject"] + text(country)
    assert f"{SITE}/areas/BE?lang=de" in text(bern, "html")
    files = {part.get_filename(): part.get_content() for part in bern.iter_attachments()}
    assert "Bern" in pdf_pages(files["excesswatch-BE-2021-W08-de.pdf"])[0]
    assert (len(list(country.iter_attachments())), "List-Unsubscribe" in country) == (3, True)
    assert ["Ticino" in request.json["text"] for request in receiver.requests] == [True]


def test_the_commands(service, mails, mailbox, database_url):
    def run(line):
        variables = {"EXCESSWATCH_DATABASE_URL": database_url, "COLUMNS": "200"}
        return CliRunner().invoke(cli, ["subscriptions", *line.split()], env=variables)

    assert "mail, de, digest" in run(f"add {ADDRESS} --area Bern --area GE --lang de").output
    assert re.search("BE, GE +3 +mail, it ", run("edit 1 --lang it --no-digest --level 3").output)
    assert run("test 1").exit_code == 0
    assert [mail["Subject"] for mail in mails] == ["Messaggio di prova da excesswatch"]
    mailbox.full.add(ADDRESS)
    assert "mailbox full" in str(run("test 1").exception)
    run("remove 1")
    assert "There are none" in run("list").output
