"""A figure or level that appears twice is equal, or labelled apart.

Each is looked up in the API by its labels alone, as a reader would. So two that differ must differ
in the area, age or period that stands beside them.
"""

import re
from collections import Counter

import pytest

from app.alerts.mail.compose import compose
from app.language.translator import Translator
from app.pages.blocks import Beside, Cards, Figure, Headline, Section, TableBlock, walk
from app.pages.client import ApiClient
from app.pages.context import Context
from app.pages.report.edition import Edition
from app.pages.report.mail import report_letter
from app.pages.sections import rows as show
from app.pages.sections.area import area_page
from app.pages.sections.explorer import explorer_page
from app.pages.sections.heat import heat_page
from app.pages.sections.overview import overview_page
from app.results.reports import list_reports
from tests.app.pages.reading import Page, pdf_pages

pytestmark = pytest.mark.slow
AREAS = {"Zurich, Bern and Geneva": None, "Zurich": "ZH", "Bern": "BE", "Geneva": "GE"}
AGES = {"All ages": None, "Aged 65 and over": "65+", "Aged 0 to 64": "0-64"}
SPANS = {
    "last four weeks": ("2021-W27", "2021-W30"),
    "26 Jul – 1 Aug 2021": ("2021-W30", "2021-W30"),
    "19 Jul – 1 Aug 2021": ("2021-W29", "2021-W30"),
    "12 Jul – 1 Aug 2021": ("2021-W28", "2021-W30"),
    "5 Jul – 1 Aug 2021": ("2021-W27", "2021-W30"),
    "excess deaths in 2021": ("2021-W01", "2021-W30"),
    "2020/2021": ("2020-W27", "2021-W26"),
}
FIELDS = {
    "Deaths": "deaths",
    "Expected": "expected",
    "Expected, ours": "expected",
    "Excess": "excess",
    "Excess, ours": "excess",
    "Excess now": "excess",
    "Excess in %": "relative_excess",
}
PARTS = {name: name.lower() for name in ("Heat", "Cold", "Influenza", "Unexplained")}


