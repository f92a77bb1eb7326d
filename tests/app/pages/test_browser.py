"""The pages in Chromium, against a server on loopback."""

import socket
from threading import Thread

import pytest
import uvicorn
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from app.pages.dashboard.routes import PAGES
from tests.support import PATIENCE_MS

pytestmark = pytest.mark.slow
PATHS = [path for path, page in PAGES.items() if not page.is_private]
PHONE = {"width": 360, "height": 740}
# Any two labels of one chart that cover each other, and any that leave the screen.
COLLISIONS = """() => [...document.querySelectorAll("svg[role=img]")].flatMap(chart => {
  const labels = [...chart.querySelectorAll("text")]
    .map(label => [label.textContent, label.getBoundingClientRect()]).filter(([, r]) => r.width);
  const meet = (a, b) => a.left < b.right - 1 && b.left < a.right - 1
    && a.top < b.bottom - 4 && b.top < a.bottom - 4;
  return labels.filter(([, a], i) => a.left < 0 || a.right > innerWidth
    || labels.slice(0, i).some(([, b]) => meet(a, b))).map(([text]) => text);
})"""


@pytest.fixture(scope="module")
def site(full):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(full.app, log_config=None, lifespan="off"))
        thread = Thread(target=server.run, args=([listener],))
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        thread.start()
        yield address
        server.should_exit = True
        thread.join()


@pytest.fixture
def new_page(browser, site):
    """Its test fails on any console error, and on any request to another host, which is stopped."""
    faults, pages = [], []

    def stop(route):
        faults.append(route.request.url)
        route.abort()

    def new(**options):
        page = browser.new_page(base_url=site, **options)
        page.set_default_timeout(PATIENCE_MS)
        page.route(lambda url: not url.startswith(site), stop)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error.message))
        pages.append(page)
        return page

    yield new
    for page in pages:
        page.close()
    assert faults == []


def test_clicking_through_the_explorer_without_javascript(new_page, full):
    page = new_page(java_script_enabled=False)
    page.goto("")
    page.get_by_role("link", name="Explorer").click()
    page.get_by_label("Age", exact=True).select_option("65+")
    page.get_by_label("Sex", exact=True).select_option("M")
    page.get_by_label("From", exact=True).fill("2021-W20")
    page.get_by_role("button", name="Show").click()
    page.get_by_role("link", name="Geneva", exact=True).click()
    chosen = "Geneva · Aged 65 and over · Men · 17 May"
    card = page.locator(".cards div", has_text=chosen)
    card.get_by_role("link").click()
    expect(page.locator("main")).to_contain_text(chosen)

    page.get_by_text("Show the numbers").first.click()
    expect(page.get_by_role("rowheader", name="2021-W30")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").first.click()
    served = full.get("/v1/excess?area=GE&age=65+&sex=M&from=2021-W20&format=csv")
    assert download.value.path().read_bytes() == served.content

    shared = new_page()
    shared.goto(page.url)
    expect(shared.locator("main")).to_contain_text(chosen)
    shared.get_by_role("link", name="Deutsch").click()
    expect(shared.locator("main")).to_contain_text("Genf · Ab 65 Jahren · Männer")


def test_is_bern_above_expected_this_week(new_page):
    page = new_page(viewport=PHONE)
    page.goto("")
    page.locator(".menu summary", has_text="By canton").click()
    page.locator(".menu").get_by_role("link", name="Bern").click()
    expect(page.locator(".headline .scope")).to_contain_text("Bern · week 30 of 2021")
    expect(page.locator("h1")).to_have_text("Deaths were within the expected range")
    expect(page.locator("h1")).to_be_in_viewport()


def test_what_changed_since_last_week(new_page):
    page = new_page()
    page.goto("")
    news = page.locator("h2:text('What changed since last week') + ul")
    expect(news).to_contain_text("newly above the alert threshold: Geneva")
    expect(news).to_contain_text("The most urgent: Heat, level 4 (Geneva).")


def test_how_much_of_the_last_wave_was_influenza(new_page, full):
    row = full.get("/v1/excess/parts?from=2021-W30").json()["data"][0]
    assert row["influenza"] == 12
    page = new_page(java_script_enabled=False)
    page.goto("")
    interval = f"{row['influenza_lower']:+.0f} to {row['influenza_upper']:+.0f}"
    expect(page.locator("#parts .prose")).to_contain_text(f"Linked to influenza: +12 ({interval})")
    page.get_by_text("By season").click()
    wave = page.get_by_role("row", name="Last wave")
    expect(wave).to_be_visible()
    expect(wave).to_contain_text(f"+12 {interval}")


def test_the_explorer_works_by_keyboard(new_page):
    page = new_page()
    page.goto("explorer")
    for key in ("Tab", "Enter", "Tab", "g", "Tab", "Tab", "Tab"):
        page.keyboard.press(key)
    page.keyboard.type("2021-W01\n")
    expect(page.locator("main")).to_contain_text("Geneva · All ages · Both sexes · 4 Jan")


@pytest.mark.parametrize("path", [*PATHS, "areas/GE", "docs", "v1/reports/latest"])
def test_a_page_is_accessible_and_fits_a_phone(new_page, path):
    page = new_page(viewport=PHONE)
    # German has the longest words.
    page.goto(f"{path}?lang=de")
    page.evaluate("document.querySelectorAll('.fold, details.table').forEach(d => d.open = true)")
    found = Axe().run(page).response["violations"]
    serious = [v for v in found if v["impact"] in ("serious", "critical")]
    assert [(v["id"], v["nodes"][0]["html"]) for v in serious] == []
    for width in (PHONE["width"], 1280):
        page.set_viewport_size(PHONE | {"width": width})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(COLLISIONS) == []


def test_both_addresses_lead_to_the_reference(new_page):
    page = new_page()
    page.goto("swagger")
    expect(page.get_by_text("GET /v1/excess", exact=True)).to_be_visible()
