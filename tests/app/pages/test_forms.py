import pytest

from app.http.keys import create_key
from app.jobs.queries import list_jobs
from tests.app.pages.reading import Page
from workers.jobs.attempt import Worker
from workers.jobs.execute import execute

BROWSER = {"Accept": "text/html", "Sec-Fetch-Site": "same-origin"}
TABLE = b"week,area,deaths\n2021-W01,BE,200\n2021-W02,BE,210\n"


def key(database, scope):
    with database.write() as db:
        return "anyone", create_key(db, scope, scope)


@pytest.fixture
def writer(client, database):
    client.auth = key(database, "write")
    client.headers.update(BROWSER)
    return client


@pytest.fixture
def upload(writer, database, settings):
    """Send a file, let its job run, and return the job's page."""

    def send(content, name="mine.csv", **fields):
        waiting = writer.post("/upload", data=fields, files={"file": (name, content)})
        assert waiting.headers["Refresh"] == "2"
        execute(Worker(database, settings), int(waiting.url.params["id"]))
        return writer.get(waiting.url)

    return send


def deaths(client):
    reply = client.get("/v1/deaths?by=total")
    return sum(row["observed"] for row in reply.json().get("data", ()))


def test_an_upload_is_shown_and_used_only_once_confirmed(upload, writer):
    shown = upload(TABLE)
    assert "Refresh" not in shown.headers
    assert "total 410" in Page(shown).text
    assert "2021-W02, BE: 210" in Page(shown).text
    assert deaths(writer) == 0
    assert "An uploaded file is not used until" in Page(writer.get("/feeds")).text

    assert "The file is in use" in Page(writer.post(shown.url, data={"action": "confirm"})).text
    assert deaths(writer) == 410
    assert "is not used." in Page(writer.post(shown.url, data={"action": "withdraw"})).text
    assert deaths(writer) == 0


def test_the_reading_options_reach_the_import(upload):
    table = b"week,Count,Note\n2021-W01,200,x\n"
    assert "mine.csv, line 1" in Page(upload(table)).text
    page = Page(upload(table, area="BE", column="Count=deaths; Note=", records=""))
    assert "2021-W01, BE: 200" in page.text


def test_a_files_name_stays_text(upload):
    page = Page(upload(TABLE, name="<script>x<i>.csv"))
    assert "<script>x<i>.csv" in page.text
    assert not page.all("script", "src")


def test_a_refused_form_keeps_what_was_typed(writer):
    reply = writer.post("/upload?lang=de", data={"action": "run", "years": "2030-2020"})
    page = Page(reply, 422)
    assert "ist weder ein Jahr wie 2022" in page.text
    assert "2030-2020" in page.all("input", "value")
    assert "Choose a file" in Page(writer.post("/upload", data={"action": "upload"}), 422).text


def test_a_run_is_queued_and_can_be_cancelled(writer):
    waiting = writer.post("/upload", data={"action": "run", "kind": "summer", "years": "2020"})
    assert writer.get("/v1/jobs").json()["data"][0]["options"] == {"year": "2020"}
    assert "Cancelled" in Page(writer.post(waiting.url, data={"action": "cancel"})).text


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site", "Origin": "http://other.example"},
        {"Sec-Fetch-Site": "same-site", "Origin": "http://testserver"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {},
    ],
)
def test_a_form_from_another_site_does_nothing(client, database, headers):
    auth = key(database, "write")
    reply = client.post("/upload", data={"action": "run"}, auth=auth, headers=headers)
    assert reply.status_code == 403
    with database.read() as db:
        assert list_jobs(db) == []


def test_forms_ask_for_a_write_key(client, database):
    for auth in (None, key(database, "read")):
        reply = client.get("/upload", auth=auth, headers=BROWSER)
        assert "--scope write" in Page(reply, 401).text
        assert reply.headers["WWW-Authenticate"].startswith("Basic")
        assert client.post("/upload", auth=auth, headers=BROWSER).status_code == 401


def test_a_mistyped_address_gets_a_page_but_the_api_keeps_its_json(client):
    french = BROWSER | {"Accept-Language": "fr-CH, de;q=0.5"}
    page = Page(client.get("/no/such/page", headers=french), 404)
    assert "Cette page n’existe pas" in page.text
    assert "../../static/site.css" in page.all("link", "href")
    assert client.get("/v1/nothing", headers=french).json()["status"] == 404
    assert client.get("/nothing").json()["status"] == 404


def test_a_chosen_language_outlasts_the_browsers(client):
    german = {"Accept-Language": "de"}
    assert Page(client.get("/", headers=german)).all("html", "lang") == ["de"]
    chosen = client.get("/?lang=en", headers=german)
    assert "heat?lang=en" in Page(chosen).all("a", "href")
    assert "Accept-Language" in chosen.headers["Vary"]
