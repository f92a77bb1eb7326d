"""An area's page and report, and the links that lead there."""

from dataclasses import replace
from urllib.parse import urldefrag, urljoin

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from app.language.translator import Translator
from tests.app.pages import made_up
from tests.app.pages.reading import Page, pdf_pages
from workers.alerts.evaluation import evaluate_alerts


def test_the_first_screen_says_whether_where_and_if_heat_is_coming(full):
    top = Page(full.get("/")).text.partition("Open alerts")[0]
    assert "Zurich, Bern and Geneva · week 30 of 2021" in top
    assert "Level 4 heat is coming in Geneva. More people died than expected" in top
    assert "1 of 3 cantons More than expected in: Geneva" in top
    assert "may be chance" not in top
    assert "Heat up to level 4 Level 4, 12 – 15 Aug 2021: Geneva. What changed" in top


def test_an_areas_page_has_its_own_weeks_alerts_and_heat_beside_the_country(full):
    text = Page(full.get("/areas/GE")).text
    assert "Geneva · week 30 of 2021" in text
    assert "More deaths than expected 26 Jul – 1 Aug 2021 Geneva" in text
    assert "Heat, level 2" not in text
    assert "The last four weeks, beside the country" in text
    assert "Heat deaths so far · Geneva" in text
    assert "Deaths were within the expected range" in Page(full.get("/areas/Berne")).text


def test_it_repeats_the_figure_of_the_link(full):
    query = "from=2021-W01&to=2021-W30&age=65%2B&sex=M"
    row = full.get(f"/v1/excess?area=GE&by=total&{query}").json()["data"][0]
    top = Page(full.get(f"/areas/GE?{query}")).text.partition("last four weeks")[0]
    assert (
        f"Geneva · Aged 65 and over · Men · 4 Jan – 1 Aug 2021 +{round(row['excess'], -1):.0f}"
        in top
    )


def test_a_link_from_the_heat_study_keeps_its_figure(full):
    link = next(h for h in Page(full.get("/heat")).all("a", "href") if "GE?run=" in h)
    row = full.get("/v1/heat/burden?area=GE").json()["data"][0]
    top = Page(full.get(link)).text.partition("last four weeks")[0]
    share, _ = Translator("en").estimate(row, "heat_fraction", percent=True)
    assert f"Share of summer deaths {share}" in top


def test_an_area_without_a_wave_of_its_own_gets_the_countrys(full):
    assert "In the country’s newest wave, " in Page(full.get("/areas/BE")).text


def test_detail_is_folded_unless_it_was_just_sorted(full):
    def folds(path):
        found = [a for _, a in Page(full.get(path)).elements if a.get("class") == "fold"]
        return len(found), sum("open" in attributes for attributes in found)

    assert folds("/areas/BE") == (8, 0)
    assert folds("/areas/BE?sort=weekly-65plus.1.desc") == (8, 1)
    assert folds("/v1/reports/latest") == (0, 0)


@pytest.mark.slow
def test_its_links_work_below_a_prefix(full):
    outer = FastAPI()
    outer.mount("/watch", full.app)
    client, here = TestClient(outer), "/watch/areas/GE?lang=de"
    page = Page(client.get(here))
    links = {urldefrag(urljoin(here, href)).url for href in page.all("a", "href")}
    for link in links | {urljoin(here, href) for href in page.all("link", "href")}:
        assert link.startswith("/watch/")
        if "/v1/" in link or "/static/" in link:
            assert client.get(link).status_code == 200, link


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/areas/Atlantis", 404, "unknown area 'Atlantis'"),
        ("/areas/GE?week=2031-W01", 422, "2020-W01 to 2021-W30"),
        ("/?week=soon", 422, "not a date or a week"),
        ("/heat?area=Atlantis", 422, "unknown area 'Atlantis'"),
        ("/areas/UR", 200, "The weekly run has no deaths for Uri."),
        ("/heat?area=UR", 200, "These results do not cover Uri."),
        ("/v1/reports/latest?area=UR", 422, "has no deaths for UR"),
        ("/v1/reports/9?area=GE", 404, "there is no report 9"),
    ],
)
def test_what_cannot_be_shown_is_said(full, path, status, cause):
    assert cause in Page(full.get(path), status).text


def test_the_api_makes_an_areas_report_of_any_week(full):
    reply = full.get("/v1/reports/latest?area=Geneva&week=2021-W20&format=pdf&lang=de")
    assert "simulated-excesswatch-GE-2021-W20-de.pdf" in reply.headers["content-disposition"]
    text = " ".join(pdf_pages(reply.content))
    assert "Genf · Woche 20" in text
    assert "Stufe 4" not in text
    assert "2021-W21" not in text.partition("Methode und Daten")[0]


@pytest.mark.slow
def test_a_canton_within_a_counted_region_gets_the_regions_deaths_and_its_own_heat(
    client, database
):
    made_up.import_forecast(database, BE=[28] * 4, FR=[19] * 4)
    made_up.deaths(replace(made_up.GRID, areas=("CH02", "CH07"))).publish(database)
    text = Page(client.get("/areas/BE")).text
    assert "Level 4 heat is under way in Bern" in text
    assert "Bern is not counted on its own" in text
    assert "Bern is not counted on its own" in Page(client.get("/heat?area=BE")).text
    assert "not counted" not in Page(client.get("/areas/TI")).text


@pytest.mark.slow
def test_no_heat_is_never_said_beside_an_open_heat_alert(client, database, settings):
    """The summer study's rule warns of five days at 23.8 °C."""
    made_up.import_forecast(database, BE=[24.2] * 6, ZH=[19] * 6)
    made_up.publish_summer_study(database)
    evaluate_alerts(database, settings)
    text = Page(client.get("/heat")).text
    assert "Bern: Below level 2, 24.2 °C. A heat alert is open" in text
    assert "No heat" not in text
    assert "No heat ahead" in Page(client.get("/heat?area=ZH")).text
