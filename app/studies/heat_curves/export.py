"""The heat study's draws in an export: each area's curve, and its heat deaths by summer."""

import numpy as np
from sqlalchemy import Connection

from app.results.export import Group
from app.results.run import Run
from app.studies.heat_curves.queries import load_heat


def write_draws(db: Connection, run: Run, areas: list[str], posterior: Group) -> None:
    heat = load_heat(db, run)
    assert heat is not None
    summers = np.unique(heat.frame.grid.periods.years[heat.periods])
    count, draws = heat.curve(areas[:1]).coefficients.shape
    coefficients = posterior.variable(
        "coefficients",
        f"of the heat curve: {heat.spline}",
        {"area": areas, "coefficient": range(count)},
        draws,
    )
    deaths = posterior.variable(
        "heat_deaths", "deaths due to heat", {"area": areas, "year": summers}, draws
    )
    for a, area in enumerate(areas):
        coefficients[0, :, a] = heat.curve([area]).coefficients.T
        deaths[0, :, a] = heat.heat_deaths([area], heat.summers).T
