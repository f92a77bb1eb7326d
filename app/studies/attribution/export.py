"""The attribution study's draws in an export: each curve, and attributable deaths by year."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.results.export import Group
from app.results.run import Run
from app.studies.attribution.queries import load_attribution

_DESCRIPTIONS = {
    "heat_deaths": "deaths due to heat",
    "cold_deaths": "deaths due to cold",
    "influenza_deaths": "deaths due to influenza, in the weeks with known activity",
    "covid_related_deaths": "deaths that went with the reported COVID-19 deaths",
}
_PERCENTILES = np.arange(1.0, 100)


def write_draws(db: Connection, run: Run, areas: list[str], posterior: Group) -> None:
    study, of_period = load_attribution(db, run), run.frame.grid.periods.years
    years = np.unique(of_period)
    axes: dict[str, Any] = {"area": areas, "age": run.detail.ages}
    groups = [np.flatnonzero(of_period == year).tolist() for year in years]
    draws = study.curve(areas[0], study.ages[0]).coefficients.shape[1]
    about = "over all lags, against the minimum mortality temperature"
    risk = posterior.variable("relative_risk", about, {**axes, "percentile": _PERCENTILES}, draws)
    deaths = {}
    for a, area in enumerate(areas):
        for s, age in enumerate(study.ages):
            curve = study.curve(area, age)
            risk[0, :, a, s] = np.exp(curve.log_risk(curve.basis.temperature(_PERCENTILES))).T
            found = study.deaths(study.areas_in(area), [age], groups)
            for name in (name for name in _DESCRIPTIONS if name in found):
                if name not in deaths:
                    by_year = {**axes, "year": years}
                    deaths[name] = posterior.variable(name, _DESCRIPTIONS[name], by_year, draws)
                counted = found["with_activity" if name == "influenza_deaths" else "known_cells"]
                deaths[name][0, :, a, s] = np.where(counted > 0, found[name], np.nan).T
