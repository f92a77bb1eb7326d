"""Each client against its loopback mock, faults included."""

from datetime import date, timedelta

import numpy as np
import pytest

from app import clock
from app.inputs.feed_state import feed_warnings
from app.inputs.releases import list_releases
from app.inputs.snapshot import open_snapshot
from app.inputs.temperature import area_temperature
from models.strata import Strata
from tests.app.inputs.made_up import days
from tests.mock_services import world
from tests.mock_services.replies import Reply, as_json
from tests.mock_services.weather import CDS_KEY, PRELIMINARY_BIAS_C

LAST_WEEK = "/v1/deaths?area=ZH&age=65+&from=2025-W05&to=2025-W05"


def stored(database):
    with database.read() as db:
        return list_releases(db)


def test_fso_deaths_come_with_their_history_and_their_own_dates(fetch, mock, rows, travel):
    complete = world.deaths("ZH", date(2025, 1, 27), "Y_GE65")
    assert fetch("fso-deaths").is_new
    assert rows(LAST_WEEK)[0]["observed"] == round(0.85 * complete)
    assert rows("/v1/deaths")[0]["week"] == "2022-W01"
    assert not fetch("fso-deaths").is_new
    assert len(mock.asked("/master")) == 3

    travel(days=7)
    assert fetch("fso-deaths").is_new
    assert rows(LAST_WEEK)[0]["observed"] == round(0.9 * complete)
    assert rows(f"{LAST_WEEK}&as_of=2025-02-17")[0]["observed"] == round(0.85 * complete)


def test_a_maintenance_page_is_retried_and_the_last_good_release_served(
    fetch, mock, rows, travel, database
):
    def feed():
        return next(row for row in rows("/v1/feeds") if row["name"] == "fso-deaths")

    assert feed()["status"] == "unused"
    fetch("fso-deaths")
    good = rows(LAST_WEEK)
    assert (feed()["status"], feed()["data_until"]) == ("fresh", "2025-02-02")

    travel(days=7)
    mock.fail("/master", "html")
    assert "a web page instead of data" in fetch("fso-deaths").error
    # Each of the four ways to the FSO's files is tried four times.
    assert len(mock.asked("/master")) == 3 + 4 * 4
    assert (rows(LAST_WEEK), feed()["status"]) == (good, "failing")

    travel(days=2)
    assert feed()["status"] == "stale"
    with database.read() as db:
        (warning,) = feed_warnings(db, clock.now())
    assert "fso-deaths (FSO weekly deaths) is stale: its data end on 2025-02-02" in warning

    mock.mend()
    assert fetch("fso-deaths").is_new
    assert (feed()["status"], feed()["last_error"]) == ("fresh", None)


@pytest.mark.parametrize("fault", ["html", "500", "cut", "empty"])
def test_a_passing_fault_is_outlasted(fetch, mock, fault):
    mock.fail("/idd", fault, times=3)
    fetched = fetch("foph-influenza")
    assert (fetched.error, fetched.is_new) == (None, True)


@pytest.mark.parametrize(
    ("fault", "variables", "cause", "tries"),
    [
        ("503", {}, "answered 503", 4),
        ("404", {}, "answered 404", 1),
        ("stall", {"FEED_TIMEOUT_SECONDS": "0.2", "FEED_TRIES": "1"}, "timed out", None),
        ("oversize", {"FEED_MAX_MB": "1"}, "more than 1 MB", 1),
        (Reply(b"week,area,deaths\n2025-W01,ZH,1\n"), {}, "not in the publisher's format", 1),
    ],
)
def test_a_lasting_fault_is_reported_after_bounded_tries(
    fetch, mock, monkeypatch, database, fault, variables, cause, tries
):
    for name, value in variables.items():
        monkeypatch.setenv(f"EXCESSWATCH_{name}", value)
    mock.fail("/idd", fault)
    assert cause in fetch("foph-influenza").error
    assert tries in (None, len(mock.requests))
    assert stored(database) == []


def test_nothing_is_asked_before_retry_after(fetch, mock, travel):
    mock.fail("/idd", Reply(status=429, headers={"Retry-After": "600"}), times=1)
    assert fetch("foph-influenza").retry_in == timedelta(minutes=10)
    travel(minutes=9)
    assert fetch("foph-influenza").retry_in == timedelta(minutes=1)
    assert len(mock.requests) == 1
    travel(minutes=1)
    assert fetch("foph-influenza").is_new


def test_influenza_is_served_as_context_and_not_downloaded_twice(fetch, mock, rows):
    assert [fetch("foph-influenza").is_new for _ in "12"] == [True, False]
    assert mock.requests[-1].headers["If-None-Match"]
    (row,) = rows("/v1/influenza?area=Zürich&from=2025-W02&to=2025-W02")
    assert (row["area"], row["cases"]) == ("ZH", round(8 - world.temp_c(date(2025, 1, 6))))


def test_sentinella_brings_the_national_rate(fetch, rows):
    assert fetch("foph-sentinella").is_new
    (row,) = rows("/v1/influenza?from=2025-W02&to=2025-W02")
    assert row["ili"] == 2.5 + 20 * round(8 - world.temp_c(date(2025, 1, 6)))
    assert row["cases"] is None


def test_sentinella_adds_each_new_week_and_outlives_a_bad_reply(fetch, mock, rows, travel):
    def feed():
        return next(row for row in rows("/v1/feeds") if row["name"] == "foph-sentinella")

    fetch("foph-sentinella")
    assert not fetch("foph-sentinella").is_new
    before = rows("/v1/influenza")
    travel(days=7)
    assert fetch("foph-sentinella").is_new
    good = rows("/v1/influenza")
    assert (good[:-1], good[-1]["week"]) == (before, "2025-W06")
    assert feed()["status"] == "fresh"

    travel(days=28)
    mock.fail("sentinella", Reply(b"<html>Wartungsarbeiten</html>"))
    assert fetch("foph-sentinella").error
    assert rows("/v1/influenza") == good
    assert feed()["status"] != "fresh"


