from datetime import timedelta
from pathlib import Path
from threading import Event, Semaphore

import pytest
from fastapi.testclient import TestClient
from standardwebhooks import WebhookVerificationError

from app.alerts.dispatch import lease_due
from app.alerts.events import announce_report
from app.alerts.outbox import count_unsent, enqueue, has_due, oldest_pending
from tests.receivers import Receiver

HOT = [30] * 14


def log(service, webhook=1):
    return service.rows(f"webhooks/{webhook}/deliveries")


def redeliver(service, id):
    return service.api.post(f"/v1/webhooks/1/deliveries/{id}/redeliver")


class TestOnBothDatabases:
    @pytest.fixture(params=["sqlite", "postgres"])
    def database_url(self, request):
        return request.getfixturevalue(f"{request.param}_url")

    def test_a_retry_has_the_same_id_and_body_and_a_fresh_signature(self, service, receiver):
        secret = service.subscribe(receiver.url)["secret"]
        receiver.replies.append((500, {}))
        service.forecast(ZH=HOT)
        assert service.deliver().failed == 1
        receiver.requests[0].verify(secret)
        assert service.deliver().failed == 0
        service.wait(minutes=10)
        assert service.deliver().delivered == 1
        first, second = receiver.requests
        second.verify(secret)
        assert (first.id, first.body) == (second.id, second.body)
        stamps = [int(request.headers["webhook-timestamp"]) for request in receiver.requests]
        assert stamps[1] - stamps[0] == 600
        (entry,) = log(service)
        assert (entry["id"], entry["status"]) == (first.id, "delivered")
        assert [attempt["status"] for attempt in entry["attempts"]] == [500, 200]
        assert service.api.delete("/v1/webhooks/1").status_code == 204
        assert service.api.get("/v1/webhooks/1/deliveries").status_code == 404


def test_what_a_dead_sender_held_is_sent_again(service, receiver):
    service.subscribe(receiver.url)
    service.forecast(ZH=HOT)
    with service.database.write() as db:
        (lease,) = lease_due(db, 1, 1, timedelta(seconds=45))
    assert service.deliver().delivered == 0
    service.wait(seconds=46)
    service.deliver()
    assert [request.id for request in receiver.requests] == [lease.message.id]


def test_retry_after_holds_back_everything_for_that_receiver(service, receiver):
    service.subscribe(receiver.url)
    receiver.replies.append((429, {"Retry-After": "3600"}))
    service.forecast(ZH=HOT)
    service.deliver()
    service.forecast(BE=HOT)
    service.wait(minutes=59)
    with service.database.read() as db:
        assert not has_due(db, service.now)
    service.wait(minutes=2)
    assert service.deliver().delivered == 2


def test_a_redirect_is_a_failure(service, receiver):
    service.subscribe(receiver.url)
    receiver.replies.append((307, {"Location": f"{receiver.url}/elsewhere"}))
    service.forecast(ZH=HOT)
    assert service.deliver().failed == 1
    assert [request.path for request in receiver.requests] == ["/hook"]


def test_410_disables_a_webhook_until_a_test_event_arrives(service, receiver):
    service.subscribe(receiver.url, kind="heat")
    receiver.replies.append((410, {}))
    service.forecast(ZH=HOT)
    service.deliver()
    assert [alert.rule for alert in service.forecast(BE=HOT)] == ["meteoswiss", "failed_webhook"]
    service.wait(hours=1)
    assert service.deliver().delivered == 0
    assert service.rows("webhooks")[0]["disabled_reason"] == "gone"
    assert service.api.post("/v1/webhooks/1/test").status_code == 202
    service.deliver()
    assert [alert.status for alert in service.evaluate()] == ["ended"]
    service.deliver()
    arrived = [r.json["data"].get("area") for r in receiver.requests if r.status == 200]
    assert sorted(arrived, key=str) == ["BE", None, "ZH"]


def test_after_three_days_of_failures_it_gives_up_and_says_so(service, receiver):
    service.subscribe(receiver.url)
    receiver.answer = lambda _request: (500, {})
    service.forecast(ZH=HOT)
    start = service.now
    while service.deliver().failed and (due := log(service)[0]["next_attempt_at"]):
        service.now = service.now.fromisoformat(due)
    assert service.now - start > timedelta(days=3)
    assert log(service)[0]["status"] == "failed"
    assert [alert.rule for alert in service.evaluate()] == ["failed_webhook"]


