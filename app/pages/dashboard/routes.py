"""The dashboard's routes. Its pages run no script, and load nothing from another host."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from sqlalchemy.exc import DBAPIError

from app.http.access import GUARDED, NEVER_PUBLIC
from app.inputs.releases import is_simulated
from app.language.translator import LANGUAGES, translatable
from app.pages.blocks import Block
from app.pages.client import ApiClient, address
from app.pages.context import Context
from app.pages.dashboard.api_reference import routes_by_tag
from app.pages.html import render
from app.pages.sections import service
from app.pages.sections.accuracy import accuracy_page
from app.pages.sections.alerts import alerts_page
from app.pages.sections.explorer import explorer_page
from app.pages.sections.overview import heat_page, overview_page
from app.pages.sections.pandemic import pandemic_page
from app.results.reports import Language

_POLICY = (
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'"
)


class _Page(NamedTuple):
    title: str
    build: Callable[[Context], list[Block]]
    is_private: bool = False
    """It always needs a key, and is left out of the menu."""


PAGES = {
    "": _Page(translatable("Overview"), overview_page),
    "explorer": _Page(translatable("Explorer"), explorer_page),
    "heat": _Page(translatable("Heat"), heat_page),
    "alerts": _Page(translatable("Alerts"), alerts_page),
    "pandemic": _Page(translatable("Pandemic"), pandemic_page),
    "accuracy": _Page(translatable("Accuracy"), accuracy_page),
    "reports": _Page(translatable("Reports"), service.reports_page),
    "feeds": _Page(translatable("Data"), service.feeds_page),
    "jobs": _Page(translatable("Jobs"), service.jobs_page, is_private=True),
}


def add_pages(app: FastAPI, make_local_app: Callable[[], FastAPI]) -> None:
    """Add the dashboard. A page checks the key once, then reads from a local app without keys."""
    local_app = cache(make_local_app)

    def context_of(request: Request) -> Context:
        given = request.query_params
        query = {name: ",".join(filter(None, given.getlist(name))) for name in given}
        # A URL turns the plus of `65+` into a space.
        query["age"] = query.get("age", "").lstrip().replace(" ", "+")
        asked = query.pop("lang", "").lower()
        language: Language = next((code for code in LANGUAGES if code == asked), "en")
        return Context(ApiClient(local_app()), language, {k: v for k, v in query.items() if v})

    def add(path: str, page: _Page) -> None:
        def show(request: Request) -> HTMLResponse:
            context = context_of(request)
            blocks = page.build(context)
            title, simulated = context.say(page.title), _is_simulated(context)
            return _reply(
                context, path, "dashboard.html", blocks=blocks, title=title, simulated=simulated
            )

        guards = [GUARDED, NEVER_PUBLIC] if page.is_private else [GUARDED]
        app.add_api_route(
            f"/{path}", show, methods=["GET", "HEAD"], dependencies=guards, include_in_schema=False
        )

    for path, page in PAGES.items():
        add(path, page)

    @app.get("/docs", include_in_schema=False)
    def docs(request: Request) -> HTMLResponse:
        context, document, simulated = context_of(request), app.openapi(), False
        # The reference must open even when the database is down.
        with suppress(DBAPIError):
            simulated = _is_simulated(context)
        routes = {"info": document["info"], "tags": routes_by_tag(document)}
        return _reply(
            context, "docs", "docs.html", title="API", blocks=[], simulated=simulated, **routes
        )

    @app.get("/swagger", include_in_schema=False)
    def swagger() -> RedirectResponse:
        return RedirectResponse("docs", 301)

    app.mount("/static", StaticFiles(packages=[("app.pages", "static")]))


def _is_simulated(context: Context) -> bool:
    with context.database.read() as db:
        return bool(is_simulated(db))


def _reply(context: Context, path: str, template: str, **values: Any) -> HTMLResponse:
    say = context.say
    pages = {say(page.title): context.link(p) for p, page in PAGES.items() if not page.is_private}
    pages["API"] = context.link("docs")
    languages = {
        code: address(path or "./", **{**context.query, "lang": code}) for code in LANGUAGES
    }
    html = render(template, say, pages=pages, languages=languages, linked=True, **values)
    headers = {
        "Content-Security-Policy": _POLICY,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "private, no-cache",
    }
    return HTMLResponse(html, context.status, headers)
