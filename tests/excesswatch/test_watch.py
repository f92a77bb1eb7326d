"""The methods of `Watch`, over HTTP, against a service with made-up runs."""

import socket
import time
from datetime import date

import numpy as np
import pandas as pd
import pytest

import excesswatch
from app.jobs.queries import list_jobs
from app.settings import Settings
from app.store.schema import open_database
from excesswatch import DataWarning, InputError, NotFoundError, ServiceError
from tests.app.results.made_up import made_up
from tests.mock_feeds import MockFeeds

TRUTH = made_up()
NOTES = ["A plain note.", "Warning: take care."]
expects_warnings = pytest.mark.filterwarnings("ignore::excesswatch.DataWarning")


@pytest.fixture(scope="module")
def service(serving, tmp_path_factory):
    settings = Settings(database_url=f"sqlite:///{tmp_path_factory.mktemp('watch')}/test.db")
    database = open_database(settings)
    TRUTH.publish(database, notes=NOTES)
    with serving(database, settings) as (url, key):
        yield url, key, database
    database.close()


@pytest.fixture(scope="module")
def watch(service):
    with excesswatch.connect(service[0], key=service[1]) as watch:
        yield watch


def weekly(year, deaths=100):
    weeks = pd.period_range(f"{year}-01-07", periods=4, freq="W")
    return pd.Series(deaths, weeks, name="deaths")


def test_a_table_has_dates_and_notes_and_warns_at_the_callers_line(watch):
    with pytest.warns(DataWarning, match="^take care") as caught:
        frame = watch.excess(from_=np.datetime64("2020-01-06"), to=pd.Timestamp("2020-01-19"))
    assert [warning.filename for warning in caught] == [__file__]
    assert frame["from"].tolist() == [pd.Timestamp("2020-01-06"), pd.Timestamp("2020-01-13")]
    assert frame["observed"].tolist() == TRUTH.observed[1:3].sum(axis=(1, 2)).tolist()
    assert (frame.attrs["notes"][:2], frame.attrs["warnings"]) == (NOTES, NOTES[1:])


@expects_warnings
def test_all_pages_come_unless_there_is_a_limit(watch, monkeypatch):
    whole = watch.excess(age="65+", by=["week", "sex"])
    monkeypatch.setattr("excesswatch._service._PAGE_ROWS", 70)
    assert len(whole) == 166
    pd.testing.assert_frame_equal(watch.table("/v1/excess", age="65+", by="week,sex"), whole)
    assert len(watch.excess(limit=3)) == 3


def test_a_record_is_one_row_and_an_empty_table_has_columns(watch):
    assert watch.table("runs/1")["to"].dt.year.tolist() == [2022]
    assert watch.table("alerts")["issued_at"].dt.tz is not None


def test_draws_give_the_tables_sums_and_end_with_the_deaths(watch):
    with pytest.warns(DataWarning, match="take care"):
        draws, [total] = watch.draws(level="country"), watch.excess(by="total").to_dict("records")
    assert draws["excess"].dims == ("draw", "date", "area", "age", "sex")
    assert draws["observed"].sum() == total["observed"]
    summed = draws.sum(["date", "area", "age", "sex"])
    assert (summed["expected"] == TRUTH.expected[:83].sum(axis=(0, 1, 2))).all()
    assert summed["excess"].quantile(0.975) == pytest.approx(total["excess_upper"], abs=500)


@expects_warnings
def test_a_chart_is_saved_and_a_wrong_name_or_filter_is_refused(watch, tmp_path):
    watch.chart("excess", by="month", age="65+", lang="de").save(tmp_path / "chart.svg")
    assert "65" in (tmp_path / "chart.svg").read_text()
    for wrong, message in (
        ({"name": "pie"}, "^name: there is no such chart; this page has deaths, "),
        ({"aeg": "65+"}, "^aeg: unknown parameter"),
        ({"by": "sex"}, "by: use week"),
        ({"page": "docs"}, "has no charts"),
    ):
        with pytest.raises(InputError, match=message):
            watch.chart(**wrong)


def test_draws_that_would_not_fit_in_memory_are_refused(watch, monkeypatch):
    monkeypatch.setattr("app.api.runs._MOST_CELLS", 10)
    with pytest.raises(InputError, match="choose a coarser level"):
        watch.draws()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda w: w.excess(age="50+"), InputError, "^age: 50. cannot be told apart"),
        (lambda w: w.excess(aera="BE"), InputError, "^aera: unknown parameter"),
        (lambda w: w.excess(area=[]), InputError, "^area: the list is empty"),
        (lambda w: w.excess(format="csv"), InputError, "to_csv"),
        (lambda w: w.table("excess?by=year"), InputError, "keywords"),
        (lambda w: w.table("runs/1/draws"), InputError, "is a file"),
        (lambda w: w.table("excesses"), NotFoundError, "there is no /v1/excesses"),
        (lambda w: w.draws("heat"), NotFoundError, "`excesswatch study heat` makes one"),
        (lambda w: w.run(yaers=2017), InputError, "^yaers: unknown option"),
        (lambda w: w.run(years=1990), InputError, "deaths"),
        (lambda w: w.study("winter"), InputError, "^kind: 'winter' is not allowed"),
        (lambda w: w.add("absent.csv"), InputError, "^absent.csv: cannot be read"),
        (lambda w: w.add(weekly(2001, -1), area="BE"), InputError, "^frame, line 2: "),
        (lambda w: w.fetch("nasa"), InputError, "has no feed 'nasa'"),
    ],
)
def test_errors_have_the_command_lines_messages(watch, call, error, message):
    with pytest.raises(error, match=message):
        call(watch)


