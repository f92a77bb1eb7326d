"""The page that lists and adds subscriptions, and with `?id=` edits, tests and removes one."""

from collections.abc import Mapping
from typing import Any, Literal

import httpx
from starlette.datastructures import FormData

from app.alerts.addresses import lacking_for_mail, usual_format
from app.alerts.alert import DEFAULT_KINDS
from app.alerts.webhooks import MAILTO
from app.geography.profile import home
from app.language.translator import LANGUAGES, translatable
from app.pages.blocks import (
    Block,
    Cell,
    FormField,
    Links,
    Notice,
    PostForm,
    Section,
    TableBlock,
    Text,
)
from app.pages.client import RefusalError
from app.pages.context import Context, refusal
from app.results.rows import Row

_MOST_NAMED, _MOST_DELIVERIES = 4, 20
_KINDS = {
    "heat": translatable("Heat"),
    "excess": translatable("More deaths than expected"),
    "report": translatable("Weekly report"),
    "feed": translatable("Faults of feeds and runs"),
    "service": translatable("Faults of other jobs"),
}
_FORMATS = {"slack": "Slack", "teams": "Teams", "json": "JSON"}
_EVENTS = {
    "alert": translatable("Alert"),
    "report": translatable("Weekly report"),
    "webhook": translatable("Test"),
}
_STATUSES = {
    "pending": translatable("Waiting to be sent"),
    "delivered": translatable("Delivered"),
    "failed": translatable("Not delivered"),
    "superseded": translatable("Replaced by a newer message"),
    "expired": translatable("Out of date, and not sent"),
}


def page(context: Context) -> list[Block]:
    if "id" not in context.query:
        return _listing(context)
    try:
        return _editing(context, context.api.send("GET", _route(context)))
    except RefusalError as error:
        return [refusal(context, error), _back(context)]


def _route(context: Context) -> str:
    number = context.query.get("id", "")
    if not (number.isascii() and number.isdecimal()):
        raise RefusalError(context.say("There is no such subscription."), 404)
    return f"webhooks/{number}"


def _back(context: Context) -> Links:
    return Links({context.say("All subscriptions"): context.link("subscriptions")})


def _listing(context: Context) -> list[Block]:
    say, rows = context.say, context.api.table("webhooks").rows
    listed = _table(context, rows) if rows else Text(say("There is no subscription yet."))
    adding: list[Block] = [Text(say("Alerts that are open now are sent at once."))]
    if lacking := lacking_for_mail():
        adding.append(Notice(say.stored(lacking)))
    usual = {"lang": say.language, "level": "2"}
    usual |= dict.fromkeys((*DEFAULT_KINDS, "report"), "true")
    adding.append(_form(context, {"add": say("Subscribe")}, context.typed or usual))
    return [listed, Section(say("Add a subscription"), adding)]


def _table(context: Context, rows: list[Row]) -> TableBlock:
    say = context.say

    def cells(row: Row) -> list[Cell]:
        how = [_FORMATS.get(row["format"]) or say("E-mail")]
        how += [LANGUAGES.get(row["lang"], ""), say("Digest") if row["digest"] else ""]
        link = context.link("subscriptions", id=row["id"])
        areas = say.list(list(map(context.name, row["area"])), _MOST_NAMED) or say("All areas")
        state = Cell(say("Active"))
        if row["disabled_at"]:
            state = Cell(say("Disabled"), say("Send a test to enable it"), "high")
        return [
            Cell(row["url"].removeprefix(MAILTO), " · ".join(filter(None, how)), href=link),
            Cell(areas, ", ".join(say(_KINDS[kind]) for kind in row["kind"])),
            state,
        ]

    columns = [say("Address"), say("Concerns"), say("State")]
    return TableBlock("", columns, list(map(cells, rows)), text_columns=3)


