"""Lease due deliveries to a sender, record each attempt, and schedule the retries.

A lease reserves a delivery for a limited time. If its sender dies, the lease runs out and the same
message is sent again.
"""

import random
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache, partial
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection, LargeBinary, Row, and_, func, insert, select, update

from app import clock
from app.alerts.events import reword_unsent_closings
from app.alerts.outbox import PENDING, REPORT, TEST, is_due, lock_outbox, resume
from app.alerts.sending import Message, ReceiverReply
from app.alerts.webhooks import Format
from app.results.reports import Language
from app.store.tables.alerts import attempts, deliveries, webhooks

PER_RECEIVER = 4  # Requests in flight to one receiver; a chat or a mailbox gets one at a time.
_MAILS_AT_ONCE = 3  # All go through one server, and some allow no more connections than this.
_SLOW_LEASE = timedelta(minutes=5)  # For the steps of SMTP, or to make an area's report first.
# Earlier versions queued a chat's finished message, which cannot be part of a digest.
_ALERT_EVENT = b'{"type":"alert.'
_MINUTE, _HOUR = 60, 3600
WAITS_SECONDS = (
    *(5, 10, 30),
    *(n * _MINUTE for n in (1, 2, 5, 10, 30)),
    *(n * _HOUR for n in (1, 2, 4, 6, 8, 8, 8, 12, 12, 12)),
)
"""Waits between attempts. They span three days, so a fault on Friday can be mended on Monday."""
_JITTER = 0.1
_DISABLED_AFTER = timedelta(days=3)
_OUTAGE_GAP = timedelta(days=2)
"""Failures further apart than this may be two short outages. Retries come sooner."""
_UNFINISHED = "no result: it is on its way, or its sender was stopped"


@dataclass(frozen=True)
class Lease:
    """One message to send. It is one delivery, or a digest of several."""

    message: Message
    attempts: Mapping[str, int]
    """The number of this attempt, by the message id of each delivery."""
    events: Sequence[bytes]
    format: Format
    language: Language | None
    unsubscribe_token: str | None = field(repr=False)


def lease_due(db: Connection, slots: int, spare: int, duration: timedelta) -> list[Lease]:
    """Lease up to `slots` messages that are due, each for `duration` or longer.

    At most `spare` of them go to receivers that already have a request in flight, so that slow
    receivers cannot take every slot.
    """
    lock_outbox(db)
    now = clock.now()
    lapsed = update(deliveries).where(PENDING, deliveries.c.expires_at <= now)
    db.execute(lapsed.values(status="expired"))
    in_flight = select(webhooks.c.id, webhooks.c.format).join_from(deliveries, webhooks)
    sending = db.execute(in_flight.where(deliveries.c.leased_until > now)).all()
    busy = Counter(row.id for row in sending)
    mails = len({row.id for row in sending if row.format == "mail"})
    leases: list[Lease] = []
    for row in _queue_heads(db, now):
        is_mail, is_extra = row.format == "mail", busy[row.webhook_id] > 0
        is_full = busy[row.webhook_id] >= (PER_RECEIVER if row.format == "json" else 1)
        is_full |= is_mail and mails >= _MAILS_AT_ONCE
        if len(leases) < slots and not is_full and (spare > 0 or not is_extra):
            busy[row.webhook_id] += 1
            spare -= is_extra
            mails += is_mail
            is_slow = is_mail or (row.lang and row.type == REPORT)
            leases.append(_lease(db, row, now, _SLOW_LEASE if is_slow else duration))
    return leases


def _lease(db: Connection, head: Row[Any], now: datetime, duration: timedelta) -> Lease:
    """Lease a delivery. A digest takes along all alert events that wait for the same subscriber.

    An evaluation queues its events in one transaction, so they make one digest.
    """
    chosen = deliveries.c.message_id == head.message_id
    if head.digest and head.body.startswith(_ALERT_EVENT):
        start = func.substr(deliveries.c.body, 1, len(_ALERT_EVENT), type_=LargeBinary)
        chosen = and_(deliveries.c.webhook_id == head.webhook_id, PENDING, start == _ALERT_EVENT)
    take = update(deliveries).where(chosen)
    take = take.values(leased_until=now + duration, attempts=deliveries.c.attempts + 1)
    rows = db.execute(take.returning(*deliveries.c["message_id", "attempts", "body"])).all()
    numbers = {row.message_id: row.attempts for row in rows}
    log = [{"message_id": id, "number": number} for id, number in numbers.items()]
    db.execute(insert(attempts).values(at=now, error=_UNFINISHED), log)
    # A digest keeps its id for as long as it holds the same events.
    digest_id = f"msg_{sha256(' '.join(sorted(numbers)).encode()).hexdigest()[:32]}"
    overlaps = head.old_secret_until is not None and head.old_secret_until > now
    secrets = [head.secret, head.old_secret] if overlaps else [head.secret]
    message = Message(digest_id if rows[1:] else head.message_id, head.url, secrets, head.body)
    events = [row.body for row in rows]
    return Lease(message, numbers, events, head.format, head.lang, head.unsubscribe_token)


