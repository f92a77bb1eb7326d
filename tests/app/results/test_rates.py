import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from fastapi.testclient import TestClient
from scipy.stats import norm, poisson
from sqlalchemy import update

from app.results.runs import prune_draws
from app.server import create_app
from app.store.tables.runs import runs
from models.periods import Periods
from models.rates import is_too_coarse, standard_weights, z_score
from models.strata import SEXES, Strata, parse_bands
from tests.app.results.made_up import GRID, made_up
from workers.ingest.importing import import_file

SMALL = replace(GRID, periods=Periods.of_years("week", 2020, 2020), areas=("ZH", "BE"))
# Eurostat's standard population, summed by hand to 0-39, 40-64, 65-79 and 80+.
STANDARD = np.array([47_000, 33_500, 14_500, 5_000])


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture
def client(database, settings):
    return TestClient(create_app(database, settings))


def publish(database, grid=SMALL, **fields):
    truth = made_up(grid, known=30)
    people = np.random.default_rng(0).uniform(1e3, 1e5, grid.shape)
    truth.publish(database, **{"population": people} | fields)
    return truth, people


def first_row(client, query):
    return client.get(f"/v1/excess?{query}").json()["data"][0]


@pytest.mark.parametrize(
    ("query", "weeks", "areas", "youngest"),
    [
        ("from=2020-W30&area=BE", slice(29, 30), slice(1, 2), 0),
        ("by=year&age=65+", slice(0, 30), slice(0, 2), 2),
        ("by=total&from=2020-W11&to=2020-W29", slice(10, 29), slice(0, 2), 0),
        ("from=2020-W29&by=total&cumulative=true", slice(28, 30), slice(0, 2), 0),
    ],
    ids=["stored week", "stored year", "from draws", "running total"],
)
def test_rates_match_a_hand_calculation(client, database, query, weeks, areas, youngest):
    truth, people = publish(database)

    def by_band(cells):
        summed = cells[weeks, areas].sum(axis=(0, 1))
        return (summed[0::2] + summed[1::2])[youngest:]

    population = by_band(people) / (weeks.stop - weeks.start)
    deaths = by_band(truth.observed[..., None] + truth.late)
    weights = 1e5 * STANDARD[youngest:] / STANDARD[youngest:].sum() / population
    excess = deaths.mean(axis=1) - by_band(truth.mean)
    drawn = np.sort(weights @ (deaths - by_band(truth.expected)))
    by_hand = {
        "population": population.sum(),
        "rate": 1e5 * deaths.mean(axis=1).sum() / population.sum(),
        "excess_rate": 1e5 * excess.sum() / population.sum(),
        "standardised_rate": weights @ deaths.mean(axis=1),
        "standardised_excess_rate": weights @ excess,
        "standardised_excess_rate_lower": drawn[2],
        "standardised_excess_rate_upper": drawn[-3],
        "rate_note": None,
    }
    row = first_row(client, query)
    assert {name: row[name] for name in by_hand} == pytest.approx(by_hand, abs=1e-4)
    assert row["excess_rate_upper"] == pytest.approx(1e5 * row["excess_upper"] / row["population"])


def test_population_is_the_runs_own_and_outlasts_its_draws(client, database):
    _, people = publish(database)
    publish(database, population=None)
    with database.write() as db:
        prune_draws(db, 1)
    row = client.get("/v1/population?run=1&by=week,age&area=BE").json()["data"][0]
    assert row.pop("population") == pytest.approx(people[0, 1, :2].sum())
    assert row == {"week": "2020-W01", "age": "0-39", "from": "2019-12-30", "to": "2020-01-05"}
    assert "has no population" in client.get("/v1/population").json()["detail"]


def test_a_missing_rate_has_its_reason(client, database):
    publish(database)
    publish(database, replace(SMALL, strata=Strata(parse_bands("0-64,65+"), SEXES)))
    publish(database, population=None)
    publish(database, population=np.full(SMALL.shape, 0.5))
    publish(database, population=None)
    with database.write() as db:
        grid = db.scalar(runs.select().with_only_columns(runs.c.grid).filter_by(id=5))
        del grid["has_population"]
        db.execute(update(runs).filter_by(id=5).values(grid=grid))
    for query, has_rate, reason in [
        ("run=1&age=80+", True, "single age band"),
        ("run=1&from=2020-W40", False, "deaths are unknown"),
        ("run=2", True, "too coarse"),
        ("run=3", False, "no population"),
        ("run=4&area=BE", True, "too few people"),
        ("run=5", False, "run it again"),
    ]:
        row = first_row(client, query)
        assert row["standardised_rate"] is row["standardised_excess_rate_lower"] is None
        assert (row["rate"] is not None, reason in row["rate_note"]) == (has_rate, True), query


def test_which_bands_are_too_coarse():
    for bands in ("all", "0-64,65+", "0-69,70+", "0-79,80+"):
        assert is_too_coarse(parse_bands(bands)), bands
    for bands in ("0-64,65-79,80+", "0-59,60-79,80+", "0-64,65-74,75+", "0-64,65-84,85+"):
        assert not is_too_coarse(parse_bands(bands)), bands


def test_the_oldest_bands_are_pooled_as_in_the_standard():
    weights = standard_weights(parse_bands("90-94,95-99,100+"), np.array([[400.0, 90, 10]]))
    assert weights[0] == pytest.approx([1e5 * 0.8 / 400, 1e5 * 0.2 / 100, 1e5 * 0.2 / 100])


@pytest.mark.parametrize(("deaths", "mean"), [(3, 0.8), (12, 5.0), (1300, 1200.0), (20, 30.0)])
def test_a_z_score_agrees_with_the_exact_poisson_tail(deaths, mean):
    exact = norm.isf(poisson.sf(deaths, mean) + poisson.pmf(deaths, mean) / 2)
    assert z_score(*np.array([deaths, mean, np.sqrt(mean)])) == pytest.approx(exact, abs=0.08)


def test_a_csv_says_what_it_holds_and_keeps_its_released_columns(client, database):
    publish(database, simulated=True)
    reply = client.get("/v1/excess?by=year&age=65+&area=Zürich&cumulative=true&format=csv")
    name = "simulated-excess_area-Zurich_age-65plus_by-year_cumulative-true_run-1.csv"
    assert reply.headers["content-disposition"] == f'attachment; filename="{name}"'
    header, row = csv.reader(io.StringIO(reply.text))
    assert header[18:22] == ["complete", "unknown_cells", "simulated", "z_score"]
    assert header[-5:] == ["area", "age", "sex", "cumulative", "run"]
    assert row[-5:] == ["Zürich", "65+", "all", "true", "1"]
    assert client.get("/v1/excess?by=area&format=csv").text.split()[0].split(",").count("area") == 1


def test_temperature_by_week_and_day(client, database):
    assert client.get("/v1/temperature").json()["data"] == []
    days = "".join(f"2021-03-{day:02},BE,{day}\n" for day in range(1, 15))
    import_file(database, "weather.csv", f"date,area,temp_c\n{days}".encode())
    weeks = client.get("/v1/temperature?area=Bern&from=2020-W01").json()["data"]
    assert [(row["week"], row["temp_c"]) for row in weeks] == [("2021-W09", 4), ("2021-W10", 11)]
    (day,) = client.get("/v1/temperature?area=BE&by=day&from=2021-03-14").json()["data"]
    assert (day["date"], day["area"], day["temp_c"]) == ("2021-03-14", "BE", 14)
    assert client.get("/v1/temperature?area=BE,ZH").status_code == 422
    assert client.get("/v1/temperature?area=BE&from=2022-W01").json()["data"] == []
