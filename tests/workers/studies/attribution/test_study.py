"""A study of made-up deaths, from the store to its routes, page, summary and export.

Only the old feel the weather and influenza. In 2016 a new virus kills 1.5 for each reported death.
"""

from datetime import date

import h5netcdf
import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from app.language.translator import Translator
from app.results.export import export_run
from app.results.runs import find_run
from app.server import create_app
from app.settings import Settings
from app.store.schema import open_database
from app.studies.attribution.options import AttributionOptions
from models.periods import Periods, season_year
from tests.app.inputs.made_up import store, table
from tests.app.pages.reading import Page
from tests.app.results.made_up import made_up
from tests.models.attribution.world import simulate
from workers.studies.perform import print_run, run_here

pytestmark = pytest.mark.slow

AREAS = "AG BE FR GE LU VD"
WORLD = simulate(0, areas=6, heat=4, cold=1.5, displaced=0.6, adapted=0.7, shock_sd=0.005)
DAYS = WORLD.days
WEEKS = Periods.spanning("week", DAYS.first, DAYS.last_day)
_RNG = np.random.default_rng(0)
REPORTED = _RNG.poisson(
    20 * np.exp(-0.5 * ((np.arange(len(DAYS)) - 2450) / 20) ** 2), (6, len(DAYS))
).T
DEATHS = np.dstack(
    [_RNG.poisson(4, WORLD.deaths.shape), WORLD.deaths + _RNG.poisson(1.5 * REPORTED)]
)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('attribution') / 'test.db'}"
    settings = Settings(database_url=url, processes=1, public_reads=True)
    database = open_database(settings)
    earlier = Periods.spanning("day", date(2009, 12, 14), DAYS.last_day)
    store(database, table(DAYS, AREAS, DEATHS, "0-64 65+"))
    store(database, table(DAYS, AREAS, REPORTED, measure="covid_deaths"))
    store(database, table(earlier, AREAS, WORLD.temp_c, measure="temp_c"))
    store(database, table(WEEKS, "CH", WORLD.ili[2:], measure="ili"))
    run = run_here("attribution", database, settings, AttributionOptions())
    yield database, run, TestClient(create_app(database, settings))
    database.close()


@pytest.fixture
def client(service):
    return service[2]


@pytest.fixture
def rows(client):
    def read(query="", route="attribution"):
        reply = client.get(f"/v1/{route}?{query}")
        assert reply.status_code == 200, reply.text
        return pd.DataFrame(reply.json()["data"])

    return read


def holds(row, name, truth):
    return row[f"{name}_lower"] <= truth <= row[f"{name}_upper"]


def test_each_cause_is_found_at_the_age_that_it_kills(rows):
    young, old = rows("by=age").to_dict("records")
    assert old["observed"] == DEATHS[..., 1].sum()
    for name, deaths in WORLD.truth.items():
        assert holds(old, name, deaths.sum()), name
        assert old[f"{name}_lower"] > 0 or name == "heat_deaths", name
        assert abs(young[name]) < 0.03 * young["observed"], name
    assert old["covid_related_deaths"] == pytest.approx(1.5 * REPORTED.sum(), rel=0.1)
    assert holds(young, "heat_deaths", 0)
    assert old["mmt_c"] == pytest.approx(WORLD.temp_c.mean() + 7, abs=3)


def test_each_season_gets_its_own_influenza(rows):
    found = rows("age=65%2B&by=season")["influenza_deaths"]
    truth = pd.Series(WORLD.truth["influenza_deaths"].sum(axis=1)).groupby(season_year(DAYS.starts))
    assert np.corrcoef(found, truth.sum())[0, 1] > 0.9


def test_the_parts_of_a_sum_add_up_and_its_interval_is_narrower_than_theirs(rows):
    (total,) = rows().to_dict("records")
    assert total["cold_fraction"] == pytest.approx(total["cold_deaths"] / total["observed"], 1e-2)
    for by in ("area", "age", "year", "region&by=season"):
        parts = rows(f"by={by}")
        for name in ("observed", "heat_deaths", "cold_deaths", "influenza_deaths"):
            assert parts[name].sum() == pytest.approx(total[name], rel=1e-3), (by, name)
    areas = rows("by=area").sum(numeric_only=True)
    assert areas["heat_deaths_lower"] < total["heat_deaths_lower"]
    assert total["heat_deaths_upper"] < areas["heat_deaths_upper"]


def test_a_page_of_rows_is_a_slice_of_the_whole(rows):
    for route, query in (
        ("attribution", "by=year&by=area"),
        ("attribution/curves", "by=area&by=lag"),
    ):
        whole, page = rows(query, route), rows(f"{query}&offset=17&limit=5", route)
        assert page.to_dict("records") == whole[17:22].to_dict("records")


