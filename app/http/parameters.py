"""What routes take: the shared query parameters, the database and the settings.

A route opens its own transaction: `with database.read() as db`.
"""

from typing import Annotated, Any, get_args, get_origin

from fastapi import Depends, Query, Request, params
from fastapi.dependencies.utils import get_flat_params

from app.errors import ParameterError
from app.registry import STUDIES
from app.results.filters import BY_WORDS, Filters, parse_ages, parse_by, parse_days, parse_sex
from app.settings import Settings
from app.store.database import Database
from models.strata import ALL

AreaQuery = Annotated[
    list[str] | None,
    Query(description="A code or a name at any level: see /v1/areas. Repeat it for a union."),
]
AgeQuery = Annotated[
    list[str] | None,
    Query(description="Whole bands of the data, like `0-64` or `65+`. Repeat it for a union."),
]
SexQuery = Annotated[str, Query(description="`F`, `M` or `all`.")]
FromQuery = Annotated[
    str | None,
    Query(alias="from", description="The first date or week, like `2022-07-18` or `2022-W29`."),
]
ToQuery = Annotated[
    str | None,
    Query(alias="to", description="The last date or week. By default, the last with deaths."),
]
ByQuery = Annotated[
    list[str] | None,
    Query(
        description=f"What to keep apart, separated by commas: {', '.join(BY_WORDS)}. "
        "Or `total`. By default `week`."
    ),
]
RunQuery = Annotated[
    str,
    Query(
        description=f"An id, or the newest run of a kind: {', '.join(STUDIES)}. "
        "`weekly` is the run that reaches the latest week."
    ),
]


async def _filters(
    area: AreaQuery = None,
    age: AgeQuery = None,
    sex: SexQuery = ALL,
    first: FromQuery = None,
    last: ToQuery = None,
    by: ByQuery = None,
) -> Filters:
    return Filters(
        areas=tuple(area or ()),
        ages=parse_ages(age or ()),
        sex=parse_sex(sex),
        first_day=None if first is None else parse_days("from", first)[0],
        last_day=None if last is None else parse_days("to", last)[1],
        by=parse_by(by or ["week"]),
    )


async def _ungrouped_filters(
    area: AreaQuery = None,
    age: AgeQuery = None,
    sex: SexQuery = ALL,
    first: FromQuery = None,
    last: ToQuery = None,
) -> Filters:
    return await _filters(area, age, sex, first, last)


SharedFilters = Annotated[Filters, Depends(_filters)]
UngroupedFilters = Annotated[Filters, Depends(_ungrouped_filters)]
"""For a route that takes no `by`."""


def _is_list(annotation: Any) -> bool:
    return get_origin(annotation) in (list, tuple) or any(map(_is_list, get_args(annotation)))


def accepted_parameters(request: Request) -> dict[str, bool]:
    """Return the query parameters of the request's route, and whether each may be repeated."""
    route, known = request.scope["route"], request.app.state.parameters
    if id(route) not in known:
        known[id(route)] = {
            field.alias: _is_list(field.field_info.annotation)
            for field in get_flat_params(route.dependant)
            if not isinstance(field.field_info, params.Path | params.Header | params.Cookie)
        }
    return known[id(route)]


async def refuse_stray_parameters(request: Request) -> None:
    """Refuse unknown and repeated parameters: ignoring one would silently give a wrong number."""
    accepted = accepted_parameters(request)
    for name in request.query_params:
        values = request.query_params.getlist(name)
        if name not in accepted:
            allowed = ", ".join(sorted(accepted)) or "none"
            raise ParameterError(name, f"unknown parameter; this route takes {allowed}")
        if len(values) > 1 and not accepted[name]:
            raise ParameterError(name, "given more than once; it takes one value")
        if any("\0" in value for value in values):
            raise ParameterError(name, "holds a NUL character")


async def _database(request: Request) -> Database:
    return request.app.state.database


async def _settings(request: Request) -> Settings:
    return request.app.state.settings


Store = Annotated[Database, Depends(_database)]
AppSettings = Annotated[Settings, Depends(_settings)]
