"""Alerts over time: episodes that split and merge, figures that move, and a restored backup."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from tests.app.pages import made_up
from workers.alerts.evaluation import resend_open_alerts

COOL = [18] * 8


def heard(service, receiver):
    """Deliver, and return the alerts in the events that this brings."""
    count = len(receiver.requests)
    service.deliver()
    return [request.json["data"] for request in receiver.requests[count:]]


def cap(service, alert):
    return service.api.get(f"/v1/alerts/{alert['id']}/cap").text


def test_an_alert_that_late_measurements_split_follows_the_part_under_way(service, receiver):
    service.subscribe(receiver.url)
    days, messages = [28] * 3 + [25.3] * 3 + [28.5] * 9 + COOL * 2, {}
    for today in range(17):
        if today >= 5:
            service.give("temp_c", -5, ZH=[days[today - 5] - 1.5])
        service.forecast(ZH=days[today : today + 14])
        messages[today + 1] = heard(service, receiver)
        assert ("AllClear" in cap(service, {"id": 1})) == (today >= 15)
        service.wait(days=1)
    assert [
        (day, m["id"], m["status"], m["level"], m["start"][-2:], m["end"][-2:])
        for day, sent in messages.items()
        for m in sent
    ] == [
        (1, 1, "issued", 4, "01", "14"),
        (7, 1, "updated", 4, "01", "15"),
        (11, 1, "updated", 4, "07", "15"),
        (16, 1, "ended", 4, "07", "15"),
    ]


def test_a_split_ahead_gives_the_later_part_an_alert_of_its_own(service):
    service.forecast(ZH=[28] * 9 + COOL)
    changes = service.forecast(ZH=[28, 28, 28, 18, 18, 18, 26, 26, 26, *COOL])
    assert [(a.id, a.status, a.level, a.start.day, a.end.day) for a in changes] == [
        (1, "updated", 4, 1, 3),
        (2, "issued", 3, 7, 9),
    ]


@pytest.mark.parametrize("level", [2, 4])
def test_after_a_merge_the_last_message_is_the_warning_that_holds(service, receiver, level):
    service.subscribe(receiver.url, level=level)
    service.forecast(ZH=[20, 25.5, 20, 20, 20, 28, 28, 28, *COOL])
    service.deliver()
    service.forecast(ZH=[20, 25.5, 26, 27, 28, 28, 28, 28, *COOL])
    *merged, last = heard(service, receiver)
    assert (last["status"], last["headline"]) == (
        "updated",
        "Heat level 4 in Zurich, 2 to 8 Jul 2021",
    )
    assert len(merged) == (level == 2)
    for other in merged:
        assert (other["status"], other["merged_into"]) == ("cancelled", last["id"])
        assert other["headline"].startswith("Merged: Heat level 2")
        assert f"{last['headline']} (alert {last['id']})" in other["description"]
    assert "Joined another alert" in service.api.get("/alerts").text


def test_the_end_of_one_episode_is_no_all_clear_while_another_is_warned_of(service, receiver):
    service.subscribe(receiver.url)
    service.forecast(ZH=[26, 18, 18, 18, 18, 28, 28, 28])
    service.deliver()
    service.wait(days=1)
    service.forecast(ZH=[18, 18, 18, 18, 28, 28, 28])
    (ended,) = heard(service, receiver)
    assert (ended["status"], ended["still_open"]) == ("ended", [2])
    assert "Still in force: Heat level 4" in ended["headline"]
    assert "The heat is over" not in ended["description"]
    assert "AllClear" not in cap(service, ended)


@pytest.mark.parametrize("status", [500, 410])
def test_an_all_clear_that_was_held_up_names_the_next_warning(service, receiver, status):
    service.subscribe(receiver.url, kind="heat")
    service.forecast(ZH=[26, *COOL])
    service.deliver()
    service.wait(days=1)
    service.forecast(ZH=COOL)
    receiver.replies.append((status, {}))
    (lost,) = heard(service, receiver)
    assert lost["description"] == "The heat is over."
    service.wait(days=1)
    service.forecast(ZH=[18, 18, 18, 28, 28, 28])
    service.api.post("/v1/webhooks/1/test")
    (ended,) = (data for data in heard(service, receiver) if data.get("status") == "ended")
    assert "Still in force: Heat level 4" in ended["headline"]


def test_figures_are_current_and_a_marked_rise_is_sent(service, receiver):
    service.subscribe(receiver.url)
    for peak_c, is_sent in [(27.1, True), (28, False), (28.7, True), (33, True), (29, False)]:
        service.forecast(1, ZH=[27.1, peak_c, 27.1, *COOL])
        (alert,) = service.rows("alerts")
        assert alert["peak_c"] == peak_c
        assert f"reach {peak_c:.1f} °C" in alert["description"]
        assert heard(service, receiver) == ([alert] if is_sent else [])


def test_a_level_that_is_only_kept_says_so_and_is_not_announced_anew(service):
    service.forecast(1, ZH=[28, 28, 28, *COOL])
    assert service.forecast(1, ZH=[26.5, 26.5, 26.5, *COOL]) == []
    (alert,) = service.rows("alerts")
    assert (alert["level"], alert["peak_c"], alert["below_threshold"]) == (4, 26.5, True)
    assert "fall short" in alert["description"]
    assert "Just below the threshold" in service.api.get("/alerts").text
    (update,) = service.forecast(1, ZH=[26.5, 26.5, 26.5, 26.5, *COOL])
    assert (update.level, update.peak_c, update.below_threshold) == (3, 26.5, False)


def test_an_ending_states_no_stale_temperature_that_falls_short_of_its_level(service):
    service.forecast(4, ZH=[28, 28, 28, *COOL])
    service.forecast(4, ZH=[26.5, 26.5, 26.5, *COOL])
    service.wait(days=7)
    (ended,) = service.forecast(ZH=COOL)
    assert (ended.status, ended.level, ended.peak_c) == ("ended", 4, None)


def test_the_heat_deaths_of_one_hot_day_include_the_days_after(service):
    made_up.publish_heat_study(service.database)
    days = [17, 17, 17, 32, 17, 17, 17, 17]
    (alert,) = service.forecast(GE=days)
    by_day = [row["heat_deaths"] for row in service.rows("heat/outlook")]
    assert alert.heat_deaths == pytest.approx(sum(by_day[3:7]), abs=0.06)
    assert alert.heat_deaths == pytest.approx(4 * by_day[3], abs=0.06)
    assert by_day[3] > 0.5


def test_heat_beyond_the_training_temperatures_is_flagged_everywhere(service, receiver):
    made_up.publish_heat_study(service.database)
    hottest_c = made_up._temperatures(2).max()
    service.subscribe(receiver.url)
    service.forecast(GE=[hottest_c - 1] * 4 + COOL, TI=[40] * 4)
    assert {data["area"]: data["extrapolated"] for data in heard(service, receiver)} == {
        "GE": False,
        "TI": None,
    }
    for page in ("/alerts", "/heat"):
        assert "xtrapolat" not in service.api.get(page).text
    service.forecast(GE=[hottest_c + 1] * 4 + COOL)
    (alert,) = heard(service, receiver)
    assert alert["extrapolated"]
    assert "This is an extrapolation" in cap(service, alert)
    flags = [row["extrapolated"] for row in service.rows("heat/outlook?area=GE")]
    assert flags == [True] * 4 + [False] * 8
    assert "Extrapolated: hotter than" in service.api.get("/alerts").text
    assert "are an extrapolation" in service.api.get("/heat").text


def test_after_a_restore_the_receiver_in_the_manual_holds_the_right_warnings(
    service, receiver, monkeypatch
):
    monkeypatch.setenv("WEBHOOK_SECRET", service.subscribe(receiver.url)["secret"])
    page, example = (Path(__file__).parents[3] / "docs" / "webhooks.md").read_text(), {}
    exec(page.split("```python")[1].split("```")[0], example)
    subscriber, identifiers = TestClient(example["app"]), []

    def warnings():
        count = len(receiver.requests)
        service.deliver()
        for request in receiver.requests[count:]:
            subscriber.post("/hook", content=request.body, headers=request.headers)
            history = service.api.get(f"/v1/alerts/{request.json['data']['id']}").json()["history"]
            identifiers.append(history[-1]["identifier"])
        held = example["alerts"].values()
        return {a["area"]: a["level"] for a in held if a["status"] in ("issued", "updated")}

    service.forecast(3, ZH=[25, *COOL], VD=[28, 28, 28, *COOL])
    assert warnings() == {"ZH": 2, "VD": 4}
    live = sqlite3.connect(service.database.url.database)
    with closing(live), closing(sqlite3.connect(":memory:")) as backup:
        live.backup(backup)
        service.wait(days=1)
        service.forecast(2, ZH=[25, 25, 25], BE=[26, *COOL], VD=COOL)
        assert warnings() == {"ZH": 3, "BE": 2}
        service.wait(days=1)
        service.forecast(1, ZH=COOL, BE=COOL)
        assert warnings() == {}
        backup.backup(live)
    service.wait(hours=1)
    # ZH gets a revision, and GE an id, that the subscriber has had before. VD is as in the backup.
    changes = service.forecast(1, ZH=[28, 28, 28], GE=[28, 28, 28], VD=[28, 28, 28])
    assert {(a.area, a.id, a.revision) for a in changes} == {("ZH", 2, 2), ("GE", 3, 1)}
    assert warnings() == {"ZH": 4, "GE": 4}
    resend_open_alerts(service.database)
    assert warnings() == {"ZH": 4, "GE": 4, "VD": 4}
    assert len(set(identifiers)) == len(identifiers)
