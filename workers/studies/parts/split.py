"""Add the parts of the excess to a finished weekly run."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np
from sqlalchemy import Connection

from app.inputs.snapshot import Snapshot
from app.inputs.stored_tables import HISTORY_DELAY_DAYS
from app.parts.queries import PARTS, SHARED_OUT, PartLayout, save_parts
from app.results.findings import FinishedRun
from app.results.frame import Frame
from app.results.prepare import Spool
from app.results.run import Run
from app.results.tally import Tally
from app.studies.attribution.queries import load_attribution, newest_study
from app.studies.attribution.results import Attribution
from app.studies.weekly.options import RunOptions
from app.wording import listed
from models.baseline.ensemble import Ensemble
from models.parts.departure import relative_parts
from workers.loading.inputs import RunInputs
from workers.studies.parts.bands import DRAWS, Band, match_bands
from workers.studies.parts.covid import CovidPart, covid_part
from workers.studies.parts.influenza import add_influenza
from workers.studies.parts.inputs import PartInputs, part_inputs
from workers.studies.parts.temperature import add_temperature

_SHARED_OUT_NOTE = (
    "COVID-19 deaths that are not known by age or sex are shared out like the expected deaths. "
    "That is rough, and no interval allows for it."
)


def with_parts(
    run: FinishedRun,
    snapshot: Snapshot,
    inputs: RunInputs,
    ensembles: Mapping[int, Ensemble],
    options: RunOptions,
) -> FinishedRun:
    """Split the run's excess, with the newest attribution study that could have been known."""
    # A study takes only counts that have settled.
    settled_by = snapshot.as_of and snapshot.as_of - timedelta(HISTORY_DELAY_DAYS)
    with snapshot.database.read() as db:
        found = newest_study(db, settled_by)
        study = load_attribution(db, found) if found else None
        layout, spool, notes = PartLayout([], _reasons(found, study)), Spool(), []
        if study or snapshot.layouts("covid_deaths"):
            given = part_inputs(run, snapshot, inputs, ensembles, options)
            bands = match_bands(given.grid.strata, study.ages if study else ())
            covid = covid_part(given, study, bands)
            if found and study:
                notes += _study_notes(found, bands, given)
                notes += add_temperature(given, study, bands)
                notes += add_influenza(given, study, bands, covid.mean, options.seed)
            notes += covid.notes
            band_of = {stratum: b for b, band in enumerate(bands) for stratum in band.strata}
            layout = replace(layout, bands=[band_of[stratum] for stratum in sorted(band_of)])
            if covid.is_shared_out:
                layout.reasons[SHARED_OUT] = _SHARED_OUT_NOTE
                notes.append(_SHARED_OUT_NOTE)
            _sum_up(run.frame, given, bands, covid, spool)

    def save(db: Connection, run_id: int) -> None:
        if run.save_results:
            run.save_results(db, run_id)
        save_parts(db, run_id, layout, spool)

    record = replace(run.record, notes=[*run.record.notes, *notes])
    return replace(run, record=record, save_results=save)


def _reasons(found: Run | None, study: Attribution | None) -> dict[str, str]:
    weather = influenza = (
        "Heat, cold and influenza need a study that was known at the time of the run: "
        "`excesswatch study attribution`, then `excesswatch run`."
    )
    if found and study:
        name, ages = f"attribution study {found.detail.id}", listed(map(str, study.ages))
        weather = (
            f"Heat and cold need the temperature of the last three weeks, and an area and age "
            f"({ages}) that {name} covers."
        )
        influenza = f"There is no influenza part, as {name} had no influenza data."
        if study.indicator:
            influenza = (
                f"Influenza needs the activity of the last three weeks, outside a shock period, "
                f"and an age ({ages}) that {name} covers."
            )
    covid = "COVID-19 needs reported COVID-19 deaths for these periods and areas."
    return dict(zip(PARTS, (weather, weather, influenza, covid), strict=True))


def _study_notes(found: Run, bands: list[Band], given: PartInputs) -> list[str]:
    number, years, each = found.detail.id, found.detail.options["years"], given.grid.strata.each
    notes = [f"The parts of the excess use attribution study {number}, of {years}."]
    if lacking := sorted({each[s].age for band in bands if not band.ages for s in band.strata}):
        ages = listed(map(str, lacking))
        notes.append(f"That study does not cover the ages {ages}, so their excess is unexplained.")
    return notes


def _sum_up(
    frame: Frame, given: PartInputs, bands: list[Band], covid: CovidPart, spool: Spool
) -> None:
    """Spool each area's parts, and each larger area's as soon as all its areas are in."""
    lineages = {area: frame.geography.lineage(area) for area in frame.grid.areas}
    totals: dict[str, Tally] = {}
    waiting, years = frame.nodes.copy(), np.unique(frame.grid.periods.years).tolist()
    for position, area in sorted(enumerate(lineages), key=lambda one: lineages[one[1]][::-1]):
        own = _area_parts(given, bands, covid, position)
        for node in lineages[area]:
            totals[node] = {name: totals.get(node, {}).get(name, 0) + own[name] for name in own}
            waiting[node] -= 1
            if not waiting[node]:
                total = totals.pop(node)
                total["deviations"] = total["deviations"].astype(np.float16)
                for year in years:
                    spool.add(node, year, {n: v[frame.periods_of(year)] for n, v in total.items()})


def _area_parts(given: PartInputs, bands: list[Band], covid: CovidPart, area: int) -> Tally:
    expected = given.expected[:, area]
    mean = np.empty((*expected.shape, len(PARTS)))
    mean[..., -1] = covid.mean[:, area]
    deviations = np.zeros((len(expected), len(bands), len(PARTS), DRAWS), dtype=np.float32)
    for b, band in enumerate(bands):
        departures = np.full((len(expected), len(PARTS) - 1, DRAWS), np.nan)
        if area in band.temperature:
            departures[:, :2] = band.temperature[area].draws()
        if area in band.influenza:
            departures[:, 2] = band.influenza[area].draws()
        relative, own = relative_parts(departures), expected[:, band.strata]
        centre = relative.mean(axis=-1)
        mean[:, band.strata, :-1] = own[..., None] * centre[:, None]
        deviations[:, b, :-1] = own.sum(axis=1)[:, None, None] * (relative - centre[..., None])
        deviations[:, b, -1] = np.outer(mean[:, band.strata, -1].sum(axis=1), covid.relative[b] - 1)
    return {
        "mean": np.nan_to_num(mean),
        "known": np.isfinite(mean).astype(np.int32),
        "deviations": np.nan_to_num(deviations, copy=False),
    }
