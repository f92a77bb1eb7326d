"""What a CSV holds, for its file name and its last columns: a file outlives its URL."""

from fastapi import Request

from app.http.parameters import accepted_parameters
from app.results.rows import Row
from app.results.run import RunInfo
from app.wording import slug
from models.strata import ALL, AgeBand

_PAGING = ("format", "limit", "offset")
_SHOWN_BY_ROWS = ("by", "from", "to")
_PEOPLE = ("area", "age", "sex")
_MAX_NAME = 150


def _asked(request: Request, run: RunInfo | None) -> dict[str, str]:
    """Return the request's parameters, area first, and the id of the run that answered."""
    given = request.query_params
    # A URL turns the plus of `65+` into a space.
    asked = {
        name: ",".join(v.lstrip().replace(" ", "+") if name == "age" else v for v in values)
        for name in (*_PEOPLE, *given)
        if (values := given.getlist(name)) and name not in _PAGING
    }
    return asked | ({"run": str(run.id)} if run else {})


def columns(request: Request, run: RunInfo | None) -> Row:
    """Return the value of each filter. An area, age or sex that is not chosen is all there is."""
    whole = dict.fromkeys(_PEOPLE, ALL)
    if run:
        youngest, oldest = AgeBand.parse(run.ages[0]), AgeBand.parse(run.ages[-1])
        whole["age"] = str(AgeBand(youngest.start, oldest.stop))
        whole["sex"] = run.sexes[0] if len(run.sexes) == 1 else ALL
    accepted = accepted_parameters(request)
    labels = {name: value for name, value in whole.items() if name in accepted}
    return labels | {n: v for n, v in _asked(request, run).items() if n not in _SHOWN_BY_ROWS}


def file_name(request: Request, run: RunInfo | None) -> str:
    """Return a name like `excess_area-AT13_age-65plus_by-year_run-12`, without its ending."""
    route = request.url.path.rpartition("/v1/")[2]
    parts = [route, *(f"{name} {value}" for name, value in _asked(request, run).items())]
    return "_".join(map(slug, parts))[:_MAX_NAME]
