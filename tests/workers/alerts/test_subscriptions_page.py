"""The page that manages subscriptions; last in Chromium, against a real `excesswatch serve`."""

from datetime import timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from app import clock
from tests.app.pages.reading import Page
from tests.cluster import Cluster
from tests.support import PATIENCE_MS
from workers.alerts.evaluation import evaluate_alerts
from workers.ingest.importing import import_file

SITE = "https://mortality.example.org"
PHONE = {"width": 360, "height": 740}


@pytest.fixture
def post(service):
    def send(path, **fields):
        return service.api.post(path, data=fields, headers={"Sec-Fetch-Site": "same-origin"})

    return send


def as_shown(page):
    """Return the fields that a browser would send from this page."""
    fields, select = {}, None
    for tag, attrs in page.elements:
        if tag == "select":
            select = attrs["name"]
        elif tag == "option" and "selected" in attrs:
            fields[select] = attrs["value"]
        elif tag == "input" and (attrs["type"] != "checkbox" or "checked" in attrs):
            fields[attrs["name"]] = attrs["value"]
    return fields


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"format": "slack", "rule": ["meteoswiss", "learned"]},
        {"format": "teams", "lang": "it", "digest": True, "kind": ["service"], "level": 4},
        {"area": ["BE", "CH07"], "rule": ["learned"], "temp_c": 26.5, "duration_days": 2},
    ],
)
def test_saving_the_form_as_it_is_changes_nothing(service, post, receiver, fields):
    service.subscribe(f"{receiver.url}?secret=1", **fields)
    (before,) = service.rows("webhooks")
    shown = as_shown(Page(service.api.get("/subscriptions?id=1")))
    Page(post("/subscriptions?id=1", action="save", **shown))
    (after,) = service.rows("webhooks")
    assert sorted(after.pop("kind")) == sorted(before.pop("kind"))
    assert after == before


def test_a_webhook_is_added_tested_and_removed(service, post, receiver):
    usual = as_shown(Page(service.api.get("/subscriptions")))
    refused = Page(post("/subscriptions", action="add", **usual | {"url": "a@example.org"}), 422)
    assert "mail is not set up" in refused.text
    assert "a@example.org" in refused.all("input", "value")
    assert "Tick at least" in Page(post("/subscriptions", action="add", url=receiver.url), 422).text

    added = Page(post("/subscriptions", action="add", **usual | {"url": receiver.url}))
    (secret,) = (word for word in added.text.split() if word.startswith("whsec_"))
    assert "Waiting to be sent" in Page(post("/subscriptions?id=1", action="test")).text
    service.deliver()
    assert receiver.requests[0].verify(secret)["type"] == "webhook.test"
    assert "Delivered" in Page(service.api.get("/subscriptions?id=1")).text
    assert "no subscription yet" in Page(post("/subscriptions?id=1", action="remove")).text
    Page(service.api.get("/subscriptions?id=1"), 404)


@pytest.mark.slow
def test_a_subscribed_mailbox_gets_one_german_digest(browser, mailbox, settings, tmp_path):
    url = settings.database_url.get_secret_value()
    with Cluster(url, tmp_path, broker=None, PUBLIC_URL=SITE, MAIL_TO="") as cluster:
        rows = ["date,area,forecast_c"] + [
            f"{clock.today() + timedelta(day)},{area},{temp_c if day < 4 else 15}"
            for area, temp_c in {"BE": 26, "GE": 28, "TI": 29, "ZH": 29}.items()
            for day in range(7)
        ]
        import_file(cluster.database, "made-up.csv", "\n".join(rows).encode(), clock.today())
        evaluate_alerts(cluster.database, settings)
        api = cluster.serve()
        login = {"username": "anyone", "password": api.headers["Authorization"].split()[1]}
        where = {"base_url": str(api.base_url), "viewport": PHONE, "locale": "de-CH"}
        page = browser.new_page(http_credentials=login, **where)
        page.set_default_timeout(PATIENCE_MS)
        page.goto("/alerts")
        page.get_by_role("link", name="Abonnements").click()
        page.get_by_label("E-Mail-Adresse").fill("amt@example.org")
        page.get_by_label("Gebiete").fill("Bern, Genf, TI")
        page.get_by_role("button", name="Abonnieren").click()
        expect(page.locator("table")).to_contain_text("E-Mail · Deutsch · Sammelmeldung")
        assert Axe().run(page).response["violations"] == []

        delivered = "/v1/webhooks/1/deliveries?status=delivered"
        cluster.until(lambda: len(api.get(delivered).json()["data"]) == 3)
        (mail,) = mailbox.mails
        assert mail["Subject"].startswith("Hitze, Stufe 4 – Tessin")

        # The reader has no key.
        reader = browser.new_page(**where)
        reader.set_content(mail.get_body(["html"]).get_content())
        expect(reader.locator("h2")).to_have_text(
            ["Hitze, Stufe 4", "Hitze, Stufe 3", "Übliche Empfehlungen"]
        )
        assert reader.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        reader.goto(reader.get_by_role("link").last.get_attribute("href").removeprefix(SITE))
        reader.get_by_role("button").click()
        expect(reader.locator("main")).to_contain_text("amt@example.org ist beendet")
        assert api.get("/v1/webhooks").json()["data"] == []
        reader.close()
        page.close()
