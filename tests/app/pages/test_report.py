import csv
import io
from dataclasses import replace
from datetime import date

import pytest
from httpx import Response
from openpyxl import load_workbook

from app.inputs.areas import load_geography
from app.pages.report.edition import Edition
from tests.app.pages import made_up
from tests.app.pages.reading import Page, pdf_pages
from workers.ingest.importing import import_file
from workers.reporting import open_client

LATEST = "/v1/reports/latest"


@pytest.fixture
def text_of(_august, database, settings):
    """One edition, which is quicker than publishing all."""
    source = open_client(database, settings)
    return lambda run: Page(Response(200, content=Edition(source, run, "en").file("html"))).text


def figures(client):
    return list(csv.DictReader(io.StringIO(client.get(f"{LATEST}?format=csv").text)))


def sheets(client):
    return load_workbook(io.BytesIO(client.get(f"{LATEST}?format=xlsx").content))


def test_its_figures_equal_the_apis(full):
    book, in_csv = sheets(full), figures(full)
    wanted = {"weekly_all", "weekly_65+", "weekly_0-64", "ages", "areas", "cumulative", "outlook"}
    assert wanted | {"fso_method", "heat_so_far", "alerts", "revised_to"} <= set(book.sheetnames)
    for sheet in book:
        header, *cells = sheet.values
        rows = [dict(zip(header, row, strict=True)) for row in cells]
        lines = [line for line in in_csv if line["figure"] == sheet.title]
        served = full.get(rows[0]["api"]).json()["data"]
        for row, line, own in zip(rows, lines, served, strict=True):
            for name, value in own.items():
                if type(value) in (int, float):
                    assert (row[name], float(line[name])) == (pytest.approx(value), value)


def test_released_columns_stay_in_place(full):
    header = list(figures(full)[0])
    assert header[:5] == ["figure", "week", "from", "to", "observed"]
    assert header[20:27] == [
        "unknown_cells",
        "simulated",
        "api",
        "age",
        "area",
        "area_name",
        "date",
    ]
    assert next(sheets(full)["weekly_all"].values)[20:23] == ("simulated", "api", "z_score")


def test_its_text_gives_the_apis_numbers(full):
    week = full.get("/v1/excess").json()["data"][-1]
    # The interval is 10 to 99 deaths wide, so whole numbers are shown.
    assert 10 <= week["excess_upper"] - week["excess_lower"] < 100
    sentences = (
        f"There were about {week['projected']:.0f} deaths ({week['observed']} registered so far), "
        f"against {week['expected']:.0f} expected. The difference is {week['excess']:+.0f} "
        f"({week['relative_excess']:+.0%}), with a 95% interval of {week['excess_lower']:+d} to "
        f"{week['excess_upper']:+d}."
    )
    assert week["excess"] == pytest.approx(120, abs=3)
    assert sentences in Page(full.get(LATEST)).text
    assert sentences in pdf_pages(full.get(f"{LATEST}?format=pdf").content, most=1)[0]
    assert sentences in full.get("/v1/reports").json()["data"][0]["headline"]


def test_the_html_needs_nothing_else(full):
    page = Page(full.get(LATEST))
    addresses = {attrs.get("href") or attrs.get("src") for _, attrs in page.elements}
    assert addresses == {None, "data:,"}


def test_simulated_data_is_marked_on_every_page_and_row(full):
    reply = full.get(f"{LATEST}?format=pdf")
    assert "simulated-excesswatch-2021-W30-en.pdf" in reply.headers["content-disposition"]
    assert all("Simulated data" in page for page in pdf_pages(reply.content))
    assert {row["simulated"] for row in figures(full)} == {"true"}


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("de", ["Es starben mehr Menschen als erwartet", "Genf", "maschinell"]),
        ("fr", ["Il y a eu plus de décès que prévu", "Genève", "automatique"]),
        ("it", ["Ci sono stati più decessi del previsto", "Ginevra", "automatica"]),
    ],
)
def test_it_is_translated_and_says_by_whom(full, language, words):
    page = Page(full.get(f"{LATEST}?lang={language}"))
    [printed] = pdf_pages(full.get(f"{LATEST}?lang={language}&format=pdf").content, most=1)
    assert page.all("html", "lang") == [language]
    assert all(word in text for word in words for text in (page.text, printed))


@pytest.mark.slow
def test_a_report_of_the_past_has_no_word_of_todays_heat(text_of, database):
    made_up.import_forecast(database, GE=[28] * 5)
    past = made_up.deaths(last="2020-W30").publish(database)
    made_up.deaths().publish(database)
    text = text_of(past)
    assert "week 30 of 2020" in text
    assert "level 4" not in text
    assert "No alert is open" not in text


@pytest.mark.parametrize(("day", "week"), [("2021-01-03", "2020-W53"), ("2024-12-30", "2025-W01")])
def test_days_at_new_year_fall_in_their_iso_week(text_of, database, day, week):
    raw = f"date,area,temp_c\n{day},ZH,1.5\n".encode()
    import_file(database, "temperature.csv", raw, date(2025, 2, 1))
    run = made_up.deaths(last="2020-W53").publish(database, releases=[1])
    text = text_of(run)
    assert week in text.partition("Temperature Imported tables")[2]
    assert "week 53 of 2020 (28 Dec 2020 – 3 Jan 2021)" in text
    assert "Excess deaths in 2020" in text


@pytest.mark.slow
def test_names_stay_text_and_negative_numbers_stay_numbers(client, database, settings):
    names = ["=SUM(A1)", "{nb} **{0}** & Co", "<script>alert(1)</script>"]
    table = "".join(f"X{n},{name},X\n" for n, name in enumerate(names))
    import_file(database, "areas.csv", f"area,name,parent\nX,Land,\n{table}".encode())
    with database.read() as db:
        geography = load_geography(db)
    truth = made_up.deaths(replace(made_up.GRID, areas=("X0", "X1", "X2")))
    truth.observed[:, 0] -= 5
    edition = Edition(open_client(database, settings), truth.publish(database, geography), "en")

    report = Response(200, content=edition.file("html"))
    for page in map(Page, (client.get("/?lang=de"), client.get("/explorer"), report)):
        assert all(name in page.text for name in names)
        assert not page.all("script", "src")
    printed = " ".join(pdf_pages(edition.file("pdf")))
    assert all(name in printed for name in names)
    lines = csv.DictReader(io.StringIO(edition.file("csv").decode()))
    line = next(row for row in lines if row["area"] == "X0")
    assert (line["area_name"], float(line["excess"])) == ("'=SUM(A1)", pytest.approx(-80, abs=3))
    header, *rows = load_workbook(io.BytesIO(edition.file("xlsx")))["areas"].rows
    cells = {title.value: cell for title, cell in zip(header, rows[0], strict=True)}
    assert (cells["area_name"].value, cells["area_name"].data_type) == ("=SUM(A1)", "s")
    assert cells["excess"].value < 0


@pytest.mark.parametrize(("path", "status"), [("7", 404), ("x", 422), ("1?lang=rm", 422)])
def test_a_report_that_is_not_there_is_a_problem(full, path, status):
    reply = full.get(f"/v1/reports/{path}")
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