def test_the_curve_by_lag_shows_deaths_that_were_only_brought_forward(rows):
    by_lag = rows("age=65%2B&by=lag&percentile=99", "attribution/curves").set_index("lag")
    (overall,) = rows("age=65%2B&percentile=99", "attribution/curves")["relative_risk"]
    assert list(by_lag.index) == list(range(22))
    assert by_lag["relative_risk"].prod() == pytest.approx(overall, rel=0.02)
    assert by_lag["relative_risk_lower"][0] > 1 > by_lag["relative_risk_upper"][10]
    (old,) = rows("age=65%2B").to_dict("records")
    assert old["brought_forward_lower"] > 0
    assert holds(old, "brought_forward", 0.6)
    assert rows("age=0-64")["brought_forward"].isna().all()


def test_the_curve_by_period_shows_adaptation(rows):
    early, late = rows("age=65%2B&by=period&percentile=99.5", "attribution/curves").itertuples()
    assert (early.period, late.period) == ("2010-2013", "2014-2017")
    assert early.relative_risk_lower > late.relative_risk
    assert early.relative_risk > late.relative_risk_upper


def test_a_temperature_never_seen_is_marked(rows):
    points = rows("area=GE&temp_c=5&temp_c=45", "attribution/curves")
    assert points["extrapolated"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("?age=80%2B", "age"),
        ("?sex=F", "sex"),
        ("?area=ZH", "ZH"),
        ("?from=2030-W01", "covers only"),
        ("?by=lag", "by"),
        ("/curves?by=year", "by"),
        ("/curves?lag=22", "lag"),
        ("/curves?percentile=101", "percentile"),
        ("/curves?temp_c=nan", "temp_c"),
    ],
)
def test_a_question_without_an_answer_is_refused_by_name(client, query, named):
    reply = client.get(f"/v1/attribution{query}")
    assert reply.status_code == 422
    assert named in reply.text


def test_csv_has_the_same_figures(client, rows):
    lines = client.get("/v1/attribution?by=area&format=csv").text.splitlines()
    column = lines[0].split(",").index("heat_deaths")
    assert [float(line.split(",")[column]) for line in lines[1:]] == [
        *rows("by=area")["heat_deaths"]
    ]


def test_the_page_shows_the_apis_figures_for_the_chosen_area(client, rows):
    (geneva,) = rows("area=GE").to_dict("records")
    text = Page(client.get("/heat?area=GE")).text
    for cause in ("cold", "heat", "influenza"):
        share, interval = Translator("en").estimate(geneva, f"{cause}_fraction", percent=True)
        assert f"Deaths due to {cause} {share}" in text
        assert interval in text
    assert "would have come within three weeks anyway" in text
    assert "2014-2017" in text
    assert "Influenza deaths by season" in text
    assert "Todesfälle durch Kälte" in Page(client.get("/heat?lang=de")).text


def test_the_notes_say_what_is_unclear_in_every_language(service, client):
    notes = client.get(f"/v1/runs/{service[1]}").json()["notes"]
    assert any("At age 0-64, the data show no clear effect" in note for note in notes)
    assert not any("At age 65+" in note for note in notes)
    assert [note for note in notes if Translator("it").stored(note) == note] == []


def test_the_terminal_shows_the_same_total(service, rows, capsys):
    print_run(*service[:2])
    shown = capsys.readouterr().out
    assert f"{rows()['cold_deaths'].item():,.0f}" in shown
    assert "2015/2016" in shown


def test_the_export_has_the_draws_behind_the_figures(service, rows, tmp_path):
    with service[0].read() as db:
        export_run(db, find_run(db, service[1]), tmp_path / "draws.nc", "region")
    with h5netcdf.File(tmp_path / "draws.nc") as file:
        draws = file["posterior"]["cold_deaths"][0].sum(axis=(1, 2, 3))
    (total,) = rows().to_dict("records")
    assert draws.mean() == pytest.approx(total["cold_deaths"], rel=1e-3)
    assert np.quantile(draws, 0.975) == pytest.approx(total["cold_deaths_upper"], rel=0.01)


def test_a_study_without_any_clear_effect_warns_on_its_page(service, client):
    options = AttributionOptions(age="0-64", years="2010-2012", grain="week")
    run_here("attribution", service[0], client.app.state.settings, options)
    assert "no clear effect of temperature" in Page(client.get("/heat")).text
    assert "too few years" in client.get("/v1/attribution/curves?by=period").text


def test_another_kind_of_run_is_refused(service, client):
    weekly = made_up().publish(service[0])
    assert "not an attribution study" in client.get(f"/v1/attribution?run={weekly}").text
