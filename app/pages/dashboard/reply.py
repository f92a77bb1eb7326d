"""From a request to a page's context, and from its blocks to the reply."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse

from app.inputs.releases import is_simulated
from app.language.translator import LANGUAGES, preferred_language
from app.pages.client import ApiClient, address
from app.pages.context import Context
from app.pages.dashboard.controls import Controls
from app.pages.html import render

_POLICY = (
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'"
)


def own_path(request: Request) -> str:
    """Return the path below the service's root, without the leading slash."""
    return request.scope["path"].removeprefix(request.scope.get("root_path", ""))[1:]


def context_of(request: Request, local_app: FastAPI) -> Context:
    """The language is that of `?lang=`, or else the browser's."""
    given = request.query_params
    query = {name: ",".join(filter(None, given.getlist(name))) for name in given}
    # A URL turns the plus of `65+` into a space.
    query["age"] = query.get("age", "").lstrip().replace(" ", "+")
    asked = query.pop("lang", "").lower()
    preferred = preferred_language(request.headers.get("accept-language", ""))
    language = next((code for code in LANGUAGES if code == asked), preferred)
    context = Context(ApiClient(local_app), language, {k: v for k, v in query.items() if v})
    context.root = "../" * own_path(request).count("/")
    context.lang = None if language == preferred == "en" else language
    return context


def has_simulated_data(context: Context) -> bool:
    with context.database.read() as db:
        return bool(is_simulated(db))


def reply(
    context: Context, path: str, menu: Mapping[str, str], template: str, **values: Any
) -> HTMLResponse:
    """`path` is this page's, and `menu` holds the untranslated titles by path."""
    say = context.say
    pages = {say(title): context.link(page) for page, title in menu.items()}
    languages = {
        code: address(context.root + path or "./", **{**context.query, "lang": code})
        for code in LANGUAGES
    }
    values |= {"root": context.root, "lang": context.lang, "linked": True}
    values["controls"] = Controls(context, values["blocks"])
    html = render(template, say, pages=pages, languages=languages, **values)
    headers = {
        "Content-Security-Policy": _POLICY,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "private, no-cache",
        "Vary": "Accept-Language",
    }
    if context.refresh_seconds:
        headers["Refresh"] = str(context.refresh_seconds)
    return HTMLResponse(html, context.status, headers)
