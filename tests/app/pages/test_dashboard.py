import re
from dataclasses import replace
from datetime import date
from urllib.parse import urldefrag, urljoin

import numpy as np
import pytest
from fastapi.testclient import TestClient

from app.http.keys import create_key
from app.inputs.areas import load_geography
from app.inputs.cube import Grid
from app.pages.dashboard.routes import PAGES
from app.results.runs import prune_draws
from app.server import create_app
from models.periods import Periods
from models.strata import Strata
from tests.app.pages import made_up
from tests.app.pages.reading import Page
from workers.ingest.importing import import_file

PUBLIC = [f"/{path}" for path, page in PAGES.items() if not page.is_private]


def test_incomplete_weeks_look_different_and_revisions_are_shown(full):
    page = Page(full.get("/"))
    assert "4 3" in page.all("path", "stroke-dasharray")
    assert "Projected deaths Registered so far Over 3% not yet registered" in page.text
    then, now = (full.get(f"/v1/excess?from=2021-W28&run={run}").json()["data"] for run in (1, 2))
    first, second = then[0]["observed"], now[0]["observed"]
    assert f"2021-W28 to 18 Jul {first} {second} +{second - first}" in page.text


def test_what_is_unknown_is_never_shown_as_calm(client, database):
    truth = made_up.deaths(last="2021-W20", extra=0)
    week = truth.grid.periods.labels.index("2021-W20")
    truth.observed[week, 0] = np.nan
    truth.publish(database, notes=["Warning: a weak year."], diagnostics={"not_converged": 2})
    text = Page(client.get("/")).text
    assert "week 19 of 2021" in text
    assert "Some counts are missing after 16 May 2021" in text
    assert "These figures are old: they end on 23 May 2021, 79 days ago" in text
    assert "did not converge: 2" in text
    assert "Warnings of this run Warning: a weak year." in text
    assert "Heat in the coming days Unknown" in text


@pytest.mark.slow
def test_a_cool_forecast_names_the_days_and_areas_that_it_covers(client, database):
    made_up.import_forecast(database, ZH=[19, 24.9, 18])
    text = Page(client.get("/")).text
    assert "No heat ahead. 10 – 12 Aug 2021: daily means up to 24.9 °C (Zurich)." in text
    assert "Zurich 19° 24° 18°" in Page(client.get("/heat")).text


def test_alerts_are_listed_with_the_worst_heat_first(full):
    text = Page(full.get("/alerts")).text
    assert 0 < text.index("Heat, level 4 12 – 15 Aug 2021 Geneva") < text.index("Heat, level 2")
    assert "More deaths than expected 26 Jul – 1 Aug 2021 Geneva Aged 65 and over +1" in text
    assert "Daily mean up to 28.0 °C" in text


def test_the_heat_page_has_the_grid_of_95_and_follows_the_choice(full):
    page = Page(full.get("/heat?area=GE&age=65+"))
    assert "95 definitions of a heatwave Geneva · Aged 65 and over" in page.text
    assert "Threshold: deadly from here up" in page.text
    assert "Added risk of death, by temperature Geneva" in page.text
    assert page.all("path", "stroke").count("#ffffff") >= 95
    for title in ("Safest summer temperature", "Probability of more heat deaths than average"):
        assert f"{title} Zurich, Bern and Geneva" in page.text


def test_the_pandemic_page_shows_the_split_and_how_the_sampler_mixed(full):
    text = Page(full.get("/pandemic")).text
    assert "Confirmed COVID-19 deaths 3,600" in text
    assert "COVID-19 caused 1.40 (" in text
    assert "In total Yes 1.004 2,345 0 of 4,000" in text
    assert "By phase No 1.200 31 77 of 4,000" in text
    assert "Treat these figures with caution" in text


def test_the_explorer_shows_the_apis_sum(full):
    query = "area=GE&area=BE&age=65+&sex=M&from=2021-W01&to=2021-06-30"
    row = full.get(f"/v1/excess?{query}&by=total").json()["data"][0]
    text = Page(full.get(f"/explorer?{query}&by=month")).text
    assert "Geneva and Bern · Aged 65 and over · Men · 4 Jan – 4 Jul 2021" in text
    assert f"Deaths {row['observed']:,} Expected" in text


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("area=Atlantis", 422, "unknown area 'Atlantis'"),
        ("age=70-79", 422, "age"),
        ("from=2021-W53", 422, "2021"),
        ("by=area", 422, "use week, month, year"),
        ("run=99", 404, "99"),
        ("area=%22%3E%3Cscript%3E", 422, "<script>"),
    ],
)
def test_a_bad_choice_keeps_the_form_and_names_the_cause(full, query, status, cause):
    page = Page(full.get(f"/explorer?{query}"), status)
    assert cause in page.text.partition("This cannot be shown:")[2]
    assert page.all("form", "method") == ["get"]
    assert not page.all("script", "src")