def _queue_heads(db: Connection, now: datetime) -> list[Row[Any]]:
    """Return each receiver's oldest due deliveries; everyone's first comes before any second."""
    place = func.row_number().over(
        partition_by=deliveries.c.webhook_id, order_by=(deliveries.c.due_at, deliveries.c.id)
    )
    queue = select(deliveries.c.id, place.label("place")).join_from(deliveries, webhooks)
    heads = queue.where(is_due(now)).subquery()
    query = select(
        *deliveries.c["message_id", "webhook_id", "body", "type"],
        *webhooks.c["url", "format", "secret", "old_secret", "old_secret_until"],
        *webhooks.c["lang", "digest", "unsubscribe_token"],
    ).select_from(deliveries.join(webhooks).join(heads, heads.c.id == deliveries.c.id))
    query = query.where(heads.c.place <= PER_RECEIVER).order_by(heads.c.place, deliveries.c.due_at)
    return list(db.execute(query))


def record(db: Connection, lease: Lease, reply: ReceiverReply) -> None:
    """Log an attempt's outcome, schedule a retry, and pause, disable or enable the webhook."""
    lock_outbox(db)
    # Drawn once, so that the events of a digest fall due together again.
    wait_after = cache(partial(next_wait, reply=reply))
    for message_id in lease.attempts:
        _record(db, lease, message_id, reply, wait_after)


def _record(
    db: Connection,
    lease: Lease,
    message_id: str,
    reply: ReceiverReply,
    wait_after: Callable[[int], timedelta | None],
) -> None:
    this, number = deliveries.c.message_id == message_id, lease.attempts[message_id]
    state = webhooks.c["url", "paused_until", "disabled_at", "failing_since", "failed_at"]
    query = select(deliveries, *state, webhooks.c.delivered_at).join_from(deliveries, webhooks)
    if (row := db.execute(query.where(this)).first()) is None:
        return
    if row.url != lease.message.url:
        reply = ReceiverReply(error="the webhook's address was changed during this attempt")
        wait_after = partial(next_wait, reply=reply)
    attempt = (attempts.c.message_id == message_id, attempts.c.number == number)
    db.execute(update(attempts).where(*attempt).values(status=reply.status, error=reply.error))
    # After a lease has run out, another sender may hold the row.
    now, is_mine = clock.now(), row.attempts == number
    delivery: dict[str, Any] = {"leased_until": None} if is_mine else {}
    if reply.is_success:
        delivery["status"] = "delivered"
    # An event that a digest took along before it was due does not use up one of its retries.
    elif is_mine and row.status == "pending" and row.due_at <= now:
        wait = wait_after(row.failures + 1)
        delivery["failures"] = row.failures + 1
        delivery |= {"due_at": now + wait} if wait else {"status": "failed"}
    if delivery:
        db.execute(update(deliveries).where(this).values(delivery))
    if reply.is_success:
        webhook: dict[str, Any] = {"delivered_at": now, "failing_since": None}
    else:
        webhook = _after_failure(row, reply, delivery.get("status") == "failed", now)
    db.execute(update(webhooks).where(webhooks.c.id == row.webhook_id).values(webhook))
    if reply.is_success and row.type == TEST and row.disabled_at:
        resume(db, row.webhook_id)
        reword_unsent_closings(db)


def _after_failure(
    row: Row[Any], reply: ReceiverReply, is_given_up: bool, now: datetime
) -> dict[str, Any]:
    """Return what a failed attempt changes in its webhook.

    An outage is timed over all of the webhook's events, since one that is superseded or expires
    never uses up its own retries.
    """
    goes_on = row.failing_since and now - row.failed_at <= _OUTAGE_GAP
    since = row.failing_since if goes_on else now
    webhook: dict[str, Any] = {"failing_since": since, "failed_at": now}
    none_arrived = row.delivered_at is None or row.delivered_at < row.created_at
    if reply.is_gone or now - since >= _DISABLED_AFTER or (is_given_up and none_arrived):
        webhook["disabled_at"] = row.disabled_at or now
        webhook["disabled_reason"] = "gone" if reply.is_gone else "unreachable"
    if reply.pause and not reply.is_gone:
        webhook["paused_until"] = max(now + reply.pause, row.paused_until or now)
    return webhook


def next_wait(failures: int, reply: ReceiverReply) -> timedelta | None:
    """Return the wait before the next attempt, or None to give up. `failures` includes this one."""
    if reply.is_gone or failures > len(WAITS_SECONDS):
        return None
    wait = timedelta(seconds=WAITS_SECONDS[failures - 1] * random.uniform(1, 1 + _JITTER))
    return max(wait, reply.retry_after or wait)