def spaced(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def api(full):
    return ApiClient(full.app.state.local_app())


@pytest.fixture(scope="module")
def pages(api):
    """Each page's area and blocks."""

    def context(**query):
        return Context(api, "en", query)

    month = {"from": "2021-W27", "to": "2021-W30"}
    return [
        (None, overview_page(context())),
        (None, heat_page(context())),
        ("GE", area_page(context(), "GE")),
        ("BE", area_page(context(), "BE")),
        ("GE", heat_page(context(area="GE"))),
        ("GE", explorer_page(context(area="GE", **month))),
    ]


def labelled(blocks, labels=()):
    """Yield each table and each set of cards, with the headings above it, the nearest first."""
    for block in blocks:
        match block:
            case Section():
                yield from labelled(block.blocks, (block.title, *labels))
            case Beside():
                yield from labelled(block.blocks, labels)
            case Figure(numbers=TableBlock()):
                yield block.numbers, (block.title, block.subtitle, *labels)
            case TableBlock():
                yield block, (block.title, *labels)
            case Cards():
                yield block, labels


def named(options, labels, default=None):
    found = (
        value
        for label in labels
        for name, value in options.items()
        if name.lower() in spaced(label).lower()
    )
    return next(found, default)


def served(api, area, labels, route="excess"):
    """Return the API's row for what the labels name; None if they name no week or known span."""
    week = re.fullmatch(r"\d{4}-W\d\d", labels[0])
    span = (week[0], week[0]) if week else named(SPANS, labels)
    if span is None or any("Cumulative" in label for label in labels):
        return None
    asked = {"area": named(AREAS, labels, area), "age": named(AGES, labels)}
    route = "forecast" if "Forecast of deaths" in labels else route
    rows = api.table(route, **asked, by="week" if week else "total", from_=span[0], to=span[1])
    return rows.rows[0]


def written(say, row, field):
    if field == "deaths" and "horizon" in row:
        return say.estimate(row, field)[0]
    if field in ("deaths", "expected"):
        return getattr(show, field)(say, row)
    return say.estimate(row, field, signed=True, percent=field == "relative_excess")[0]


def test_every_count_and_excess_is_the_apis_for_its_labels(api, pages):
    say, checked = Context(api, "en").say, Counter()
    for area, blocks in pages:
        for block, labels in labelled(blocks):
            if isinstance(block, Cards):
                for title, card in block.cards.items():
                    if re.match(r"[+−]?\d.*%\)$", card.text) and (
                        row := served(api, area, [title])
                    ):
                        excess, share = (
                            written(say, row, f) for f in ("excess", "relative_excess")
                        )
                        assert card.text == f"{excess} ({share})", title
                        checked["cards"] += 1
                continue
            # The long tables of weeks are checked in their newest rows, which appear elsewhere.
            for first, *cells in block.cells[:5]:
                for column, cell in zip(block.columns[1:], cells, strict=True):
                    route = "excess/parts" if column in PARTS else "excess"
                    field = (FIELDS | PARTS).get(column)
                    if field and (
                        row := served(api, area, [first.text, first.note, *labels], route)
                    ):
                        where = area, labels, first.text, column
                        assert cell.text.rstrip("*") == written(say, row, field), where
                        checked["forecast" if "horizon" in row else route] += 1
    least = {"cards": 8, "excess": 300, "excess/parts": 80, "forecast": 36}
    assert checked >= Counter(least)


def test_sentences_charts_and_tolls_repeat_the_tables(api, pages):
    for area, blocks in (pages[0], pages[2]):
        shown = list(walk(blocks))
        headline = next(b for b in shown if isinstance(b, Headline))
        sections = {b.anchor: b.blocks for b in shown if isinstance(b, Section)}
        with_data = [b for b in shown if isinstance(b, Figure | TableBlock) and b.data]
        named = {b.name or next(iter(b.data)): b for b in with_data}
        # Only the newest week has parts, so five places give the same figure.
        seasons = named["parts_by_season"]
        wave = dict(zip(seasons.columns, seasons.cells[0], strict=True))
        heat = f"{wave['Heat'].text} ({wave['Heat'].note})"
        assert heat.startswith("+90"), area
        assert headline.verdict.endswith("mostly linked to heat")
        assert f"Linked to heat: {heat}" in headline.detail
        assert f"Linked to heat: {heat}" in sections["parts"][0].text
        assert f"Heat: {heat}" in named["parts"].drawing.spots[-1].tooltip
        assert f"The difference is {named['parts'].numbers.cells[0][1].text} " in headline.detail
        tolls = {row[0].text: row[-1] for row in named["tolls"].cells}
        burden = api.table("heat/burden", area=area, run="weekly", from_="2021-W01").rows[0]
        assert tolls["Heat deaths"].text == Translator("en").estimate(burden, "heat_deaths")[0]
        assert tolls["Heat part of the excess"].text == wave["Heat"].text
        fan = named["weekly_all"].drawing.spots[-4:]
        for spot, (_, deaths, expected, _) in zip(fan, named["forecast"].cells, strict=True):
            assert (
                f"{deaths.text} deaths forecast ({deaths.note}), {expected.text} " in spot.tooltip
            )


def test_routes_that_share_a_field_agree_on_it(api, pages):
    """Such as the excess that the parts add up to, or the deaths that the FSO's method rests on."""
    shared, checked = {"observed", "projected", "excess", "excess_lower", "excess_upper"}, 0
    for _, blocks in pages:
        shown = (b for b in walk(blocks) if isinstance(b, Figure | TableBlock))
        for reply in (reply for block in shown for reply in block.data.values()):
            route, _, query = reply.path.partition("?")
            if route in ("v1/excess/parts", "v1/fso-monitor"):
                own = api._json(f"v1/excess?{query}")["data"]
                # The FSO's excess is another quantity, and its column says so.
                fields = shared if "parts" in route else {"observed"}
                for row, other in zip(reply.rows, own, strict=True):
                    for field in fields & row.keys():
                        assert row[field] == pytest.approx(other[field], abs=0.01), reply.path
                        checked += 1
    for area in AREAS.values():
        for row in api.table("forecast", area=area).rows:
            own = api.table("excess", area=area, from_=row["week"], to=row["week"]).rows[0]
            assert row["expected"] == pytest.approx(own["expected"])
    for alert in api.table("alerts", kind="excess").rows:
        span = {"from": alert["start"], "to": alert["end"]}
        row = api.table("excess", area=alert["area"], by="total", **span).rows[0]
        assert alert["excess"] == pytest.approx(row["excess"], abs=0.051)
    assert checked > 50


def test_an_areas_heat_level_is_the_same_everywhere(api, full):
    outlook = api.table("heat/outlook").rows
    alerts = {row["area"]: row["level"] for row in api.table("alerts", rule="meteoswiss").rows}
    overview, heat, listed = (Page(full.get(path)).text for path in ("/", "/heat", "/alerts"))
    for name, area in list(AREAS.items())[1:]:
        level = max(row["level"] for row in outlook if row["area"] == area)
        own = Page(full.get(f"/areas/{area}")).text
        assert alerts.get(area, 1) == level
        for text in (overview, heat):
            assert f"{name}: {f'Level {level}' if level > 1 else 'Below level 2'}," in text
        for text in (overview, heat, listed, own):
            said = re.findall(rf"(?:Level|Heat, level) (\d),? [\d –]+Aug 2021:? {name}", text)
            said += re.findall(rf"Level (\d) heat is coming in {name}", text)
            assert set(said) == ({str(level)} if level > 1 else set())


def test_a_link_to_an_area_lands_on_the_figure_beside_it(api, full, pages):
    rows = [
        dict(zip(block.columns, row, strict=True)) | {"href": row[0].href}
        for _, blocks in (*pages[:1], (None, explorer_page(Context(api, "en", {"age": "65+"}))))
        for block in walk(blocks)
        if isinstance(block, TableBlock) and "Excess in %" in block.columns
        for row in block.cells
        if row[0].href
    ]
    assert len(rows) >= 6
    assert all(row["href"].startswith("areas/") for row in rows)
    for row in rows[::3]:
        top = Page(full.get(row["href"])).text.partition("What changed")[0]
        assert f"{row['Excess'].text} ({row['Excess in %'].text})" in top


@pytest.mark.parametrize("area", [None, "GE"])
def test_page_report_and_mail_say_the_same(api, full, area):
    edition = Edition(api, "weekly", "de", area)
    with api.app.state.database.read() as db:
        letter = report_letter(edition.of(list_reports(db)[0]), "de", {})
    mail = compose(letter, "from@example.org", "to@example.org", "key")
    report = f"/v1/reports/latest?lang=de{f'&area={area}' if area else ''}"
    texts = {
        "page": Page(full.get(f"/areas/{area or 'CH'}?lang=de")).text,
        "report": Page(full.get(report)).text,
        "pdf": " ".join(pdf_pages(full.get(f"{report}&format=pdf").content)),
        "mail": spaced(mail.get_body(["plain"]).get_content()),
    }
    headline = edition.blocks[0]
    cards = next(block for block in edition.blocks if isinstance(block, Cards)).cards.values()
    forecast = next(b for b in edition.blocks if getattr(b, "anchor", "") == "forecast").blocks[0]
    assert spaced(str(mail["Subject"])).endswith(spaced(headline.verdict))
    for name, text in texts.items():
        for words in (
            headline.verdict,
            headline.detail,
            forecast.text,
            *(card.text for card in cards),
        ):
            assert spaced(words) in text, name
    assert "Aktive Warnungen Hitze, Stufe 4" in texts["mail"]
    tables = (block for block in walk(edition.blocks) if isinstance(block, TableBlock))
    for cells in (row for table in tables for row in table.cells if not row[-1].links):
        row = spaced(" ".join(f"{cell.text} {cell.note}" for cell in cells))
        assert row in texts["page"]
        assert row in texts["report"]
