"""What a release stored opens in this version, and gives the same replies."""

import json
import os
import subprocess
import sys
from base64 import b64decode
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from app import clock
from app.registry import STUDIES
from app.server import create_app
from app.store.database import Database
from app.store.schema import migrate
from tests.app.pages.made_up import NOW
from tests.support import missing
from workers.jobs.attempt import Worker
from workers.jobs.execute import execute

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
RELEASES = [path.stem.removeprefix("fill_") for path in HERE.glob("fill_*.py")]
JSON_PATHS = [
    "/v1/runs",
    *(f"/v1/runs/{kind}" for kind in ("weekly", "summer", "heat", "pandemic")),
    "/v1/excess",
    "/v1/excess?by=year,area,age",
    "/v1/excess?area=ZH&area=GE&by=month&cumulative=true",
    "/v1/excess?run=summer&by=month",
    "/v1/excess?run=pandemic&by=phase",
    "/v1/fso-monitor",
    "/v1/validation",
    "/v1/heat/burden?by=area",
    "/v1/heat/burden?run=weekly",
    "/v1/heat/curves",
    "/v1/heat/modifiers",
    "/v1/heat/definitions",
    "/v1/heat/thresholds?method=paper",
    "/v1/heat/waves?adjusted=false",
    "/v1/heat/outlook",
    "/v1/pandemic/effects",
    "/v1/alerts",
    "/v1/webhooks",
    "/v1/webhooks/1/deliveries",
    "/v1/reports",
    "/v1/jobs",
    "/v1/imports",
    "/v1/areas",
    "/v1/deaths?by=week,area",
    "/v1/deaths?as_of=2021-07-28",
    "/v1/influenza",
]
FILE_PATHS = [
    "/v1/imports/1/file",
    *(f"/v1/reports/1?format={format}&lang=de" for format in ("html", "pdf", "csv", "xlsx")),
]


@pytest.fixture(params=RELEASES)
def released(request, tmp_path, database_url):
    """Fill the database with a release's own code; return its key and its replies."""
    commit = request.param
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], capture_output=True)
    if archive.returncode:
        missing(f"needs a git checkout that has the commit {commit}")
    subprocess.run(["tar", "-x"], cwd=tmp_path, input=archive.stdout, check=True)
    # The release served Swagger's assets with a library that is no longer installed.
    (tmp_path / "fastapi_offline.py").write_text(
        "import fastapi\nFastAPIOffline = lambda static_url, **rest: fastapi.FastAPI(**rest)"
    )
    environment = {
        "PYTHONPATH": str(tmp_path),
        "EXCESSWATCH_DATABASE_URL": database_url,
        "EXCESSWATCH_WEBHOOK_ALLOW_PRIVATE": "true",
    }
    done = subprocess.run(
        [sys.executable, HERE / f"fill_{commit}.py", *JSON_PATHS, *FILE_PATHS, "/v1/feeds"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    replies = json.loads(done.stdout)
    return replies.pop("key"), {path: b64decode(body) for path, body in replies.items()}


def released_part(now, then):
    """Return a reply without the fields that were added after the released ones."""
    if isinstance(now, dict) and isinstance(then, dict):
        assert list(now)[: len(then)] == list(then)
        return {name: released_part(now[name], value) for name, value in then.items()}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(released_part, now, then))
    return now


def test_a_released_database_gives_the_same_replies(released, database_url, settings, monkeypatch):
    key, replies = released
    monkeypatch.setattr(clock, "now", lambda: NOW)
    database = Database(database_url)
    migrate(database)
    client = TestClient(create_app(database, settings), headers={"Authorization": f"Bearer {key}"})

    for path in JSON_PATHS:
        then = json.loads(replies[path])
        assert then.get("data", True), f"{path} has no rows to compare"
        assert released_part(client.get(path).json(), then) == then, path
    for path in FILE_PATHS:
        assert client.get(path).content == replies[path], path
    assert client.get("/v1/runs/pandemic").json()["options"]["baseline"] == "paper"
    assert "This study used the paper’s baseline" in client.get("/pandemic").text
    for page in ("/", "/areas/ZH?lang=de", "/explorer", "/heat", "/alerts", "/accuracy"):
        assert client.get(page).status_code == 200, page
    assert client.get("/v1/forecast").status_code == 404
    (parts,) = client.get("/v1/excess/parts?by=total").json()["data"]
    assert parts["heat"] is parts["influenza"] is None
    # Later versions know more feeds, so only the one that was fetched is compared.
    now, then = (
        next(feed for feed in reply["data"] if feed["name"] == "fso-deaths")
        for reply in (client.get("/v1/feeds").json(), json.loads(replies["/v1/feeds"]))
    )
    assert released_part(now, then) == then

    *runs, upload = client.get("/v1/jobs?status=queued").json()["data"]
    assert [STUDIES[job["subject"]].options.given(**job["options"]).seed for job in runs] == [7] * 4
    execute(Worker(database, settings), upload["id"])
    # The upload was read with its options, and only then refused: it is not simulated.
    assert "simulated" in client.get(f"/v1/jobs/{upload['id']}").json()["error"]
    database.close()
