"""Turn alerts, reports and tests into webhook events, and queue them in the outbox.

An event is queued as JSON, in the transaction that caused it.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection

from app import clock
from app.alerts import outbox
from app.alerts.alert import AlertDetail, end_of
from app.alerts.all_clear import OpenAlerts, naming_open_alerts
from app.alerts.queries import find_alert, open_alerts
from app.alerts.webhooks import find_webhook, list_webhooks
from app.inputs.areas import load_geography
from app.inputs.releases import is_simulated

_TEST_LIFE = timedelta(hours=1)


def _body(type: str, at: datetime, data: dict[str, Any]) -> bytes:
    return to_json({"type": type, "timestamp": at, "data": data})


def announce_alerts(db: Connection, closed: Sequence[AlertDetail] = ()) -> None:
    """Queue the newest revision of the open alerts, and of `closed`, for all who still lack it.

    A subscriber who was sent one revision of an alert gets all later ones whatever their filters,
    and those of an alert that it is merged into.
    """
    outbox.lock_outbox(db)
    webhooks, geography, now = list_webhooks(db), load_geography(db), clock.now()
    alerts = [*closed, *reversed(open_alerts(db))]
    told = outbox.queued_revisions(db, [alert.id for alert in alerts])
    merged_into = {alert.id: alert.merged_into for alert in closed}
    following = {*told, *((merged_into.get(id), webhook_id) for id, webhook_id in told)}
    for alert in alerts:
        is_current = alert.is_open and (alert.expires_at is None or alert.expires_at > now)
        for webhook in webhooks:
            revision, received = told.get((alert.id, webhook.id), (0, False))
            is_due = revision < alert.revision and (
                (alert.id, webhook.id) in following
                or (
                    is_current
                    and not webhook.disabled_at
                    and webhook.interests.wants(alert, geography)
                )
            )
            if is_due:
                type = "alert.issued" if alert.is_open and not received else f"alert.{alert.status}"
                body = _body(type, alert.updated_at, alert.row())
                outbox.supersede(db, webhook.id, alert.id)
                outbox.enqueue(db, webhook.id, type, body, _send_until(alert, received), alert)
    reword_unsent_closings(db)


def _send_until(alert: AlertDetail, is_update: bool) -> datetime | None:
    """An update that shortens an alert is worth sending for as long as the old dates ran."""
    if not (is_update and alert.expires_at):
        return alert.expires_at
    return max(alert.expires_at, *(end_of(r.end or r.start) for r in alert.history))


def reword_unsent_closings(db: Connection) -> None:
    """Make each waiting event that closes an alert name the alerts that are open now.

    Otherwise an all-clear that was held up for days would arrive during the next heatwave. Only
    alerts under the subscriber's rules count, but at any level.
    """
    if not (unsent := outbox.unsent_closings(db)):
        return
    geography, webhooks = load_geography(db), {w.id: w for w in list_webhooks(db)}
    still_open = OpenAlerts(open_alerts(db), geography)
    closed = {id: find_alert(db, id) for id in {row.alert_id for row in unsent}}
    for row in unsent:
        alert, webhook = closed[row.alert_id], webhooks[row.webhook_id]
        at_any_level = webhook.interests.model_copy(update={"level": 2})
        others = [
            other
            for other in still_open.beside(alert)
            if at_any_level.wants(other, geography)
            or (other.rule, other.subject, other.area) == (alert.rule, alert.subject, alert.area)
        ]
        body = _body(row.type, alert.updated_at, naming_open_alerts(alert, others).row())
        if body != row.body:
            outbox.replace_body(db, row.message_id, body)


def announce_report(db: Connection, report_id: int, headline: str) -> None:
    """Queue an event for the subscribers to `report`, at most once per report.

    Those with a language get one for each of their areas.
    """
    data = {"id": report_id, "headline": headline, "simulated": bool(is_simulated(db))}
    outbox.lock_outbox(db)
    for webhook in list_webhooks(db):
        if "report" in webhook.interests.kind and not webhook.disabled_at:
            areas = webhook.interests.area if webhook.lang else []
            for area in areas or [""]:
                body = _body(outbox.REPORT, clock.now(), data | {"area": area} if area else data)
                once = f"report {report_id} {area}".strip()
                outbox.enqueue(db, webhook.id, outbox.REPORT, body, once=once)


def announce_test(db: Connection, webhook_id: int) -> str:
    """Queue a test event for one webhook, and return the id of its delivery."""
    outbox.lock_outbox(db)
    webhook, now = find_webhook(db, webhook_id), clock.now()
    data = {"webhook": webhook.id, "description": "This is a test. Nothing has happened."}
    body = _body(outbox.TEST, now, data)
    return outbox.enqueue(db, webhook.id, outbox.TEST, body, now + _TEST_LIFE)
