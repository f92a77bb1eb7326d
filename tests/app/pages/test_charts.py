"""Rates, maps, sorting and downloads, on a run whose areas differ in size and age."""

import io
import re
from datetime import date, timedelta
from xml.etree import ElementTree

import numpy as np
import pytest
from fastapi.testclient import TestClient
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgba
from matplotlib.image import imread
from playwright.sync_api import expect

from app.inputs.cube import Grid
from app.language.translator import LANGUAGES, Translator
from app.pages.blocks import Figure, TableBlock, walk
from app.pages.charts.deaths import deaths_chart
from app.pages.client import ApiClient
from app.pages.context import Context
from app.pages.dashboard.sorting import can_sort, sorted_by
from app.pages.marks import FAN, HIGH, INK, SPAN, TEMPERATURE, WARM
from app.pages.sections.explorer import explorer_page
from app.pages.sections.overview import overview_page
from app.server import create_app
from app.settings import Settings
from app.store.schema import open_database
from models.periods import Periods
from models.strata import Strata, parse_bands
from tests.app.pages.reading import Page
from tests.app.pages.test_browser import new_page, site  # noqa: F401
from tests.app.results.made_up import Truth
from workers.ingest.importing import import_file

GRID = Grid(
    Periods.of_years("week", 2020, 2021),
    ("AI", "GE", "TI", "ZH"),
    Strata(parse_bands("0-64,65-79,80+")),
)
PEOPLE = np.array([[4e3, 700, 300], [4e5, 5e4, 1.5e4], [2e5, 5e4, 3e4], [1e6, 2e5, 8e4]])
WEEKS = GRID.periods.labels.index("2021-W30") + 1


@pytest.fixture(scope="module")
def full(tmp_path_factory, _august):
    """Deaths equal their constant mean, but for the last four weeks at ages 80+.

    Geneva then has the highest standardised excess, and Ticino, which is older, the highest crude
    one. Appenzell has the highest in percent, from four deaths where two were expected.
    """
    mean = np.broadcast_to(np.rint(PEOPLE * [2e-5, 3e-4, 2e-3]), GRID.shape).copy()
    mean[:, 0] = [0.1, 0.1, 0.3]
    observed = np.rint(mean)
    observed[WEEKS - 4 : WEEKS, 1:3, 2] += [30, 40]
    observed[WEEKS - 4 : WEEKS, 0, 2] = 1
    observed[WEEKS:] = np.nan
    expected = np.random.default_rng(0).poisson(mean[..., None], (*GRID.shape, 200))
    counts = expected.astype(np.int32), np.zeros(expected.shape, np.int32)
    url = f"sqlite:///{tmp_path_factory.mktemp('charts') / 'test.db'}"
    settings = Settings(database_url=url, public_reads=True)
    database = open_database(settings)
    days = "".join(f"{date(2021, 1, 4) + timedelta(n)},CH,{n // 7}\n" for n in range(210))
    import_file(database, "weather.csv", f"date,area,temp_c\n{days}".encode())
    truth = Truth(GRID, observed, ~np.isnan(observed), mean, *counts)
    truth.publish(database, population=np.broadcast_to(PEOPLE, GRID.shape), releases=[1])
    yield TestClient(create_app(database, settings))
    database.close()


def figures_of(page, client, **query):
    blocks = page(Context(ApiClient(client.app), "en", query))
    return {b.name or next(iter(b.data)): b for b in walk(blocks) if isinstance(b, Figure)}


@pytest.fixture(scope="module")
def overview(full):
    return figures_of(overview_page, full)


def test_the_map_is_coloured_by_evidence_and_keeps_its_period(overview):
    tiles = {path.tooltip.partition(" (")[0]: path for path in overview["areas"].drawing.spots}
    assert tiles["Appenzell Innerrhoden: +100%"].fill == WARM[0]
    assert tiles["Ticino: +51%"].fill == HIGH
    assert tiles["Ticino: +51%"].href == "areas/TI?from=2021-07-05&to=2021-08-01"


def test_the_grid_marks_the_weeks_with_an_excess(overview):
    cells = overview["areas_by_week"].drawing.spots
    marked = {cell.href for cell in cells if cell.fill != WARM[0]}
    weeks = [f"from=2021-W{week}&to=2021-W{week}" for week in range(27, 31)]
    assert marked == {f"areas/{area}?{week}" for area in ("GE", "TI") for week in weeks}
    assert (len(cells), sum(cell.is_tab_stop for cell in cells)) == (4 * 26, 10)


def test_the_main_chart_has_the_temperature_and_the_year_its_forerunner(overview):
    chart = overview["weekly_all"].drawing
    assert chart.spots[-1].tooltip.endswith("29.0\u00a0°C")
    assert TEMPERATURE in [path.stroke for path in chart.paths]
    years = overview["cumulative"]
    assert {"2020", "2021"} <= {label.text for label in years.drawing.labels}
    # Appenzell expects half a death a week, and had none in 2020.
    assert years.numbers.rows[19][::2] == ["20", "−10"]


