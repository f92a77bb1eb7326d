"""/v1/runs: the list of published runs, and the record of each."""

import pathlib
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from app.http.access import NEVER_PUBLIC
from app.http.parameters import Store
from app.http.tables import AS_CSV, Paging, Table
from app.inputs.releases import is_simulated
from app.options import LevelName
from app.registry import Kind
from app.results import runs as store
from app.results.rows import LazyRows, Row
from app.results.run import RunDetail, RunInfo

router = APIRouter(tags=["Runs"])
_Name = Annotated[str, Path(description="An id, or a kind like `weekly`.")]
_NETCDF = "application/x-netcdf"
_MOST_CELLS = 250_000  # With a thousand draws of two variables, 2 GB in the caller's memory.


@router.get("/v1/runs", response_model=Table[RunInfo], responses=AS_CSV)
def list_runs(
    database: Store,
    page: Paging,
    kind: Annotated[Kind | None, Query(description="Only the runs of this kind.")] = None,
) -> Response:
    """Every run, newest first."""
    with database.read() as db:
        ids = store.list_runs(db, kind)

        def make(rows: range) -> list[Row]:
            return [store.find_run(db, ids[row]).info.model_dump(by_alias=True) for row in rows]

        return page.reply(RunInfo, LazyRows(len(ids), make), simulated=bool(is_simulated(db)))


@router.get("/v1/runs/{id}")
def get_run(database: Store, id: _Name) -> RunDetail:
    """One run, with its areas, its input releases and how its fits converged."""
    with database.read() as db:
        return store.find_run(db, id).detail


@router.get(
    "/v1/runs/{id}/draws",
    dependencies=[NEVER_PUBLIC],
    response_class=Response,
    responses={200: {"content": {_NETCDF: {"schema": {"type": "string", "format": "binary"}}}}},
)
def download_draws(
    database: Store,
    id: _Name,
    level: Annotated[
        LevelName | None, Query(description="Sum the run's areas up to a coarser level.")
    ] = None,
) -> Response:
    """A run's joint draws as NetCDF, as `excesswatch export` writes it. This always needs a key."""
    from app.results.export import export_run  # HDF5 is slow to load.

    with ExitStack() as cleanup, database.read() as db:
        run = store.find_run(db, id)
        prefix = "simulated-" if run.detail.simulated else ""
        folder = cleanup.enter_context(TemporaryDirectory())
        path = pathlib.Path(folder, f"{prefix}run-{run.detail.id}.nc")
        export_run(db, run, path, level, most_cells=_MOST_CELLS)
        once_sent = BackgroundTask(cleanup.pop_all().close)
    return FileResponse(path, filename=path.name, media_type=_NETCDF, background=once_sent)
