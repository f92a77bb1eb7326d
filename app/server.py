"""Put the routes and the pages together into one FastAPI application."""

from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec

from fastapi import Depends, FastAPI
from fastapi.middleware.gzip import GZipMiddleware

from app.http.access import GUARDED
from app.http.cache import KeptReplies, SharedReads
from app.http.parameters import refuse_stray_parameters
from app.http.problems import PROBLEM_RESPONSES, answer_errors_as_problems
from app.registry import STUDIES
from app.settings import Settings
from app.store.database import Database

# The modules with a `router`, in the order that /docs shows them.
_ROUTERS = [
    "api.excess",
    "forecast.routes",
    "parts.routes",
    "api.validation",
    "api.runs",
    *(f"studies.{study.folder}.routes" for study in STUDIES.values()),
    "api.outlook",
    "api.alerts",
    "api.webhooks",
    "api.deaths",
    "api.temperature",
    "api.imports",
    "api.areas",
    "api.feeds",
    "api.jobs",
    "pages.report.routes",
]

_DESCRIPTION = """How many more people died than expected, for any weeks, areas, ages and sexes.

An estimate `x` is the posterior mean, so that parts add up; `x_lower` and `x_upper` bound its 95%
interval. Fractions are not percent. Every table is also CSV, with `format=csv`.
"""


def create_app(
    database: Database, settings: Settings, local: bool = False, only: str | None = None
) -> FastAPI:
    """`local` is for a caller in this process: it needs no key, and gets links without a host.

    With `only`, loading stops at the module that answers a GET of that path, which saves seconds.
    """
    app = FastAPI(
        title="excesswatch",
        version=version("excesswatch"),
        description=_DESCRIPTION,
        responses=PROBLEM_RESPONSES,
        generate_unique_id_function=lambda route: route.name,
        # FastAPI's own reference pages load scripts from other hosts; `add_pages` serves ours.
        docs_url=None,
        redoc_url=None,
    )
    app.state.database, app.state.settings, app.state.local = database, settings, local
    app.state.parameters = {}
    app.state.reads, app.state.replies = SharedReads(database), KeptReplies()
    # Pages and reports check the key once, then read from the whole API without one.
    is_whole = local and not only
    app.state.local_app = cache(lambda: app if is_whole else create_app(database, settings, True))
    if not local:
        app.add_middleware(GZipMiddleware, compresslevel=1)
    answer_errors_as_problems(app)
    for module in filter(find_spec, (f"app.{name}" for name in _ROUTERS)):
        router = import_module(module).router
        app.include_router(router, dependencies=[GUARDED, Depends(refuse_stray_parameters)])
        if only and any("GET" in r.methods and r.path_regex.match(only) for r in router.routes):
            return app

    from app.api import probes
    from app.pages.dashboard.routes import add_pages

    app.include_router(probes.router)
    add_pages(app, app.state.local_app)
    return app
