"""From a file to results in Chromium, against a real `excesswatch serve`."""

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.cluster import Cluster
from tests.support import PATIENCE_MS

pytestmark = pytest.mark.slow


def test_a_file_is_uploaded_confirmed_and_run(browser, postgres_url, tmp_path):
    weeks = pd.date_range("2015-12-28", "2019-12-23", freq="7D").strftime("%G-W%V")
    counts = np.random.default_rng(1).poisson(200, len(weeks))
    counts[-1] = 320
    pd.DataFrame({"week": weeks, "deaths": counts}).to_csv(file := tmp_path / "be.csv", index=False)

    with Cluster(postgres_url, tmp_path, broker=None) as cluster:
        api = cluster.serve()
        login = {"username": "anyone", "password": api.headers["Authorization"].split()[1]}
        page = browser.new_page(base_url=str(api.base_url), http_credentials=login)
        page.set_default_timeout(PATIENCE_MS)
        page.goto("/feeds")
        page.get_by_role("link", name="Upload and run").click()
        page.get_by_label("File", exact=True).set_input_files(file)
        page.get_by_text("More options").click()
        page.get_by_label("Area, if the file has none").fill("BE")
        assert Axe().run(page).response["violations"] == []
        page.get_by_role("button", name="Upload").click()

        expect(page.locator("main")).to_contain_text(f"total {counts.sum():,}")
        page.get_by_role("button", name="Confirm").click()
        page.get_by_role("button", name="Run").click()
        page.get_by_role("link", name="See the results").click()
        expect(page.locator(".headline")).to_contain_text("Bern")
        [week] = api.get("/v1/excess?from=2019-W52").json()["data"]
        assert week["observed"] == 320
        assert week["excess_lower"] > 0
        page.close()
