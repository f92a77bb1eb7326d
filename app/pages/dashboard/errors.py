"""Show an error as a page where a browser asked for a page. The API's errors stay JSON."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from fastapi import FastAPI, Request, Response

from app.language.translator import translatable
from app.pages.blocks import Block, Links, Notice, Text
from app.pages.dashboard.reply import context_of, own_path, reply

_TITLES = {
    401: translatable("This page needs a key"),
    403: translatable("This is not allowed"),
    404: translatable("There is no such page"),
}
_KEPT_HEADERS = ("WWW-Authenticate", "Retry-After", "Allow")


def show_errors_as_pages(
    app: FastAPI, local_app: Callable[[], FastAPI], menu: Mapping[str, str]
) -> None:
    def as_page(request: Request, problem: Response) -> Response:
        context = context_of(request, local_app())
        say, context.status = context.say, problem.status_code
        cause: Block = Notice(say.stored(json.loads(bytes(problem.body))["detail"]))
        if context.status == 404:
            cause = Text(say("Check the address for a typing mistake."))
        elif context.status == 401:
            text = say("Load the page again, and give any user name, with a key as the password.")
            scope = "write" if "--scope write" in bytes(problem.body).decode() else "read"
            cause = Notice(text, f"excesswatch keys create NAME --scope {scope}", "plain")
        blocks = [cause, Links({say("Go to the overview"): context.link("")})]
        title = say(_TITLES.get(context.status) or translatable("This page cannot be shown"))
        page = reply(
            context, "", menu, "dashboard.html", blocks=blocks, title=title, simulated=False
        )
        page.headers.update({h: problem.headers[h] for h in _KEPT_HEADERS if h in problem.headers})
        return page

    def wrapped(handler: Any) -> Any:
        async def handle(request: Request, error: Exception) -> Response:
            problem: Response = await handler(request, error)
            wants_page = "text/html" in request.headers.get("accept", "")
            is_api = own_path(request).startswith("v1/")
            return as_page(request, problem) if wants_page and not is_api else problem

        return handle

    for kind, handler in app.exception_handlers.items():
        if handler.__module__ == "app.http.problems":
            app.exception_handlers[kind] = wrapped(handler)
