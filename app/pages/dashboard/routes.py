"""The dashboard's routes. Its pages run no script, and load nothing from another host."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from sqlalchemy.exc import DBAPIError
from starlette.datastructures import FormData

from app.errors import NotFoundError, ParameterError
from app.http.access import ANYONE, GUARDED, NEVER_PUBLIC, OWN_FORM
from app.jobs.job import notify_nobody
from app.language.translator import translatable
from app.pages.blocks import Block, Notice, walk
from app.pages.client import RefusalError
from app.pages.context import Context, area_path
from app.pages.dashboard.api_reference import routes_by_tag
from app.pages.dashboard.controls import Controls
from app.pages.dashboard.errors import show_errors_as_pages
from app.pages.dashboard.reply import context_of, has_simulated_data, reply
from app.pages.forms import job, subscriptions, unsubscribe, upload
from app.pages.sections import service
from app.pages.sections.accuracy import accuracy_page
from app.pages.sections.alerts import alerts_page
from app.pages.sections.area import area_page
from app.pages.sections.explorer import explorer_page
from app.pages.sections.heat import heat_page
from app.pages.sections.overview import overview_page
from app.pages.sections.pandemic import pandemic_page

_MOST_FIELDS = 100


class _Page(NamedTuple):
    title: str
    build: Callable[[Context], list[Block]]
    is_private: bool = False
    """It always needs a key, and is left out of the menu."""
    act: Callable[[Context, FormData], str | list[Block]] | None = None
    """Takes the page's forms. It returns the address to go on to, or blocks to show only once."""
    needs_key: bool = True
    """False for a page whose address holds a token of its own."""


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
    "upload": _Page(translatable("Upload and run"), upload.page, True, upload.act),
    "job": _Page(translatable("Job"), job.page, True, job.act),
    "subscriptions": _Page(
        translatable("Subscriptions"), subscriptions.page, True, subscriptions.act
    ),
    "unsubscribe": _Page(
        translatable("Unsubscribe"), unsubscribe.page, True, unsubscribe.act, needs_key=False
    ),
}
_MENU = {path: page.title for path, page in PAGES.items() if not page.is_private} | {"docs": "API"}


def add_pages(app: FastAPI, make_local_app: Callable[[], FastAPI]) -> None:
    """Add the dashboard. A page checks the key once, then reads from a local app without keys."""

    @cache
    def local_app() -> FastAPI:
        local = make_local_app()
        local.state.notify = getattr(app.state, "notify", notify_nobody)
        return local

    def add(path: str, page: _Page) -> None:
        def show(request: Request) -> Response:
            context = context_of(request, local_app())
            return _page_reply(context, path, page, page.build(context))

        async def take(request: Request) -> Response:
            async with request.form(max_files=1, max_fields=_MOST_FIELDS) as form:
                context = context_of(request, local_app())
                return await run_in_threadpool(_act, context, path, page, form)

        guard = OWN_FORM if page.act else NEVER_PUBLIC if page.is_private else GUARDED
        guard = guard if page.needs_key else ANYONE
        route = partial(app.add_api_route, dependencies=[guard], include_in_schema=False)
        route(f"/{path}", show, methods=["GET", "HEAD"])
        if page.act:
            route(f"/{path}", take, methods=["POST"])

    for path, page in PAGES.items():
        add(path, page)

    @app.api_route(
        "/areas/{name}", methods=["GET", "HEAD"], dependencies=[GUARDED], include_in_schema=False
    )
    def area(request: Request, name: str) -> Response:
        context = context_of(request, local_app())
        try:
            code = context.resolve(name)
        except ParameterError as error:
            raise NotFoundError(error.cause) from None
        page = _Page(context.name(code), partial(area_page, code=code))
        return _page_reply(context, area_path(code), page, page.build(context))

    @app.get("/docs", include_in_schema=False)
    def docs(request: Request) -> HTMLResponse:
        context, document, simulated = context_of(request, local_app()), app.openapi(), False
        # The reference must open even when the database is down.
        with suppress(DBAPIError):
            simulated = has_simulated_data(context)
        values = {"info": document["info"], "tags": routes_by_tag(document), "blocks": []}
        return reply(
            context, "docs", _MENU, "docs.html", title="API", simulated=simulated, **values
        )

    @app.get("/swagger", include_in_schema=False)
    def swagger() -> RedirectResponse:
        return RedirectResponse("docs", 301)

    app.mount("/static", StaticFiles(packages=[("app.pages", "static")]))
    show_errors_as_pages(app, local_app, _MENU)


def _act(context: Context, path: str, page: _Page, form: FormData) -> Response:
    """If the API refuses, show the page again, with the reason and with what was typed."""
    assert page.act
    try:
        outcome = page.act(context, form)
    except RefusalError as error:
        say = context.say
        context.typed = {name: text for name, text in form.items() if isinstance(text, str)}
        reason = Notice(say("This was not done: {reason}", reason=say.stored(str(error))))
        outcome = [reason, *page.build(context)]
        context.status, context.refresh_seconds = error.status, None
    if isinstance(outcome, str):
        return RedirectResponse(outcome, 303)
    return _page_reply(context, path, page, outcome)


def _page_reply(context: Context, path: str, page: _Page, blocks: list[Block]) -> Response:
    title, simulated = context.say.given(page.title), has_simulated_data(context)
    if chart := context.query.get("download"):
        if context.status != 200:
            reasons = (block.text for block in walk(blocks) if isinstance(block, Notice))
            raise RefusalError(" ".join(reasons), context.status)
        return Controls(context, blocks).file(chart, simulated)
    return reply(
        context, path, _MENU, "dashboard.html", blocks=blocks, title=title, simulated=simulated
    )
