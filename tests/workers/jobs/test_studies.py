"""Which studies follow a scheduled weekly run."""

from datetime import date, timedelta

import pytest

from app.jobs import leases
from app.jobs.job import NewJob
from app.jobs.queries import add_job, list_jobs
from tests.app.results.made_up import made_up
from workers.ingest.importing import import_file
from workers.jobs.attempt import Worker
from workers.jobs.execute import execute
from workers.jobs.runs import last_settled_summer
from workers.studies.attribution import study as attribution_study
from workers.studies.heat_curves import study as heat_study


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture
def plan(database, settings):
    def after_a_run(weeks_known):
        run = {"run": made_up(known=weeks_known).publish(database)}
        with database.write() as db:
            ref = add_job(db, NewJob("studies", options=run))
        execute(Worker(database, settings), ref.id)
        with database.read() as db:
            return [(job.subject, job.options.get("year")) for job in list_jobs(db, "run")[::-1]]

    return after_a_run


def import_julys(database):
    days = [date(year, 7, 1) + timedelta(n) for year in (2020, 2021) for n in range(31)]
    rows = "".join(f"{day},ZH,{15 + day.day % 7}\n" for day in days)
    import_file(database, "temperature.csv", f"date,area,temp_c\n{rows}".encode())


def test_a_summer_is_settled_once_its_deaths_are_in():
    assert last_settled_summer(date(2025, 10, 26)) == 2024
    assert last_settled_summer(date(2025, 11, 2)) == last_settled_summer(date(2026, 6, 7)) == 2025


@pytest.mark.slow
def test_each_study_runs_once_the_data_allow_and_again_each_autumn(plan, database, monkeypatch):
    assert plan(80) == []
    import_julys(database)
    assert plan(81) == plan(82) == [("summer", "2020")]
    monkeypatch.setattr(heat_study, "has_enough_data", lambda _snapshot: True)
    assert plan(83)[1:] == plan(90)[1:] == [("heat", None)]
    assert plan(100)[2:] == [("summer", "2021"), ("heat", None)]


@pytest.mark.slow
def test_attribution_runs_once_a_year(plan, monkeypatch):
    monkeypatch.setattr(attribution_study, "has_enough_data", lambda *_: True)
    assert plan(81) == plan(90) == [("attribution", None)]
    assert plan(100) == [("attribution", None)] * 2


@pytest.mark.slow
def test_a_study_that_failed_is_tried_again_the_next_week(plan, database):
    import_julys(database)
    plan(81)
    with database.write() as db:
        [job] = list_jobs(db, "run")
        leases.finish(db, leases.claim(db, job.id, "a worker", timedelta(1)), "failed")
    assert plan(82) == [("summer", "2020")] * 2
