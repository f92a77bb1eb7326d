"""Apply an attribution study's curves to a weekly run's temperatures."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from app.inputs.temperature import area_temperature
from app.studies.attribution.results import Attribution
from app.wording import listed
from models.arrays import Floats
from models.attribution.basis import LAG_DAYS
from models.attribution.curve import Curve
from models.periods import Periods
from workers.studies.parts.bands import DRAWS, Band, Term
from workers.studies.parts.inputs import PartInputs

# A record by less than this is no reason to doubt a curve.
_MARGIN_C = 1.0


def add_temperature(given: PartInputs, study: Attribution, bands: list[Band]) -> list[str]:
    """Give each band its heat and cold terms, and return notes.

    An area that was not studied takes the curve and the temperature of the nearest that holds it.
    """
    grid, studied = given.grid, study.frame.grid
    lineages = map(given.snapshot.geography.lineage, grid.areas)
    places = [next((up for up in own if up in study.frame.nodes), None) for own in lineages]
    distinct = sorted(set(filter(None, places)))
    # With the study's years in the span, the temperature is on the scale of its curves.
    first = min(grid.periods.first, studied.periods.first) - timedelta(LAG_DAYS)
    is_daily = study.curve(studied.areas[0], study.ages[0]).step_days == 1
    steps = Periods.spanning("day" if is_daily else "week", first, grid.periods.last_day)
    temp_c = area_temperature(given.snapshot, steps, distinct, grid.footprint).values
    if temp_c is None:
        return []
    beyond, is_target = set(), steps.touching(given.target.first, given.target.last_day)
    for band in (band for band in bands if band.ages):
        terms = {}
        for place, own_c in zip(distinct, temp_c.T, strict=True):
            curve = study.mean_curve(study.areas_in(place), band.ages).thinned(DRAWS)
            design = given.usual.departure(_cross_basis(curve, own_c, steps, grid.periods))
            design[given.expects_weather] *= 0
            terms[place] = Term(design.reshape(len(design), 2, -1), curve.coefficients)
            seen_c = np.clip(own_c, *curve.basis.climate_c[[0, -1]])
            if (np.abs(own_c - seen_c)[is_target & ~np.isnan(own_c)] > _MARGIN_C).any():
                beyond.add(place)
        band.temperature = {area: terms[place] for area, place in enumerate(places) if place}
    pairs = zip(grid.areas, places, strict=True)
    return _notes(given, [area for area, place in pairs if place not in (area, None)], beyond)


def _cross_basis(curve: Curve, temp_c: Floats, steps: Periods, periods: Periods) -> Floats:
    """Return each period's mean cross-basis of heat, then of cold: (period, 2 * coefficient)."""
    unit = replace(curve, coefficients=np.eye(len(curve.coefficients)))
    by_step = np.hstack(unit.log_risks(temp_c))
    starts = (periods.daily() if steps.days < periods.days else periods).starts
    rows = by_step[steps.index(starts) - curve.lags]
    return rows.reshape(len(periods), -1, rows.shape[1]).mean(axis=1)


def _notes(given: PartInputs, borrowing: list[str], beyond: set[str]) -> list[str]:
    if given.expects_weather.all():
        return [
            "Expected deaths already follow the observed weather, so the heat and cold parts are 0."
        ]
    notes = []
    if borrowing:
        notes.append(f"Heat and cold in {listed(borrowing)} use the curve of a larger area.")
    if beyond:
        notes.append(
            f"It was hotter or colder in {listed(sorted(beyond))} than ever in the attribution "
            "study, so the curves are extrapolated."
        )
    return notes
