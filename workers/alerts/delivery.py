"""Send what is due in the outbox. Any number of processes may do so at once."""

import logging
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from datetime import timedelta

from app.alerts.dispatch import Lease, lease_due, record
from app.alerts.sending import ReceiverReply
from app.alerts.settings import AlertSettings
from app.settings import Settings
from app.store.database import Database
from workers.alerts.messages import Sender

_SLOTS = 128
"""Requests in flight. Half are reserved for idle receivers, so slow ones cannot take them all."""
_LEASE_TIMEOUTS = 3
_POLL_SECONDS = 1
_CHAT_SPACING_SECONDS = 1
_MAX_JOB_SECONDS = 240
"""After this long no further request is started; the next job sends what is left."""
_log = logging.getLogger(__name__)


@dataclass
class DeliveryCounts:
    delivered: int = 0
    failed: int = 0
    """Failed attempts, most of which will be retried."""


def deliver_due(database: Database, settings: Settings) -> DeliveryCounts:
    """Send until nothing is due or in flight. Later retries wait for the next call."""
    sender = Sender(database, settings)
    duration = timedelta(seconds=_LEASE_TIMEOUTS * AlertSettings().webhook_timeout_seconds)
    stop, sent = time.monotonic() + _MAX_JOB_SECONDS, DeliveryCounts()
    in_flight: dict[Future[ReceiverReply], Lease] = {}
    done: set[Future[ReceiverReply]] = set()
    with ThreadPoolExecutor(_SLOTS) as threads:
        while True:
            with database.write() as db:
                for future in done:
                    reply = future.result()
                    record(db, in_flight.pop(future), reply)
                    sent.delivered += reply.is_success
                    sent.failed += not reply.is_success
                free = _SLOTS - len(in_flight) if time.monotonic() < stop else 0
                leases = lease_due(db, free, free - _SLOTS // 2, duration)
            in_flight |= {threads.submit(_attempt, lease, sender): lease for lease in leases}
            if not in_flight:
                return sent
            done, _ = wait(in_flight, _POLL_SECONDS, FIRST_COMPLETED)


def _attempt(lease: Lease, sender: Sender) -> ReceiverReply:
    try:
        reply = sender.send(lease)
    except Exception as error:
        # One message must not stop the rest. The error's text might hold the URL.
        _log.error("Sending %s failed with %s", lease.message.id, type(error).__name__)
        return ReceiverReply(error=f"excesswatch failed to send it ({type(error).__name__})")
    if lease.format in ("slack", "teams"):
        time.sleep(_CHAT_SPACING_SECONDS)
    return reply
