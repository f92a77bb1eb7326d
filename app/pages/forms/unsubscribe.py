"""The page behind a mail's link to unsubscribe. The token in the link stands in for a key.

Opening it only asks, since mail filters follow links. Any POST acts, as RFC 8058 has it.
"""

from starlette.datastructures import FormData

from app.alerts.webhooks import MAILTO, delete_webhook, find_by_token
from app.pages.blocks import Block, Notice, PostForm, Text
from app.pages.context import Context


def page(context: Context) -> list[Block]:
    with context.database.read() as db:
        found = find_by_token(db, context.query.get("token", ""))
    if found is None:
        return _unknown(context)
    say, address = context.say, found.shown_url.removeprefix(MAILTO)
    question = say("End this subscription of {address}?", address=address)
    return [Text(question), PostForm({"unsubscribe": say("Unsubscribe")})]


def act(context: Context, _form: FormData) -> list[Block]:
    with context.database.write() as db:
        if (found := find_by_token(db, context.query.get("token", ""))) is None:
            return _unknown(context)
        delete_webhook(db, found.id)
    address = found.shown_url.removeprefix(MAILTO)
    done = context.say("This subscription of {address} has ended.", address=address)
    return [Notice(done, tone="plain")]


def _unknown(context: Context) -> list[Block]:
    context.status = 404
    return [Notice(context.say("This subscription has already ended, or the link is incomplete."))]