def test_the_forecast_fans_out_from_the_last_week(overview):
    rows = overview["weekly_all"].data["weekly_all"].rows[-3:]
    ahead = {"from": "2021-08-02", "to": "2021-08-08", "expected": 400}
    ahead |= {"expected_lower": 360, "expected_upper": 440}
    ahead |= {"deaths": 700, "deaths_lower": 600, "deaths_upper": 900}
    chart = deaths_chart(Translator("en"), rows, ["a", "b", "c", "forecast"], 300, [ahead])
    fan = next(path for path in chart.paths if path.fill == FAN)
    line = next(path for path in chart.paths if path.stroke == INK)
    left, top, right, _ = fan.bounds
    assert fan.parts[0][0] == fan.parts[0][-1] == line.parts[0][-1]
    assert (left, right, top > 0) == (SPAN * 5 / 8, SPAN * 7 / 8, True)
    assert chart.spots[-1].tooltip == "forecast"


def test_months_of_four_and_five_weeks_draw_no_zigzag(full):
    chart = figures_of(explorer_page, full, by="month", area="ZH")["deaths"].drawing
    (line,) = next(path for path in chart.paths if path.stroke == INK).parts
    assert len(line) == 19
    assert len({y for _, y in line}) == 1


def test_a_chart_downloads_with_its_title_area_and_source(full):
    reply = full.get("/explorer?area=GE&from=2021-W20&lang=de&download=deaths.svg")
    assert "Todesfalle-Genf-" in reply.headers["content-disposition"]
    text = " ".join(ElementTree.fromstring(reply.content).itertext())
    for words in ("Todesfälle", "Genf · Alle Altersgruppen", "Quelle: excesswatch, Berechnung 1"):
        assert words in text
    image = imread(io.BytesIO(full.get("/explorer?from=2021-W27&download=areas.png").content))
    assert np.isclose(image, to_rgba(HIGH)).all(axis=-1).mean() > 0.01
    refused = full.get("/explorer?from=2021-W30&download=x.pdf")
    assert (refused.status_code, "excess, areas" in refused.json()["detail"]) == (422, True)


def test_a_heading_sorts_its_table_and_then_reverses_it(full):
    def follow(link):
        page = Page(full.get(f"/explorer{link}"))
        names = re.findall(r"Appenzell|Geneva|Ticino|Zurich", page.text.partition("people,")[2])
        return names, next(h for h in page.all("a", "href") if re.search("sort=rates.3.*#", h))

    names, link = follow("?from=2021-W27")
    assert names == ["Geneva", "Appenzell", "Ticino", "Zurich"]
    names, link = follow(link)
    assert names == ["Ticino", "Appenzell", "Geneva", "Zurich"]
    assert follow(link)[0] == names[::-1]


def test_sorting_reaches_hidden_rows_and_puts_unknowns_last():
    say = Translator("de")
    rows = [["Zug", "–"], ["Ägeri", "−3.5"], ["Bern", say.number(1200)], ["Uri", "+90%"]]
    table = TableBlock("", ["Area", "Excess"], rows, most=3)

    def order(column, descending):
        return [row[0].text for row in sorted_by(say, table, column, descending).cells]

    assert order(1, True) == ["Bern", "Uri", "Ägeri"]
    assert order(1, False) == ["Ägeri", "Uri", "Bern"]
    assert order(0, False) == ["Ägeri", "Bern", "Uri"]
    assert not can_sort(say, TableBlock("", ["Day"], [[f"{n} Jan"] for n in range(7, 12)]), 0)


@given(st.sampled_from(list(LANGUAGES)), st.integers(-(10**8), 10**8))
def test_a_number_is_read_back_in_any_language(language, tenths):
    say = Translator(language)
    assert say.read_number(f"{say.number(tenths / 10, 1, signed=True)}*") == tenths / 10


@pytest.mark.slow
def test_which_canton_had_the_highest_standardised_excess_this_summer(new_page):  # noqa: F811
    page = new_page(java_script_enabled=False)
    page.goto("")
    page.get_by_role("link", name="standardised excess in the summer of 2021").click()
    table = page.locator("#table-rates")
    expect(table).to_be_in_viewport()
    expect(table.get_by_role("rowheader").first).to_have_text("Geneva")
    table.get_by_role("link", name="Excess", exact=True).click()
    expect(table.get_by_role("rowheader").first).to_have_text("Ticino")


@pytest.mark.slow
def test_values_show_on_hover_and_on_focus(new_page):  # noqa: F811
    page = new_page(java_script_enabled=False)
    page.goto("explorer?area=GE&from=2021-W26")
    shown = page.locator(".spots p:visible")
    expect(shown).to_have_count(0)
    page.get_by_role("link", name="Skip the chart").first.press("Tab")
    expect(shown).to_contain_text("4 Jul 2021: 53 deaths")
    page.locator(".spots > g").nth(4).hover()
    expect(shown).to_contain_text("1 Aug 2021: 83 deaths")
