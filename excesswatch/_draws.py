"""Read a run's NetCDF export into one xarray Dataset."""

import json
from io import BytesIO

import xarray as xr

from excesswatch._errors import warn
from excesswatch._results import warnings_of

_UNKNOWN = (
    "some cells have no count of deaths, and are NaN. Sum with skipna=False, "
    "or xarray takes them for 0."
)


def read_draws(netcdf: bytes) -> xr.Dataset:
    with xr.open_datatree(BytesIO(netcdf), engine="h5netcdf") as file:
        run, draws = json.loads(file.attrs["run"]), file["posterior"].to_dataset()
        if "excess" in draws:
            draws["expected"] = file["posterior_predictive/deaths"]
            draws["observed"] = file["observed_data/deaths"]
            # As in the tables, so that a sum of `expected` does not reach into the future.
            draws = draws.sel(date=slice(run["observed_to"]))
        draws = draws.squeeze("chain", drop=True).load() if "chain" in draws.dims else draws.load()
    warnings = warnings_of(run)
    # Only text, numbers and lists of them, so that `to_netcdf` works.
    draws.attrs = {"run": run["id"], "notes": run["notes"], "warnings": warnings}
    has_gaps = "observed" in draws and draws["observed"].isnull().any()
    warn([*warnings, _UNKNOWN] if has_gaps else warnings)
    return draws
