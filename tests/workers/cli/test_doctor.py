"""`doctor` on sound and on broken installations."""

import re
import socket

import psycopg
import pytest
from typer.testing import CliRunner

from tests.mock_feeds import MockFeeds
from tests.mock_services.weather import CDS_KEY
from workers.cli.main import cli


@pytest.fixture
def doctor(monkeypatch, sqlite_url):
    """Return the exit code, and each line's outcome and text by its subject."""

    def run(*flags, **variables):
        for name, value in ({"DATABASE_URL": sqlite_url} | variables).items():
            monkeypatch.setenv(f"EXCESSWATCH_{name}", str(value))
        done = CliRunner().invoke(cli, ["doctor", *flags], catch_exceptions=False)
        lines = (line.partition(": ") for line in done.stdout.splitlines())
        return done.exit_code, {head[6:]: f"{head[:4].strip()} {text}" for head, _, text in lines}

    return run


@pytest.fixture
def closed_port():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield unheard.getsockname()[1]


def test_a_new_installation_is_sound_and_no_database_is_created(doctor, tmp_path):
    code, lines = doctor()
    assert (code, {line.split()[0] for line in lines.values()}) == (0, {"ok"})
    assert list(tmp_path.iterdir()) == []


def test_a_misspelt_setting_is_named(doctor):
    code, lines = doctor(PUBLIC_READ="true")
    assert code == 0
    assert "did you mean EXCESSWATCH_PUBLIC_READS?" in lines["settings"]


def test_each_service_that_is_down_gets_its_remedy_and_no_password(doctor, closed_port):
    code, lines = doctor(
        DATABASE_URL=f"postgresql://me:secret@127.0.0.1:{closed_port}/x",
        BROKER_URL=f"redis://:secret@127.0.0.1:{closed_port}/0",
        SMTP_HOST="127.0.0.1",
        SMTP_PORT=closed_port,
        MAIL_TO="to@example.org",
        MAIL_FROM="from@example.org",
    )
    assert code == 1
    for subject, setting in {"database": "DATABASE", "broker": "BROKER", "mail": "SMTP"}.items():
        assert lines[subject].startswith("FAIL")
        assert f"EXCESSWATCH_{setting}_" in lines[subject]
    assert "secret" not in str(lines)


def test_a_database_that_answers_is_described(doctor, database, database_url):
    assert "up to date, with 0 releases" in doctor(DATABASE_URL=database_url)[1]["database"]


def test_an_empty_database_is_left_empty_for_a_restore(doctor, postgres_url):
    assert doctor(DATABASE_URL=postgres_url)[1]["database"].startswith("ok none yet")
    with psycopg.connect(postgres_url) as db:
        assert db.execute("SELECT * FROM pg_tables WHERE schemaname = 'public'").fetchall() == []


def test_a_test_mail_goes_only_when_asked_and_past_an_address_that_fails(doctor, mailbox):
    assert (doctor()[0], mailbox.mails) == (0, [])
    mailbox.full = {"team@example.org"}
    code, lines = doctor("--test-mail")
    assert (code, [mail["To"] for mail in mailbox.mails]) == (1, ["office@example.org"])
    assert re.match("FAIL .*team@example.org.*mailbox full", lines["test mail"])
    mailbox.full = set()
    assert doctor("--test-mail")[1]["test mail"].startswith("ok sent to team@example.org, office")
    assert doctor("--test-mail", MAIL_TO="", MAIL_FROM="", SMTP_HOST="")[0] == 1


@pytest.fixture
def feeds(monkeypatch):
    with MockFeeds(cantons=("ZH",), years=3) as mock:
        for name, value in mock.environment().items():
            monkeypatch.setenv(name, value)
        yield mock


def test_every_source_is_tried_and_nothing_is_stored(doctor, feeds, tmp_path):
    feeds.fail("/dam/assets$", "html")
    feeds.fail("/covid", "503")
    code, lines = doctor("--feeds")
    outcomes = {subject: line.split()[0] for subject, line in lines.items() if " from " in subject}
    assert (code, len(outcomes), list(tmp_path.iterdir())) == (0, 17, [])
    assert [subject for subject, outcome in outcomes.items() if outcome != "ok"] == [
        "fso-deaths from the FSO's asset search",
        "fso-deaths from Eurostat",
        "fso-monitor from the FSO's asset search",
        "foph-covid from the FOPH",
    ]
    assert "FSO weekly deaths, up to" in lines["fso-deaths from the FSO's direct links"]


def test_old_deaths_from_eurostat_do_not_pass_for_a_working_feed(doctor, feeds):
    feeds.fail("/dam", "503")
    code, lines = doctor("--feeds", FEEDS="fso-deaths")
    assert code == 1
    assert lines["fso-deaths from Eurostat"].startswith("warn it answers, but its data end on")


def test_a_feed_with_no_working_source_fails_in_time(doctor, feeds, monkeypatch):
    monkeypatch.setattr("workers.ingest.trial._DEADLINE_SECONDS", 0.5)
    feeds.fail("/idd", "stall")
    code, lines = doctor("--feeds", FEEDS="foph-influenza")
    assert code == 1
    assert lines["foph-influenza from the FOPH"].startswith("FAIL it did not finish within")


def test_the_climate_data_stores_key_is_tried_without_queuing_a_request(doctor, feeds):
    outcomes = [doctor("--feeds", FEEDS="era5", CDS_KEY=key)[0] for key in (CDS_KEY, "wrong")]
    assert (outcomes, feeds.jobs) == ([0, 1], [])