def test_three_days_of_failures_count_across_the_revisions_of_an_alert(service, receiver):
    service.subscribe(receiver.url)
    receiver.answer = lambda _request: (500, {})
    start = service.now
    for day in range(4):
        (alert,) = service.forecast(ZH=[30] * (2 + day % 2 * 2) + [20] * 6)
        assert alert.revision == day + 1
        for _ in range(3):
            service.deliver()
            is_disabled = bool(service.rows("webhooks")[0]["disabled_at"])
            assert is_disabled == (service.now - start >= timedelta(days=3))
            service.wait(hours=8)
    (fault,) = (alert for alert in service.evaluate() if alert.kind == "feed")
    assert "failed for three days" in fault.description


def test_two_short_outages_are_not_one_long_one(service, receiver):
    service.subscribe(receiver.url)
    receiver.answer = lambda _request: (500, {})
    for _ in range(2):
        service.api.post("/v1/webhooks/1/test")
        assert service.deliver().failed == 1
        service.wait(days=4)
    assert service.rows("webhooks")[0]["disabled_at"] is None


def test_unsent_deliveries_are_counted(service, receiver):
    service.subscribe(receiver.url)
    service.subscribe(f"{receiver.url}/gone")
    receiver.answer = lambda request: (410 if "gone" in request.path else 500, {})
    service.forecast(ZH=HOT)
    service.deliver()
    with service.database.read() as db:
        assert (count_unsent(db), oldest_pending(db)) == ({"pending": 1, "failed": 1}, service.now)


def test_a_warning_that_has_expired_is_not_sent(service, receiver):
    service.subscribe(receiver.url)
    service.forecast(ZH=[30])
    service.wait(days=1)
    service.deliver()
    assert (receiver.requests, log(service)[0]["status"]) == ([], "expired")
    assert redeliver(service, log(service)[0]["id"]).status_code == 409


def test_an_update_that_shortens_a_warning_is_sent_even_after_its_days(service, receiver):
    service.subscribe(receiver.url)
    for forecast in (HOT, [30, 30, 30] + [20] * 11):
        service.deliver()
        service.forecast(ZH=forecast)
    service.wait(days=4)
    service.deliver()
    assert [r.json["data"]["end"] for r in receiver.requests] == ["2021-07-14", "2021-07-03"]


def test_a_receiver_that_was_down_gets_only_the_newest_revision(service, receiver):
    service.subscribe(receiver.url)
    service.forecast(ZH=[25])
    service.forecast(ZH=HOT)
    service.deliver()
    ((type, data),) = [(r.json["type"], r.json["data"]) for r in receiver.requests]
    assert (type, data["level"], data["revision"]) == ("alert.issued", 4, 2)
    newest, older = log(service)
    assert (older["status"], redeliver(service, older["id"]).status_code) == ("superseded", 409)
    assert redeliver(service, newest["id"]).status_code == 202
    service.deliver()
    assert receiver.requests[1][2:] == receiver.requests[0][2:]
    assert receiver.requests[1].id == newest["id"]


def test_a_new_subscriber_hears_of_what_is_open(service, receiver):
    service.forecast(ZH=HOT)
    service.subscribe(receiver.url)
    assert service.deliver().delivered == 1


def test_a_slow_receiver_delays_no_other(service, receiver, monkeypatch):
    monkeypatch.setenv("EXCESSWATCH_WEBHOOK_TIMEOUT_SECONDS", "60")
    areas = dict.fromkeys(["ZH", "BE", "GE", "VD", "TI", "UR"], HOT)
    others_done, to_come = Event(), Semaphore(len(areas) - 1)

    def quick(_request):
        if not to_come.acquire(blocking=False):
            others_done.set()
        return 200, {}

    with Receiver() as slow:
        # It answers only once the other has had everything.
        slow.answer = lambda _request: (200 if others_done.wait(50) else 500, {})
        receiver.answer = quick
        service.subscribe(slow.url)
        service.subscribe(receiver.url)
        service.forecast(**areas)
        assert vars(service.deliver()) == {"delivered": 12, "failed": 0}


