"""Export a run's joint draws as NetCDF, in the layout of an ArviZ InferenceData.

The file is written a slice at a time, so that a run need not fit in memory.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.errors import ParameterError, UserError
from app.geography.profile import home
from app.geography.tree import LEVELS
from app.registry import STUDIES
from app.results.run import Run
from app.results.storage import has_excess, load_tally

Axes = Mapping[str, Sequence[Any] | NDArray[Any]]
Progress = Callable[[str, int, int], None]


class Group:
    """A group of an InferenceData. A run's draws are independent, and so make one chain."""

    def __init__(self, file: h5netcdf.File, name: str, attributes: Mapping[str, Any]) -> None:
        self._group = file.groups[name] if name in file.groups else file.create_group(name)
        self._group.attrs.update(attributes)

    def _add_axis(self, name: str, labels: NDArray[Any]) -> None:
        self._group.dimensions[name] = len(labels)
        if labels.dtype.kind == "M":
            axis = self._group.create_variable(name, (name,), data=labels.astype(np.int64))
            axis.attrs["units"] = "days since 1970-01-01"
        elif labels.dtype.kind == "U":
            self._group.create_variable(name, (name,), h5py.string_dtype())[:] = labels.tolist()
        else:
            self._group.create_variable(name, (name,), data=labels)

    def variable(self, name: str, description: str, axes: Axes, draws: int | None = None) -> Any:
        """Return it empty. It is quick to fill an area, and up to a year, at a time."""
        axes = {**({"chain": [0], "draw": range(draws)} if draws else {}), **axes}
        for axis, labels in axes.items():
            if axis not in self._group.dimensions:
                self._add_axis(axis, np.asarray(labels))
        most = {"area": 1, "date": 13}
        variable = self._group.create_variable(
            name,
            tuple(axes),
            np.float32,
            fillvalue=np.nan,
            chunks=tuple(min(len(labels), most.get(a, len(labels))) for a, labels in axes.items()),
            compression="gzip",
            compression_opts=1,
            shuffle=True,
        )
        variable.attrs["long_name"] = description
        return variable


def export_run(
    db: Connection,
    run: Run,
    path: Path,
    level: str | None,
    progress: Progress | None = None,
    most_cells: int | None = None,
) -> None:
    """The file appears whole or not at all. `level` sums the run's areas up.

    `most_cells` limits the periods × areas × ages × sexes.
    """
    if not run.detail.has_draws:
        raise UserError(
            f"the draws of run {run.detail.id} are no longer kept: export `weekly`, or run it again"
        )
    areas = _areas(run, level or run.detail.level)
    grid = run.frame.grid
    cells = len(grid.periods.starts[run.frame.covered]) * len(areas) * len(grid.strata)
    if most_cells and cells > most_cells and has_excess(db, run):
        cause = f"{cells:,} cells are over the {most_cells:,} of one reply"
        raise ParameterError("level", f"{cause}; choose a coarser level, or `excesswatch export`")
    about = {
        "inference_library": "excesswatch",
        "inference_library_version": run.detail.version,
        "created_at": run.detail.created_at.isoformat(),
        "simulated": int(run.detail.simulated),
        "run": run.detail.model_dump_json(by_alias=True),
    }
    unfinished = path.parent / f".{uuid4().hex}.nc"
    try:
        unfinished.touch()
        with h5netcdf.File(unfinished, "w") as file:
            file.attrs.update(about)
            posterior = Group(file, "posterior", about)
            if has_excess(db, run):
                others = (Group(file, n, about) for n in ("posterior_predictive", "observed_data"))
                _write_deaths(db, run, areas, progress, posterior, *others)
            if write_own := STUDIES[run.detail.kind].part("app", "export", "write_draws"):
                write_own(db, run, areas, posterior)
        unfinished.replace(path)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}; choose another --out") from None
    finally:
        if unfinished.exists():
            unfinished.unlink()


def _areas(run: Run, level: str) -> list[str]:
    frame = run.frame
    with suppress(ValueError):
        if areas := [n for n in frame.nodes if frame.geography.level(n) == home().level(level)]:
            return sorted(areas)
    allowed = home().levels[: LEVELS.index(frame.level) + 1]
    raise ParameterError("level", f"{level!r} is not allowed; use {', '.join(allowed)}")


def _write_deaths(
    db: Connection,
    run: Run,
    areas: list[str],
    progress: Progress | None,
    posterior: Group,
    predictive: Group,
    data: Group,
) -> None:
    frame, load = run.frame, partial(load_tally, db, run)
    periods, strata = frame.grid.periods, frame.grid.strata
    years = periods.years[frame.covered]
    axes: Axes = {
        "date": periods.starts[frame.covered],
        "area": areas,
        "age": run.detail.ages,
        "sex": run.detail.sexes,
    }
    draws = load(areas[0], int(years[0]))["expected"].shape[-1]
    excess = posterior.variable("excess", "projected minus expected deaths", axes, draws)
    expected = predictive.variable("deaths", "expected deaths", axes, draws)
    observed = data.variable("deaths", "deaths registered so far", axes)
    for a, area in enumerate(areas):
        for year in np.unique(years).tolist():
            part = slice(*np.searchsorted(years, [year, year + 1]).tolist())
            tally = load(area, year)
            seen, late, counts = (
                np.moveaxis(np.atleast_3d(tally[name]), -1, 0)
                .astype(np.float32)
                .reshape(-1, part.stop - part.start, len(strata.ages), len(strata.sexes))
                for name in ("observed", "late", "expected")
            )
            observed[part, a], expected[0, :, part, a] = seen[0], counts
            excess[0, :, part, a] = seen + late - counts
        if progress:
            progress("areas", a + 1, len(areas))