def _editing(context: Context, row: Row) -> list[Block]:
    say, usual = context.say, usual_format(httpx.URL(row["url"])) or "json"
    stored = {
        "area": ", ".join(row["area"]),
        "lang": row["lang"] or "",
        "format": "" if row["format"] == usual else row["format"],
        "digest": "" if row["digest"] == (usual == "mail") else str(row["digest"]).lower(),
        "levels": "true" if home().heat.rule in row["rule"] and row["rule"][1:] else "",
        "learned": "true" if "learned" in row["rule"] else "",
        **dict.fromkeys(row["kind"], "true"),
        **{name: str(row[name] or "") for name in ("level", "temp_c", "duration_days")},
    }
    form = _form(context, {"save": say("Save")}, context.typed or stored)
    actions = PostForm({"test": say("Send a test"), "remove": say("Remove")})
    blocks: list[Block] = [_table(context, [row]), actions, Section(say("Change it"), [form])]
    if sent := context.api.table(f"webhooks/{row['id']}/deliveries", _MOST_DELIVERIES).rows:
        blocks.append(Section(say("Latest messages"), [_deliveries(context, sent)]))
    return [*blocks, _back(context)]


def _deliveries(context: Context, rows: list[Row]) -> TableBlock:
    say = context.say

    def cells(row: Row) -> list[Cell]:
        last = row["attempts"][-1] if row["attempts"] and row["status"] != "delivered" else None
        cause = say.stored(last["error"] or f"HTTP {last['status']}") if last else ""
        return [
            Cell(say.moment(row["created_at"])),
            Cell(say(_EVENTS[row["type"].partition(".")[0]])),
            Cell(say(_STATUSES[row["status"]]), cause),
        ]

    columns = [say("Time"), say("Message"), say("State")]
    return TableBlock("", columns, list(map(cells, rows)), text_columns=3)


def _form(context: Context, buttons: Mapping[str, str], values: Mapping[str, str]) -> PostForm:
    say, is_new = context.say, "add" in buttons

    def field(
        name: str,
        label: str,
        options: Mapping[str, str] | None = None,
        hint: str = "",
        type: Literal["text", "checkbox"] = "text",
    ) -> FormField:
        value = values.get(name, "")
        return FormField(name, label, value, options, hint, type, is_new and name == "url")

    address = say("E-mail address or webhook URL") if is_new else say("New address (optional)")
    levels = {str(level): say("Level {level}", level=level) for level in (2, 3, 4)}
    digests = {"": say("Only for e-mail"), "true": say("Yes"), "false": say("No")}
    languages = {"": say("Not chosen"), **{str(code): name for code, name in LANGUAGES.items()}}
    formats = {"": say("As the address suggests"), **_FORMATS}
    fields = [
        field("url", address, hint="office@example.org" if is_new else ""),
        field("area", say("Areas, with commas between"), hint=say("All areas")),
        field("lang", say("Language"), languages),
        field("level", say("Heat from"), levels),
        field("digest", say("Digest"), digests),
        *(field(kind, say(label), type="checkbox") for kind, label in _KINDS.items()),
    ]
    folded = [
        field("format", say("Format"), formats),
        field("temp_c", say("Own threshold, in °C")),
        field("duration_days", say("Days in a row")),
        field("learned", say("Heat above the study’s threshold"), type="checkbox"),
        field("levels", say("The heat levels too, beside such a threshold"), type="checkbox"),
    ]
    return PostForm(buttons, fields, folded)


def act(context: Context, form: FormData) -> str | list[Block]:
    say, send, action = context.say, context.api.send, form.get("action")
    body = _body(form)
    if action in ("add", "save") and not body["kind"]:
        raise RefusalError(say("Tick at least one kind of message."), 422)
    if action == "add":
        made = send("POST", "webhooks", json={k: v for k, v in body.items() if v is not None})
        if made["format"] == "json":
            text = say("Keep this secret, which verifies the signatures. It is shown only now:")
            return [Notice(text, made["secret"]), _table(context, [made]), _back(context)]
    elif action == "remove":
        send("DELETE", _route(context))
    elif action == "save":
        send("PATCH", _route(context), json=body)
    elif action == "test":
        send("POST", f"{_route(context)}/test")
        return context.link("subscriptions", id=context.query["id"])
    return context.link("subscriptions")


def _body(form: FormData) -> dict[str, Any]:
    """Return the API's fields. An empty one is None, which stands for its default."""
    given = {name: text.strip() for name, text in form.items() if isinstance(text, str)}
    texts = ("area", "lang", "level", "digest", "format", "temp_c", "duration_days")
    body: dict[str, Any] = {name: given.get(name) or None for name in texts}
    rules = {"levels": home().heat.rule, "learned": "learned"}
    body["rule"] = [rule for name, rule in rules.items() if name in given]
    body["kind"] = [kind for kind in _KINDS if kind in given]
    return body | ({"url": given["url"]} if given.get("url") else {})
