"""Chats, CAP and Atom in the subscriber's language."""

from xml.etree.ElementTree import fromstring

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.alerts.episodes import HeatThreshold
from app.alerts.excess import _shortened
from app.alerts.outbox import replace_body

HOT = [28, 28, 28, 15, 15]


@pytest.fixture(autouse=True)
def _links_and_no_pauses(monkeypatch):
    monkeypatch.setattr("workers.alerts.delivery._CHAT_SPACING_SECONDS", 0)
    monkeypatch.setenv("EXCESSWATCH_PUBLIC_URL", "https://example.org")


def test_a_chat_gets_one_digest_within_its_limits(service, receiver):
    for format in ("slack", "teams"):
        service.subscribe(f"{receiver.url}/{format}", format=format, lang="fr", digest=True)
    service.upload("area,name", *(f"X{n},<!here> Commune {n}" for n in range(150)))
    service.forecast(**{f"X{n}": [26 + n / 50] * 3 + [15, 15] for n in range(150)})
    service.deliver()
    slack, teams = sorted(receiver.requests)
    texts = [block["text"]["text"] for block in slack.json["blocks"]]
    assert texts[0].startswith("Canicule, degré 4 – &lt;!here&gt; Commune 14")
    assert texts[0].endswith("(et 149 de plus)")
    assert texts[-1] == "<https://example.org/alerts?lang=fr|Voir toutes les alertes>"
    assert (len(texts) <= 50, max(map(len, texts)) <= 3000, len(teams.body) < 28_000) == (True,) * 3
    assert "plan canicule" in teams.body.decode()


def test_only_a_chat_that_chooses_a_language_gets_other_words(service, receiver):
    service.subscribe(f"{receiver.url}/a", format="slack")
    service.subscribe(f"{receiver.url}/b", format="slack", lang="de", temp_c=26.5, duration_days=2)
    service.subscribe(f"{receiver.url}/c", lang="de")
    alert, _ = service.forecast(GE=HOT)
    service.deliver()
    as_before, german, program = (request.json for request in sorted(receiver.requests))
    assert as_before["text"] == f"{alert.headline}\n{alert.description}"
    assert program["data"] == alert.row()
    assert "erreicht 26.5\u00a0°C an mindestens 2 Tagen in Folge" in german["text"]
    assert "/areas/GE?lang=de|Seite öffnen: Genf>" in german["blocks"][-1]["text"]["text"]


def test_a_digest_leaves_out_what_an_earlier_version_queued(service, receiver):
    service.subscribe(receiver.url, format="slack", digest=True)
    service.forecast(BE=HOT, GE=HOT, TI=HOT)
    with service.database.write() as db:
        replace_body(db, service.rows("webhooks/1/deliveries")[1]["id"], b'{"text":"As it was"}')
    service.deliver()
    digest, earlier = (request.json["text"] for request in receiver.requests)
    assert ("(and 1 more)" in digest, earlier) == (True, "As it was")


@pytest.mark.parametrize(("deaths", "stored"), [(72.44, 72.4), (72.54, 72.54), (165.04, 165.04)])
def test_an_alerts_excess_is_stored_so_that_it_rounds_as_on_the_pages(deaths, stored):
    assert _shortened(deaths) == stored


def test_a_chat_that_turns_to_json_drops_language_and_digest(service, receiver):
    assert service.subscribe(receiver.url, format="teams", digest=True)["lang"] == "en"
    edited = service.api.patch("/v1/webhooks/1", json={"format": "json"}).json()
    assert (edited["lang"], edited["digest"]) == (None, False)


def test_cap_and_atom(service):
    service.forecast(GE=HOT)
    info = fromstring(service.api.get("/v1/alerts/1/cap?lang=it").content).find("{*}info")
    fields = {child.tag.partition("}")[2]: child.text for child in info}
    assert list(fields)[-6:-2] == ["headline", "description", "instruction", "web"]
    assert (fields["language"], info.findtext("{*}area/{*}areaDesc")) == ("it-CH", "Ginevra")
    assert fields["description"].startswith("Il livello 4 indica un pericolo forte.")
    assert "colpo di calore" in fields["instruction"]
    entry = fromstring(service.api.get("/v1/alerts/atom?lang=it").content).find("{*}entry")
    assert entry.findtext("{*}title") == fields["headline"]
    assert entry.find("{*}link").get("href").endswith("/v1/alerts/1/cap?lang=it")


@given(st.integers(1000, 4500), st.integers(1, 7))
def test_a_subscribers_threshold_is_read_back_from_its_alert(hundredths, days):
    threshold = HeatThreshold(hundredths / 100, days)
    assert HeatThreshold.parse(str(threshold)) == threshold