def test_a_damaged_release_is_held_and_shown_as_the_feeds_error(fetch, mock, rows, travel):
    fetch("fso-deaths")
    good = rows(LAST_WEEK)
    travel(days=7)
    lines = [f"2025-W{week:02d};CH040;Y_GE65;T;P;1" for week in range(1, 7)]
    damaged = "\n".join(["TIME_PERIOD;GEO;AGE;SEX;OBS_STATUS;OBS_VALUE", *lines, ""])
    mock.fail("/master", Reply(f"{damaged}2025-W01;CH013;Y0T64;T;P;1".encode()), times=1)
    assert "is held" in fetch("fso-deaths").error
    assert rows(LAST_WEEK) == good


def test_the_closed_covid_series_is_never_stale_and_may_vanish(fetch, mock, travel, database):
    assert fetch("foph-covid").is_new
    travel(days=400)
    mock.fail("/covid", "404")
    assert fetch("foph-covid").error is None
    with database.read() as db:
        assert feed_warnings(db, clock.now()) == []


def test_the_monitor_brings_no_deaths(fetch, database, settings):
    fetch("fso-monitor")
    snapshot = open_snapshot(database, settings)
    assert (len(snapshot.layouts("monitor_upper")), snapshot.layouts("deaths")) == (1, [])


@pytest.mark.parametrize("name", ["fso-population", "eurostat-population"])
def test_both_populations_are_dated_31_december(fetch, database, settings, name):
    assert fetch(name).error is None
    dates, people = open_snapshot(database, settings).population(["GE"], Strata())
    assert dates.tolist() == [date(year, 12, 31) for year in (2021, 2022, 2023)]
    assert people[-1].item() == 2 * sum(world.people("GE", 2023, age) for age in range(101))


def test_eurostats_queue_is_polled_by_later_fetches(fetch, mock, travel):
    mock.queue = 2
    for _ in range(2):
        assert "queue" in fetch("eurostat-deaths").waiting_for
        travel(minutes=1)
    assert fetch("eurostat-deaths").is_new
    assert len(mock.asked("/sdmx")) == 1


def geneva_c(database, settings, periods, **more):
    return area_temperature(open_snapshot(database, settings), periods, ["GE"], **more)


def test_stations_and_forecasts_are_joined_on_without_their_bias(
    fetch, monkeypatch, database, settings
):
    monkeypatch.setenv("EXCESSWATCH_WEATHER_YEARS", "1")
    monkeypatch.setattr("tests.mock_services.weather.PRELIMINARY_BIAS_C", 0)
    for name in ("open-meteo", "meteoswiss", "forecast"):
        assert fetch(name).is_new
        assert not fetch(name).is_new
    periods = days("2024-01-01", 422)
    joined = geneva_c(database, settings, periods, with_forecast=True)
    error_c = joined.values[:, 0] - [world.temp_c(day, 46.2) for day in periods.starts.tolist()]
    assert np.abs(error_c).max() < 0.2
    assert joined.is_forecast.sum() == 15
    assert "meteoswiss (daily, by canton) fills 5 periods" in " ".join(joined.notes)


def test_a_spent_quota_leaves_the_older_years_for_later(fetch, mock, monkeypatch, travel):
    monkeypatch.setenv("EXCESSWATCH_WEATHER_YEARS", "1")
    spent = as_json({"error": True, "reason": "Hourly API request limit exceeded."}, 429)
    mock.fail("/archive", spent, times=1, after=1)
    first = fetch("open-meteo")
    assert (first.is_new, first.error, first.retry_in) == (True, None, timedelta(hours=1))
    travel(hours=1)
    assert fetch("open-meteo").waiting_for is None
    years = [request.query["start_date"][:4] for request in mock.asked("/archive")]
    assert years == ["2025", "2024", "2024"]


@pytest.mark.slow
@pytest.mark.parametrize("dataset", ["derived-era5-land-daily-statistics", "reanalysis-era5-land"])
def test_era5_is_queued_collected_and_fetched_again_once_final(
    fetch, mock, monkeypatch, travel, database, settings, dataset
):
    monkeypatch.setenv("EXCESSWATCH_CDS_KEY", CDS_KEY)
    monkeypatch.setenv("EXCESSWATCH_CDS_DATASET", dataset)

    def fetch_all():
        for _ in range(10):
            if (fetched := fetch("era5")).retry_in is None:
                break
            travel(minutes=1)
        assert (fetched.error, fetched.waiting_for) == (None, None)
        return geneva_c(database, settings, days("2025-01-15")).values.item()

    final_c = world.temp_c(date(2025, 1, 15), 46.25) + world.GRID_BIAS_C
    mock.queue = 1
    assert fetch_all() == pytest.approx(final_c + PRELIMINARY_BIAS_C, abs=0.01)
    assert [job["month"] for job in mock.jobs] == ["02", "01"]
    travel(days=90)
    assert fetch_all() == pytest.approx(final_c, abs=0.01)


def test_the_climate_data_store_says_what_it_lacks(fetch, mock, monkeypatch):
    assert "set EXCESSWATCH_CDS_KEY" in fetch("era5").error
    monkeypatch.setenv("EXCESSWATCH_CDS_KEY", "wrong-token")
    assert "check EXCESSWATCH_CDS_KEY" in fetch("era5").error
    mock.fail("/processes", as_json({"title": "required licences not accepted: wrong-token"}, 403))
    error = fetch("era5").error
    assert "accept the licence" in error
    assert "wrong-token" not in error