def test_a_wrong_key_or_address_is_a_service_error(service):
    watch = excesswatch.connect(service[0], "ew_wrong")
    with pytest.raises(ServiceError, match="unknown or revoked"):
        watch.excess()
    watch.close()
    with pytest.raises(ServiceError, match="is closed"):
        watch.excess()
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ServiceError, match="cannot reach http://127"):
            excesswatch.connect(f"http://ana:hunter2@127.0.0.1:{unheard.getsockname()[1]}")


@expects_warnings
def test_options_as_dicts_a_dry_run_and_withdrawing(watch):
    columns = {"Woche": "2002-W01", "Zahl": [3, 4, 5], "sex": [1, 2, 2], "cause": ["a", "a", "b"]}
    options = {
        "area": "UR",
        "column": {"Zahl": "deaths"},
        "value": {"sex": {1: "M", 2: "F"}},
        "where": {"cause": "a"},
        "released": date(2002, 2, 5),
    }
    before = len(watch.table("imports"))
    assert watch.add(pd.DataFrame(columns), dry_run=True, **options).releases == []
    assert len(watch.table("imports")) == before
    done = watch.add(pd.DataFrame(columns), **options)
    assert "released 2002-02-05" in repr(done)
    assert watch.table("deaths", area="UR", sex="F")["observed"].tolist() == [4]

    watch.withdraw(done.releases[0], "a test")
    with pytest.raises(InputError, match=rf"watch.confirm\({done.releases[0]}\)"):
        watch.add(pd.DataFrame(columns), **options)
    watch.confirm(done.releases[0])
    assert watch.table("imports")["status"][0] == "accepted"


def test_what_an_import_assumes_is_a_warning(watch):
    frame = weekly(2003)
    frame.index = frame.index.asfreq("W-SAT", "start")
    with pytest.warns(DataWarning, match="The weeks start on a Sunday"):
        watch.add(frame, area="GL")


@expects_warnings
def test_a_folder_is_imported_whatever_its_order_and_refusals_are_raised(watch, tmp_path):
    (tmp_path / "a.csv").write_text("week,area,deaths\n2004-W01,LI,5\n")
    (tmp_path / "b.csv").write_text("area,name,parent\nLI,Liechtenstein,\n")
    assert len(watch.add(tmp_path).releases) == 2
    (tmp_path / "c.csv").write_text("nothing,here\n1,2\n")
    with pytest.raises(InputError, match=r"^c\.csv"):
        watch.add(tmp_path)


def test_ctrl_c_cancels_the_job(watch, service, monkeypatch):
    def interrupt(_seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr("app.jobs.leases.claim", lambda *_: None)
    monkeypatch.setattr("excesswatch._service.time", type("", (), {"sleep": interrupt}))
    with pytest.raises(KeyboardInterrupt):
        watch.run()
    with service[2].read() as db:
        assert list_jobs(db, "run")[0].status == "cancelled"


def test_long_work_shows_its_step(watch, monkeypatch, capsys):
    def slow_run(attempt):
        attempt.progress("ensemble", 3, 8)
        time.sleep(1.8)
        return lambda db: {"run": 1}

    monkeypatch.setattr("workers.jobs.runs.run", slow_run)
    with pytest.warns(DataWarning, match="take care"):
        run = watch.run()
    assert (run.id, run.notes[:2]) == (1, NOTES)
    assert "Running weekly, ensemble" in capsys.readouterr().err


@pytest.mark.slow
def test_fetch_keeps_what_comes_and_reports_what_fails(serving, database, settings, monkeypatch):
    with MockFeeds(cantons=("ZH",), years=1) as feeds:
        for name, value in feeds.environment().items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("EXCESSWATCH_FEEDS", "foph-influenza,fso-deaths")
        feeds.fail("/idd", "404", times=100)
        with serving(database, settings) as (url, key), excesswatch.connect(url, key) as watch:
            with pytest.warns(DataWarning) as caught:
                watch.fetch()
            assert str(caught[0].message).startswith("foph-influenza: ")
            assert "fso" in set(watch.table("imports")["source"])
            assert watch.table("jobs")["status"].tolist() == ["done", "cancelled"]
            with pytest.raises(ServiceError, match=r"^foph-influenza: "):
                watch.fetch("foph-influenza")
