"""What an analyst abroad sees: the country's own names, levels, heat thresholds and maps."""

import json
import re
from datetime import date, timedelta

import numpy as np
import pytest
from fastapi.testclient import TestClient

from app import clock
from app.alerts.episodes import percentile_rule
from app.geography.nuts import grown
from app.geography.profile import home, load_profile, set_home
from app.inputs.areas import load_geography
from app.inputs.cube import Grid
from app.language.translator import Translator
from app.pages.charts.maps import project
from app.pages.client import ApiClient
from app.pages.context import Context
from app.pages.dashboard.routes import PAGES
from app.pages.report.edition import Edition
from app.server import create_app
from app.settings import Settings
from app.store.schema import open_database
from app.studies.weekly.options import RunOptions
from models.periods import Periods
from models.strata import Strata, parse_bands
from tests.app.pages import made_up
from tests.app.pages.reading import Page, pdf_pages
from workers.alerts.evaluation import evaluate_alerts
from workers.ingest.importing import import_file
from workers.reporting import open_client

NAMES = {"DK011": "Østby", "DK012": "Vestby", "DK021": "Sydby"}
BANDS = "0-14,15-69,70-84,85+"
SWISS = re.compile(r"(?i)swiss|switz|schweiz|suisse|svizz|[ck]anton|\b(FSO|BFS|OFS|UST|FOPH|CH)\b")


def square(west, south):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
    return {"type": "Polygon", "coordinates": [[[west + x, south + y] for x, y in corners]]}


def import_places(database):
    features = [
        {
            "type": "Feature",
            "properties": {"NUTS_ID": code, "NAME_LATN": name, "LEVL_CODE": 3, "CNTR_CODE": "DK"},
            "geometry": square(9 + n, 55),
        }
        for n, (code, name) in enumerate(NAMES.items())
    ]
    raw = json.dumps({"type": "FeatureCollection", "features": features}).encode()
    import_file(database, "nuts.geojson", raw, simulated=True)


def import_summers(database):
    """Three summers that warm evenly by 10 °C: from 10 in Østby, from 15 in Vestby."""
    rows = [
        f"{date(year, 6, 1) + timedelta(n)},{area},{lowest + 10 * n / 91:.2f}"
        for year in (2018, 2019, 2020)
        for n in range(92)
        for area, lowest in (("DK011", 10), ("DK012", 15))
    ]
    raw = "\n".join(["date,area,temp_c", *rows]).encode()
    import_file(database, "summers.csv", raw, simulated=True)


@pytest.fixture(scope="module")
def denmark(tmp_path_factory, _august):
    url = f"sqlite:///{tmp_path_factory.mktemp('abroad') / 'test.db'}"
    settings = Settings(database_url=url, public_reads=True, country="DK")
    database = open_database(settings)
    import_places(database)
    import_summers(database)
    made_up.import_forecast(database, **dict.fromkeys(NAMES, (15, 21, 21, 21, 15)))
    with database.read() as db:
        geography = load_geography(db)
    grid = Grid(made_up.GRID.periods, tuple(NAMES), Strata(parse_bands(BANDS)))
    made_up.deaths(grid).publish(database, geography, simulated=True)
    evaluate_alerts(database, settings)
    yield TestClient(create_app(database, settings))
    database.close()
    set_home(load_profile("CH"))


def rows(client, path):
    return client.get(f"/v1/{path}").raise_for_status().json()["data"]


def test_levels_have_their_nuts_names_and_the_released_ones_still_work(denmark):
    assert denmark.get("/v1/runs/weekly").json()["level"] == "nuts3"
    for name in ("nuts2", "canton"):
        found = [(row["area"], row["level"]) for row in rows(denmark, f"areas?level={name}")]
        assert found == [("DK01", "nuts2"), ("DK02", "nuts2")]
    assert "country, nuts1, nuts2, nuts3" in denmark.get("/v1/areas?level=county").text
    assert RunOptions(level="nuts3").stored_level == "municipality"


def test_in_switzerland_nuts_names_mean_regions_and_cantons():
    levels = map(load_profile("CH").level, ("nuts1", "nuts2", "nuts3", "municipality"))
    assert list(levels) == ["country", "region", "canton", "municipality"]


