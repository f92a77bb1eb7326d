import re
from typing import get_args

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import text

from app.errors import UserError
from app.http import access
from app.http.access import GUARDED, NEVER_PUBLIC
from app.http.keys import Scope, create_key, revoke_key
from app.server import create_app
from app.settings import Settings
from app.store.database import Database


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


def client_of(database, public_reads=False):
    app = create_app(database, Settings(public_reads=public_reads))
    app.add_api_route("/write", lambda: "done", methods=["POST"], dependencies=[GUARDED], name="w")
    app.add_api_route("/private", lambda: "seen", dependencies=[GUARDED, NEVER_PUBLIC])
    return TestClient(app)


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture
def keys(database):
    with database.write() as db:
        return {scope: create_key(db, f"to {scope}", scope) for scope in get_args(Scope)}


def test_every_route_but_the_probes_needs_a_key(database):
    client = client_of(database)
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            reply = client.request(method, re.sub(r"{\w+}", "1", path))
            is_probe = path in ("/healthz", "/readyz")
            assert reply.status_code == (200 if is_probe else 401), path
            assert is_probe or operation["security"] == [{"HTTPBearer": []}, {"HTTPBasic": []}]
            assert is_probe or reply.headers["WWW-Authenticate"].startswith("Basic")


def test_with_public_reads_every_write_still_needs_a_write_key(database, keys):
    client = client_of(database, public_reads=True)
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        url = re.sub(r"{\w+}", "1", path)
        for method in operations.keys() - {"get"}:
            replies = [client.request(method, url, headers=h) for h in ({}, bearer(keys["read"]))]
            assert [reply.status_code for reply in replies] == [401, 403], path
        if "get" in operations:
            private = r"/v1/(webhooks|jobs|imports/.*/file|runs/.*/draws)|/private"
            is_private = re.match(private, path) is not None
            assert (client.get(url).status_code == 401) == is_private, path


def test_a_results_key_opens_what_public_reads_would_and_no_more(database, keys):
    closed, public = client_of(database), client_of(database, public_reads=True)
    paths = closed.get("/openapi.json").json()["paths"]
    requests = [(m, re.sub(r"{\w+}", "1", path)) for path in paths for m in paths[path]]
    refused = set()
    for method, url in [*requests, ("get", "/jobs"), ("get", "/feeds")]:
        status = closed.request(method, url, headers=bearer(keys["results"])).status_code
        without_key = public.request(method, url).status_code
        assert status == (403 if without_key == 401 else without_key), url
        refused |= {url} if status == 403 else set()
    assert {"/v1/imports/1/file", "/jobs"} < refused
    assert closed.get("/v1/imports/1/file", headers=bearer(keys["read"])).status_code == 404


def test_each_caller_has_a_rate_limit_and_the_probes_have_none(database, keys, monkeypatch):
    monkeypatch.setattr(access, "monotonic", lambda: seconds)
    monkeypatch.setenv("EXCESSWATCH_RATE_LIMIT", "3")
    monkeypatch.setenv("EXCESSWATCH_PUBLIC_RATE_LIMIT", "2")
    client, seconds = client_of(database, public_reads=True), 0

    def statuses(headers, path="/v1/runs"):
        return [client.get(path, headers=headers).status_code for _ in range(4)]

    assert statuses({}) == [200, 200, 429, 429]
    assert statuses(bearer(keys["read"])) == statuses(bearer(keys["write"])) == [200, 200, 200, 429]
    assert statuses({}, "/readyz") == [200] * 4
    assert client.get("/v1/runs").headers["Retry-After"] == "30"
    seconds = 30
    assert statuses({}) == [200, 429, 429, 429]


def test_a_key_works_as_bearer_or_password_until_it_is_revoked(database, keys):
    client = client_of(database)
    assert client.get("/v1/runs", headers=bearer(keys["read"])).status_code == 200
    assert client.get("/v1/runs", auth=("anyone", keys["read"])).status_code == 200
    assert client.get("/v1/runs", headers=bearer(keys["read"][:-1])).status_code == 401
    assert client.get("/v1/runs", headers={"Authorization": "Basic ?"}).status_code == 401
    with database.write() as db:
        revoke_key(db, "to read")
    assert client.get("/v1/runs", headers=bearer(keys["read"])).status_code == 401
    assert client.get("/v1/runs", headers=bearer(keys["write"])).status_code == 200


def test_public_reads_open_neither_writes_nor_private_routes(database, keys):
    client = client_of(database, public_reads=True)
    callers = [{}, bearer(keys["read"]), bearer(keys["write"])]
    assert [client.get("/v1/runs", headers=h).status_code for h in callers] == [200, 200, 200]
    assert [client.get("/private", headers=h).status_code for h in callers] == [401, 200, 200]
    assert [client.post("/write", headers=h).status_code for h in callers] == [401, 403, 200]


def test_another_site_cannot_write_with_the_password_that_a_browser_remembers(database, keys):
    client = client_of(database)
    for origin, status in (("http://testserver", 200), ("https://example.org", 403), ("null", 403)):
        reply = client.post("/write", auth=("", keys["write"]), headers={"Origin": origin})
        assert reply.status_code == status


def test_keys_are_not_stored_and_names_in_use_are_unique(database, keys):
    with database.write() as db:
        assert keys["read"] not in str(db.execute(text("SELECT * FROM api_keys")).all())
        with pytest.raises(UserError, match="exists"):
            create_key(db, "to read", "write")
        revoke_key(db, "to read")
        assert create_key(db, "to read", "read") != keys["read"]


def test_without_a_database_the_service_is_alive_but_not_ready(tmp_path):
    client = client_of(Database(f"sqlite:///{tmp_path}/no/such.db"))
    assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]


def test_the_manual_loads_nothing_from_other_hosts(tmp_path):
    client = client_of(Database(f"sqlite:///{tmp_path}/unused.db"))
    page = client.get("/docs").text
    files = re.findall(r'<(?:script|link) [^>]*(?:src|href)="([^"]+)"', page)
    assert "://" not in page
    assert {client.get(file).status_code for file in files} == {200}
