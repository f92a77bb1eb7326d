"""Routes that manage subscriptions by webhook, chat and mail, and show what was sent to each."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Annotated

import httpx
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from sqlalchemy import Connection

from app.alerts import outbox
from app.alerts import webhooks as store
from app.alerts.addresses import is_mail, parse_mailto, parse_url, resolve, shown_url, usual_format
from app.alerts.events import announce_alerts, announce_test, reword_unsent_closings
from app.alerts.queries import lock_alerts
from app.alerts.settings import AlertSettings
from app.alerts.webhooks import Format, Interests, Webhook
from app.api.alerts import Id, rows_for
from app.api.webhook_bodies import (
    CreatedWebhook,
    Delivery,
    DeliveryStatus,
    NewWebhook,
    Rotation,
    WebhookEdit,
    WebhookRow,
)
from app.errors import ParameterError
from app.http.access import NEVER_PUBLIC
from app.http.parameters import Store
from app.http.tables import AS_CSV, Paging, Table
from app.inputs.areas import load_geography
from app.jobs.job import NewJob, notify_nobody
from app.jobs.queries import add_job
from app.results.reports import Language
from app.results.selection import resolve_areas
from app.store.database import Database

router = APIRouter(tags=["Webhooks"], dependencies=[NEVER_PUBLIC])
_LOOKUP_SECONDS = 5
_MOST_REPORTS = 50

_MessageId = Annotated[str, Path(pattern=r"^\w{1,64}$", description="A delivery's `id`.")]


def _row(webhook: Webhook) -> WebhookRow:
    own = {name: value for name, value in vars(webhook).items() if name in WebhookRow.model_fields}
    return WebhookRow(url=webhook.shown_url, **own, **vars(webhook.interests))


def _checked_url(text: str) -> httpx.URL:
    if is_mail(text):
        return httpx.URL(parse_mailto(text))
    url = parse_url(text)
    # A name that does not resolve yet is accepted: every delivery checks the address again.
    with suppress(OSError):
        resolve(url, AlertSettings().webhook_allow_private, _LOOKUP_SECONDS)
    return url


def _style(
    url: httpx.URL, format: Format, interests: Interests, lang: Language | None, digest: bool | None
) -> tuple[Language | None, bool]:
    """Return `lang` and `digest` with their defaults. Refuse what does not fit together."""
    if (format == "mail") != (url.scheme == "mailto"):
        raise ParameterError("format", "`mail` goes with a mail address, and no other format does")
    if format == "json" and digest:
        raise ParameterError("digest", "only for mail, Slack and Teams; JSON events come singly")
    if format == "json":
        return None, False
    digest = format == "mail" if digest is None else digest
    lang = lang or ("en" if digest or format == "mail" else None)
    if lang and "report" in interests.kind and len(interests.area) > _MOST_REPORTS:
        raise ParameterError("area", f"each gets a report, so name at most {_MOST_REPORTS}")
    return lang, digest


def _area_codes(db: Connection, areas: list[str]) -> list[str]:
    return list(dict.fromkeys(resolve_areas(areas, load_geography(db))))


@contextmanager
def _subscribing(request: Request, database: Database) -> Iterator[Connection]:
    """A transaction that ends by queueing the open alerts that a subscriber now wants."""
    with database.write() as db:
        lock_alerts(db)
        outbox.lock_outbox(db)
        yield db
        announce_alerts(db)
        # The subscriber may have a heat rule of their own, which has not been applied yet.
        ref = add_job(db, NewJob("evaluate"))
    getattr(request.app.state, "notify", notify_nobody)([ref] if ref else [])


@router.post("/v1/webhooks", status_code=201)
def create_webhook(
    request: Request, response: Response, database: Store, new: NewWebhook
) -> CreatedWebhook:
    """Subscribe. The alerts that are open now are sent at once."""
    url = _checked_url(new.url)
    format = new.format or usual_format(url) or "json"
    with _subscribing(request, database) as db:
        new.area = _area_codes(db, new.area)
        style = _style(url, format, new, new.lang, new.digest)
        id, secret = store.add_webhook(db, str(url), shown_url(url, format), format, new, *style)
        webhook = store.find_webhook(db, id)
    response.headers.update({"Location": f"/v1/webhooks/{id}", "Cache-Control": "no-store"})
    return CreatedWebhook(secret=secret, **vars(_row(webhook)))


@router.get("/v1/webhooks", response_model=Table[WebhookRow], responses=AS_CSV)
def list_webhooks(database: Store, page: Paging) -> Response:
    """Every subscription, without its secret."""
    with database.read() as db:
        return page.reply(WebhookRow, list(map(_row, store.list_webhooks(db))))


@router.get("/v1/webhooks/{id}")
def get_webhook(database: Store, id: Id) -> WebhookRow:
    """One subscription, without its secret."""
    with database.read() as db:
        return _row(store.find_webhook(db, id))


@router.patch("/v1/webhooks/{id}")
def edit_webhook(request: Request, database: Store, id: Id, edit: WebhookEdit) -> WebhookRow:
    """Change the fields that are given; null restores a default. The secret and the log stay.

    Open alerts that the new filters let through are sent at once. A new `url` enables the webhook,
    and is sent all open alerts.
    """
    changes = edit.model_dump(exclude_unset=True)
    url = _checked_url(changes.pop("url") or "") if "url" in changes else None
    with _subscribing(request, database) as db:
        old = store.find_webhook(db, id)
        old_url = httpx.URL(old.shown_url)
        usual = usual_format(url or old_url)
        kept = old.format if usual == usual_format(old_url) else None
        format = changes.pop("format", kept) or usual or "json"
        lang = changes.pop("lang", old.lang)
        digest = changes.pop("digest", old.digest if format == old.format else None)
        if changes.get("area"):
            changes["area"] = _area_codes(db, changes["area"])
        try:
            interests = old.interests.edited(changes)
        except ValidationError as error:
            faults = [{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors()]
            raise RequestValidationError(faults) from None
        # The listing may come to hide more of an unchanged address, but never less.
        shown = shown_url(url or old_url, format) if url or format != "json" else old.shown_url
        lang, digest = _style(url or old_url, format, interests, lang, digest)
        edited = replace(old, shown_url=shown, format=format, interests=interests)
        store.edit_webhook(db, replace(edited, lang=lang, digest=digest))
        if url:
            store.move_webhook(db, id, str(url))
        return _row(store.find_webhook(db, id))


@router.delete("/v1/webhooks/{id}", status_code=204)
def delete_webhook(database: Store, id: Id) -> None:
    """Unsubscribe. Its log, and what was still to be sent, go too."""
    with database.write() as db:
        store.delete_webhook(db, id)


@router.post("/v1/webhooks/{id}/test", status_code=202)
def test_webhook(database: Store, id: Id) -> Delivery:
    """Queue a test event. If it arrives, a disabled webhook is enabled again."""
    with database.write() as db:
        message_id = announce_test(db, id)
        return Delivery(**outbox.list_deliveries(db, id, message_id=message_id)[0])


@router.post("/v1/webhooks/{id}/rotate")
def rotate_webhook_secret(response: Response, database: Store, id: Id) -> Rotation:
    """Make a new secret. The old one signs too for 24 hours."""
    with database.write() as db:
        secret, until = store.rotate_secret(db, id)
    response.headers["Cache-Control"] = "no-store"
    return Rotation(secret=secret, old_secret_until=until)


@router.get("/v1/webhooks/{id}/deliveries", response_model=Table[Delivery], responses=AS_CSV)
def list_deliveries(
    database: Store,
    id: Id,
    page: Paging,
    status: Annotated[DeliveryStatus | None, Query(description="By default all.")] = None,
) -> Response:
    """Every event for this webhook with its attempts, the newest first."""
    with database.read() as db:
        read = partial(outbox.list_deliveries, db, store.find_webhook(db, id).id, status=status)
        rows = rows_for(page, lambda *part: [Delivery(**row).model_dump() for row in read(*part)])
    return page.reply(Delivery, rows)


@router.post("/v1/webhooks/{id}/deliveries/{delivery}/redeliver", status_code=202)
def redeliver(database: Store, id: Id, delivery: _MessageId) -> Delivery:
    """Send an event again, with the same id. One that is out of date is refused."""
    with database.write() as db:
        outbox.redeliver(db, id, delivery)
        reword_unsent_closings(db)
        return Delivery(**outbox.list_deliveries(db, id, message_id=delivery)[0])