def test_regions_are_nuts_2_where_nuts_1_is_the_whole_country(denmark):
    one, _, three = (row["observed"] for row in rows(denmark, "excess?by=area"))
    for word in ("region", "nuts2"):
        found = [(row[word], row["observed"]) for row in rows(denmark, f"excess?by={word}")]
        assert found == [("DK01", 2 * one), ("DK02", three)]
    assert [row["nuts1"] for row in rows(denmark, "excess?by=nuts1")] == ["DK0"]
    features = denmark.get("/v1/excess?by=nuts1,nuts2&format=geojson").json()["features"]
    assert features[0]["geometry"] != features[1]["geometry"]


def test_a_nuts_3_area_gets_alerts_of_excess_in_its_own_age_bands(denmark):
    assert rows(denmark, "alerts?kind=excess&area=DK021")
    found = {row["area"]: row["ages"] for row in rows(denmark, "alerts?kind=excess")}
    assert found["DK021"] == ["85+"]


def test_the_same_heat_is_level_4_in_one_area_none_in_the_next_and_unknown_in_a_third(denmark):
    days = {row["area"]: row for row in rows(denmark, "heat/outlook?from=2021-08-12&to=2021-08-12")}
    assert [days[area]["level"] for area in NAMES] == [4, 1, None]
    assert (days["DK011"]["threshold_c"], days["DK011"]["level_4_threshold_c"]) == (19.6, 19.9)
    assert "own percentiles 95 and 99" in days["DK011"]["level_basis"]
    (alert,) = rows(denmark, "alerts?kind=heat")
    assert (alert["rule"], alert["area_name"]) == ("percentile", "Østby")
    assert "19.9 °C or more on 3 days running: percentile 99" in alert["description"]
    assert "2018 to 2020" in alert["description"]
    assert rows(denmark, "alerts?rule=meteoswiss") == [alert]
    text = Page(denmark.get("/heat")).text
    assert "each area’s own percentiles" in text
    assert "no heat levels, and no alerts from them, for Sydby" in text


@pytest.mark.usefixtures("denmark")
def test_percentiles_leave_out_this_summer_and_those_known_only_in_part():
    days = Periods.spanning("day", date(2017, 1, 1), date(2021, 12, 31))
    temp_c = np.where(days.in_summer & np.isin(days.years, (2018, 2019, 2020)), 20.0, 40.0)
    temp_c[:200] = np.nan
    rule = percentile_rule(days, temp_c, clock.today().year)
    assert (rule.summers, rule.thresholds[-1].temp_c) == ((2018, 2020), 20)
    assert percentile_rule(days, temp_c, 2020) is None


def test_nothing_swiss_is_shown(denmark):
    texts = [Page(denmark.get(f"/{path}")).text for path in PAGES if not PAGES[path].is_private]
    texts += [denmark.get(f"/v1/alerts/{path}").text for path in ("atom", "1/cap")]
    state = denmark.app.state
    api = open_client(state.database, state.settings)
    texts += pdf_pages(Edition(api, "weekly", "fr").file("pdf"))
    texts += Edition(api, "weekly", "de").summary
    assert [found[0] for text in texts if (found := SWISS.search(text))] == []
    assert {"Denmark", "Dänemark", "Danemark"} <= set(" ".join(texts).split())
    assert "© EuroGeographics" in texts[0]


@pytest.mark.parametrize(
    ("country", "number", "word"),
    [("DE", "12.345,6", "Außerhalb"), ("CH", "12'345.6", "Ausserhalb")],
)
def test_german_is_written_as_in_the_country(country, number, word):
    before = home()
    set_home(load_profile(country))
    say = Translator("de")
    set_home(before)
    assert say.number(12345.6, 1) == number
    assert word.lower() in say("Beyond the temperatures seen").lower()


def test_a_country_that_lacks_many_areas_is_still_named(denmark):
    codes = [f"DK0{n}" for n in range(1, 10)]
    context = Context(ApiClient(denmark.app), "en")
    context.geography = grown(home().geography, codes)
    assert context.place(codes[:5]) == "Denmark (5 of 9 areas)"
    assert context.place(codes[:8]) == "Denmark without DK09"


def test_far_islands_do_not_shrink_the_map():
    mainland = {"one": square(2, 46), "two": square(3, 46), "near": square(7, 42)}
    assert project(mainland | {"far": square(55, -21)}) == project(mainland)
    assert list(project(mainland)) == list(mainland)
