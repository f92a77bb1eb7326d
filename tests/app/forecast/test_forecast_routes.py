"""The routes and page sections, on forecasts whose draws are at hand."""

import io
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select

from app.forecast.queries import FinishedForecast
from app.inputs.cube import Grid
from app.results.runs import prune_draws, publish
from app.server import create_app
from app.store.tables.forecast import forecast_draws
from models.periods import Periods
from models.strata import SEXES, Strata, bands_from_edges
from tests.app.results.made_up import made_up

GRID = Grid(
    Periods.of_years("week", 2021, 2021), ("ZH", "BE", "GE"), Strata(bands_from_edges([65]), SEXES)
)


@pytest.fixture
def client(database, settings):
    return TestClient(create_app(database, settings))


def publish_forecast(database, known, factor=1.0, is_replay=False, grid=GRID, keep=9):
    """Publish a run with `known` weeks. Return its id and deaths (week, area, stratum, draw)."""
    truth, ahead = made_up(grid, known), slice(known, known + 4)
    mean, expected = truth.mean[ahead], truth.expected[ahead]
    deaths = np.random.default_rng(known).poisson(factor * mean[..., None], expected.shape)
    tallies = (
        {"deaths": deaths[:, a], "expected": expected[:, a], "expected_mean": mean[:, a]}
        for a in range(len(grid.areas))
    )
    run = truth.finished()
    forecast = FinishedForecast.of(run.frame, grid.periods[ahead].first, is_replay, tallies)
    with database.write() as db:
        run_id = publish(db, run)
        prune_draws(db, keep)
        forecast.save(db, run_id)
    return run_id, deaths


def rows(client, path):
    return client.get(path).raise_for_status().json()["data"]


def test_any_sum_is_that_of_the_draws_and_expects_what_excess_does(client, database):
    _, deaths = publish_forecast(database, 30, factor=1.2)
    sums = {
        "from=2021-W32&to=2021-W32": (2, deaths[1]),
        "from=2021-W31&to=2021-W31&area=GE&age=65+": (1, deaths[0, 2, 2:]),
        "from=2021-W34&to=2021-W34&area=ZH,GE&sex=M": (4, deaths[3, ::2, 1::2]),
        "from=2021-W31&to=2021-W34&by=total": (None, deaths),
    }
    for query, (horizon, cells) in sums.items():
        (row,), (same,) = (rows(client, f"/v1/{route}?{query}") for route in ("forecast", "excess"))
        drawn = np.sort(cells.reshape(-1, cells.shape[-1]).sum(axis=0))
        assert (row["horizon"], row["deaths"]) == (horizon, pytest.approx(drawn.mean()))
        assert (row["deaths_lower"], row["deaths_upper"]) == (drawn[2], drawn[-3])
        for name in ("from", "to", "expected", "expected_lower", "expected_upper"):
            assert row[name] == same[name]
        assert row["excess"] == pytest.approx(row["deaths"] - row["expected"])
    parts = pd.DataFrame(rows(client, "/v1/forecast?by=week,area,age,sex"))
    assert parts["deaths"].to_numpy() == pytest.approx(deaths.mean(axis=-1).ravel())
    assert rows(client, "/v1/forecast?to=2021-W30") == []


def test_a_forecast_outlasts_its_draws(client, database):
    first, _ = publish_forecast(database, 30)
    kept = [f"/v1/forecast{r}?run={first}&area=BE&age=65+" for r in ("", "/quantiles")]
    before = [rows(client, path) for path in kept]
    second, _ = publish_forecast(database, 31, keep=1)
    assert [rows(client, path) for path in kept] == before
    assert client.get(f"/v1/forecast?run={first}&by=total").status_code == 410
    with database.read() as db:
        assert set(db.scalars(select(forecast_draws.c.run_id))) == {second}


def test_each_week_is_scored_once_when_it_is_complete(client, database):
    publish_forecast(database, 20, factor=3)
    counted = {20: publish_forecast(database, 20)[1]}
    publish_forecast(database, 20, factor=3, is_replay=True)
    counted[21] = publish_forecast(database, 21, factor=1.3, is_replay=True)[1]
    fewer_areas = Grid(GRID.periods, GRID.areas[:2], GRID.strata)
    publish_forecast(database, 19, grid=fewer_areas)
    assert rows(client, "/v1/forecast/scores") == []

    # Its first 23 weeks are complete.
    publish_forecast(database, 26)
    found = rows(client, "/v1/forecast/scores?age=65+")
    counts = [(row["horizon"], row["forecasts"], row["replays"]) for row in found]
    assert counts == [(1, 2, 1), (2, 2, 1), (3, 1, 0)]
    observed = made_up(GRID, 26).observed[..., 2:].sum(axis=(1, 2))
    errors = [x[1, :, 2:].sum(axis=(0, 1)).mean() - observed[k + 1] for k, x in counted.items()]
    assert found[1]["mae"] == pytest.approx(np.abs(errors).mean())
    assert found[1]["bias"] == pytest.approx(np.mean(errors))
    assert rows(client, "/v1/forecast/scores?area=ZH")[0]["forecasts"] == 3
    assert client.get("/v1/forecast/scores?area=ZH,GE").status_code == 422


class TestOnOneDatabase:
    @pytest.fixture
    def database_url(self, sqlite_url):
        return sqlite_url

    def test_the_quantiles_are_hubverse_model_output(self, client, database):
        publish_forecast(database, 30)
        text = client.get("/v1/forecast/quantiles?by=area&age=65+&format=csv").text
        assert text.splitlines()[0] == (
            "origin_date,target,horizon,location,age_group,sex,target_end_date,output_type,"
            "output_type_id,value"
        )
        table = pd.read_csv(io.StringIO(text))
        assert (len(table), set(table["origin_date"])) == (4 * 3 * 23, {"2021-08-01"})
        one = table.query("location == 'BE' and horizon == 2").set_index("output_type_id")
        assert set(one["target_end_date"]) == {str(date(2021, 8, 1) + timedelta(weeks=2))}
        assert one["value"].is_monotonic_increasing
        row = rows(client, "/v1/forecast?area=BE&age=65+")[1]
        assert one["value"][[0.025, 0.975]].tolist() == [row["deaths_lower"], row["deaths_upper"]]

    def test_a_run_without_a_forecast_says_so_and_its_pages_show_none(self, client, database):
        made_up(GRID, 30).publish(database)
        reply = client.get("/v1/forecast")
        assert (reply.status_code, "`excesswatch run`" in reply.json()["detail"]) == (404, True)
        assert "Forecast of deaths" not in client.get("/areas/GE").raise_for_status().text

    @pytest.mark.parametrize(
        ("factor", "sentence"),
        [
            (1, "not forecast to exceed"),
            (1.1, "may well lie above"),
            (1.6, "More deaths than expected are forecast for all four weeks to 29 Aug"),
        ],
    )
    def test_an_areas_page_says_what_is_coming(self, client, database, factor, sentence):
        publish_forecast(database, 30, factor)
        assert sentence in client.get("/areas/GE").text
