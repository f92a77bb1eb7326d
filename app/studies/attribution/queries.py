"""Save and load the results of an attribution study."""

from collections.abc import Mapping
from datetime import date
from functools import cache

from sqlalchemy import Connection, select

from app.errors import ParameterError
from app.results.run import Run
from app.results.runs import furthest_run
from app.results.tally import Tally, decode
from app.store.database import bulk_insert
from app.store.tables.attribution import attribution_draws
from app.studies.attribution.results import Attribution, Key


def save_attribution(db: Connection, run_id: int, blobs: Mapping[Key, bytes]) -> None:
    rows = ((run_id, *key, blob) for key, blob in blobs.items())
    bulk_insert(db, attribution_draws, attribution_draws.c.keys(), rows)


def newest_study(db: Connection, as_of: date | None = None) -> Run | None:
    """Return the study that reaches furthest; `as_of` admits none whose deaths end later."""
    return furthest_run(db, "attribution", as_of)


def load_attribution(db: Connection, run: Run) -> Attribution:
    """Return a study's results. Arrays are read on demand, so keep `db` open."""
    detail = run.detail
    if detail.kind != "attribution":
        cause = f"run {detail.id} is not an attribution study"
        raise ParameterError("run", f"{cause}; use `attribution`")

    @cache
    def load(key: Key) -> Tally:
        query = select(attribution_draws.c.blob).filter_by(run_id=detail.id, **key._asdict())
        return decode(db.execute(query).scalar_one())

    return Attribution(run.frame, load, detail.options["indicator"], detail.options["periods"])