@pytest.mark.slow
def test_every_page_is_marked_as_simulated_and_every_link_works(full):
    links = set()
    for path in [*PUBLIC, "/docs"]:
        reply = full.get(path)
        page = Page(reply)
        assert "Simulated data: none of these" in page.text
        assert reply.headers["content-security-policy"].startswith("default-src 'none';")
        assert "unsafe" not in reply.headers["content-security-policy"]
        assert not page.all("script", "src")
        links |= {urljoin(path, a) for a in page.all("a", "href")} if path != "/docs" else set()
    links = {urldefrag(link).url for link in links if "lang=" not in link}
    links -= {f"/{path}" for path, page in PAGES.items() if page.is_private}
    # Every cell, heading and chart is a link, so one of each form is followed. Sorting and
    # downloads have tests of their own.
    forms = {
        re.sub(r"(=|areas/)[^&?]*", "", link.replace("&format=csv", "")): link
        for link in sorted(links)
        if not re.search("[?&](sort|download)=", link)
    }
    for link in set(forms.values()) - set(PUBLIC):
        assert full.get(link).status_code == 200, link


def test_an_empty_page_says_which_command_fills_it(client):
    for path in PUBLIC:
        reply = client.get(path)
        assert "<code>excesswatch " in reply.text, path
        assert "Simulated" not in Page(reply).text


@pytest.mark.slow
def test_pages_need_a_key_unless_reads_are_public_and_jobs_always_do(client, database, settings):
    private = TestClient(create_app(database, settings.model_copy(update={"public_reads": False})))
    with database.write() as db:
        key = create_key(db, "reader", "read")
    assert {private.get(path).status_code for path in PUBLIC} == {401}
    assert private.get("/", auth=("anyone", key)).status_code == 200
    assert client.get("/jobs").status_code == 401
    assert client.get("/jobs", auth=("anyone", key)).status_code == 200


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [
        Grid(Periods.of_years("week", 2021, 2021), ("CH",), Strata()),
        Grid(Periods.of_years("day", 2021, 2021), ("CH01", "CH07"), made_up.STRATA),
    ],
    ids=["one series", "daily regions"],
)
def test_other_shapes_of_data_are_shown(client, database, grid):
    last = "2021-W30" if grid.periods.grain == "week" else "2021-08-04"
    made_up.deaths(grid, last, extra=0).publish(database)
    assert "week 30 of 2021" in Page(client.get("/")).text
    assert "Cumulative excess deaths" in Page(client.get("/explorer")).text
    assert client.get("/accuracy").status_code == 200


@pytest.mark.slow
def test_municipalities_are_summed_to_regions_except_in_the_explorer(client, database):
    import_file(database, "areas.csv", b"bfs,name,canton\n2,Affoltern,ZH\n6621,Carouge,GE\n")
    with database.read() as db:
        geography = load_geography(db)
    made_up.deaths(replace(made_up.GRID, areas=("2", "6621"))).publish(database, geography)
    assert "More than expected in: Lake Geneva region" in Page(client.get("/")).text
    assert "Carouge" in Page(client.get("/explorer")).text.partition("By municipality")[2]


@pytest.mark.slow
def test_a_part_is_never_named_as_the_whole(client, database):
    regions = tuple(f"CH0{n}" for n in range(1, 7))
    made_up.deaths(replace(made_up.GRID, areas=regions)).publish(database)
    assert "Switzerland without Ticino region · week 30" in Page(client.get("/")).text


@pytest.mark.slow
def test_influenza_is_shown_once_it_is_imported(client, database):
    made_up.deaths().publish(database)
    assert "Influenza" not in Page(client.get("/")).text
    import_file(database, "influenza.csv", made_up.INFLUENZA)
    assert "2021-W02 to 17 Jan 1,234 2021-W01 to 10 Jan 800" in Page(client.get("/")).text


@pytest.mark.slow
def test_a_run_without_its_draws_says_so(client, database):
    made_up.deaths(last="2021-W29").publish(database)
    made_up.deaths().publish(database)
    with database.write() as db:
        prune_draws(db, 1)
    assert "Revisions since last week Late registrations" in Page(client.get("/")).text
    assert "draws" in Page(client.get("/explorer?run=1&area=GE,BE&sex=F"), 410).text


@pytest.mark.slow
def test_the_map_uses_imported_boundaries_else_tiles(client, database):
    grid = replace(made_up.GRID, areas=("ZH", "BE"))
    made_up.deaths(grid).publish(database)
    assert "Each tile is a canton." in Page(client.get("/")).text
    squares = ",".join(
        f'{{"type": "Feature", "properties": {{"area": "{area}"}}, "geometry": {{"type": "Polygon",'
        f'"coordinates": [[[{x}, 46], [{x + 1}, 46], [{x + 1}, 47], [{x}, 47], [{x}, 46]]]}}}}'
        for area, x in (("BE", 7), ("ZH", 8))
    )
    raw = f'{{"type": "FeatureCollection", "features": [{squares}]}}'.encode()
    import_file(database, "cantons.geojson", raw, date(2021, 1, 1))
    text = Page(client.get("/")).text
    assert "Each tile" not in text
    assert "Zurich: 0%" in text
