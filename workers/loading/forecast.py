"""Load the weather and the influenza that a forecast uses."""

import numpy as np

from app.inputs.snapshot import Snapshot
from app.inputs.temperature import area_temperature
from models.forecast.record import Series
from models.periods import Periods
from workers.loading.influenza import load_influenza
from workers.loading.inputs import RunInputs

# Daily temperature shows heat better, so it is used unless weekly means cover clearly more.
_NEARLY_AS_COMPLETE = 0.9


def forecast_covariates(
    snapshot: Snapshot, inputs: RunInputs, weeks: Periods
) -> tuple[Series | None, Series | None, str]:
    """Return temperature (measured, then forecast), influenza, and a note on its indicator."""
    grid = inputs.grid

    def temperature(periods: Periods) -> Series | None:
        found = area_temperature(snapshot, periods, grid.areas, grid.footprint, with_forecast=True)
        return None if found.values is None else Series(periods, found.values)

    temp_c = temperature(weeks.daily())
    if inputs.temperature is not None and grid.periods.grain == "week":
        weekly = np.isfinite(Series(grid.periods, inputs.temperature).on(weeks)).mean()
        if temp_c is None or np.isfinite(temp_c.values).mean() < _NEARLY_AS_COMPLETE * weekly:
            temp_c = temperature(weeks)
    if influenza := load_influenza(snapshot, weeks, grid.areas):
        return temp_c, Series(influenza.weeks, influenza.activity), influenza.note
    return temp_c, None, ""