def test_a_receiver_that_never_answers_is_given_up(service, receiver, monkeypatch):
    monkeypatch.setenv("EXCESSWATCH_WEBHOOK_TIMEOUT_SECONDS", "1")
    over = Event()
    receiver.answer = lambda _request: (over.wait(60) and 200, {})
    service.subscribe(receiver.url)
    service.forecast(ZH=HOT)
    service.deliver()
    over.set()
    assert log(service)[0]["attempts"][0]["error"] == "no reply within 1 seconds"


def test_after_a_rotation_both_secrets_sign_for_a_day(service, receiver):
    old = service.subscribe(receiver.url)["secret"]
    new = service.api.post("/v1/webhooks/1/rotate").json()["secret"]

    def test_event():
        service.api.post("/v1/webhooks/1/test")
        service.deliver()
        assert receiver.requests[-1].verify(new)["type"] == "webhook.test"
        return receiver.requests[-1]

    test_event().verify(old)
    service.wait(hours=25)
    with pytest.raises(WebhookVerificationError):
        test_event().verify(old)


def test_a_report_is_announced_once_to_those_who_want_it(service, receiver):
    service.subscribe(receiver.url)
    service.subscribe(receiver.url, kind="heat")
    for _ in range(2):
        with service.database.write() as db:
            announce_report(db, 7, "No more deaths than expected")
    service.deliver()
    assert [(r.json["type"], r.json["data"]["id"]) for r in receiver.requests] == [
        ("report.published", 7)
    ]


def test_chat_messages_are_signed_and_keep_names_as_text(service, receiver, monkeypatch):
    monkeypatch.setattr("workers.alerts.delivery._CHAT_SPACING_SECONDS", 0)
    secrets = {f: service.subscribe(f"{receiver.url}/{f}", format=f) for f in ("slack", "teams")}
    service.upload("area,name", "XA,<!channel> [a](b) **c** {{{DATE(x)}}")
    service.forecast(XA=HOT)
    service.deliver()
    slack, teams = (
        request.verify(secrets[request.path[6:]]["secret"]) for request in sorted(receiver.requests)
    )
    assert "Heat level 4 in &lt;!channel&gt;" in slack["text"]
    (card,) = teams["attachments"]
    title, text = (run for block in card["content"]["body"] for run in block["inlines"])
    assert title["type"] == text["type"] == "TextRun"  # Which reads no Markdown.
    assert title["text"].startswith("Heat level 4 in <!channel> [a](b) **c** { { {DATE(x)}}")


def test_a_chat_message_that_an_earlier_version_queued_is_sent_as_it_is(
    service, receiver, monkeypatch
):
    monkeypatch.setattr("workers.alerts.delivery._CHAT_SPACING_SECONDS", 0)
    service.subscribe(receiver.url, format="slack")
    with service.database.write() as db:
        enqueue(db, 1, "report.published", b'{"text":"The weekly report is out"}')
        announce_report(db, 7, "No more deaths than expected")
    service.deliver()
    assert [request.json["text"] for request in receiver.requests] == [
        "The weekly report is out",
        "The weekly report is out\nNo more deaths than expected",
    ]


def test_the_receiver_in_the_docs_accepts_an_event_and_no_forgery(
    service, receiver, monkeypatch, capsys
):
    monkeypatch.setenv("WEBHOOK_SECRET", service.subscribe(receiver.url)["secret"])
    service.forecast(ZH=HOT)
    service.deliver()
    page, example = (Path(__file__).parents[3] / "docs" / "webhooks.md").read_text(), {}
    exec(page.split("```python")[1].split("```")[0], example)
    client, (request,) = TestClient(example["app"]), receiver.requests
    bodies = (request.body, request.body, request.body.replace(b"ZH", b"BE"))
    replies = [client.post("/hook", content=body, headers=request.headers) for body in bodies]
    assert [reply.status_code for reply in replies] == [200, 200, 400]
    assert capsys.readouterr().out.count("alert.issued Heat level 4") == 1
