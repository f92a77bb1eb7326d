"""From an empty database to results, with no key."""

import json

import pytest

from tests.mock_feeds import MockFeeds

pytestmark = pytest.mark.slow


def test_fetch_then_run_gives_results_and_names_the_feed_that_failed(
    excesswatch, sqlite_url, monkeypatch
):
    with MockFeeds(cantons=("ZH", "AG"), years=5) as mock:
        for name, value in mock.environment().items():
            monkeypatch.setenv(name, value)
        mock.fail("/covid", "html")
        assert "Not done: foph-covid." in excesswatch(sqlite_url, "fetch").stderr
        mock.fail("/idd", "500")
        failed = excesswatch(sqlite_url, "fetch", "foph-influenza", "fso-deaths", check=False)
    assert (failed.returncode, failed.stdout) == (1, "fso-deaths: nothing new\n")

    year = mock.today.year - 1
    options = ("--json", "--years", year, "--level", "country")
    run = json.loads(excesswatch(sqlite_url, "run", *options, PROCESSES="1").stdout)
    assert any("foph-influenza" in note and "stale" in note for note in run["notes"])
    (row,) = json.loads(excesswatch(sqlite_url, "get", "/v1/excess?by=total").stdout)["data"]
    assert abs(row["relative_excess"]) < 0.1
