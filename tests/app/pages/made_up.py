"""A service with a run of every kind, drawn from known means and never fitted.

It is 10 August 2021. In the last week with deaths, 2021-W30, Geneva's old had 120 too many,
of which 90 are linked to heat and 12 to influenza.
"""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np

from app.forecast.queries import FinishedForecast
from app.geography.profile import load_profile
from app.inputs.cube import Grid
from app.parts.queries import PARTS, PartLayout, save_parts
from app.results.findings import AreaDraws, Score
from app.results.frame import Frame
from app.results.runs import find_run
from app.results.tally import encode
from app.studies.heat_curves.queries import PreparedHeat, save_heat
from app.studies.heat_curves.results import ModifierEffect, sum_up
from app.studies.pandemic.queries import Split, save_split
from app.studies.summer.queries import SummerWeather, WarningRule, WaveRisks, save_summer
from app.studies.weekly.queries import Monitor, MonitorSeries, save_monitor
from models.convergence import Mixing
from models.heat_curves.burden import Curve, count_days
from models.heat_curves.exposure import HeatSpline
from models.pandemic.effects import Decomposition
from models.periods import Periods, year_fraction
from models.strata import SEXES, Strata, bands_from_edges
from models.summer.heatwaves import percentiles_c
from models.summer.thresholds import WarningThreshold
from tests.app.results.made_up import Truth, covid_cube
from workers.ingest.importing import import_file

NOW = datetime(2021, 8, 10, 12, tzinfo=UTC)
STRATA = Strata(bands_from_edges([65]), SEXES)
GRID = Grid(Periods.of_years("week", 2020, 2021), ("ZH", "BE", "GE"), STRATA)
DRAWS = 200
INFLUENZA = b"""valueCategory,temporal,temporal_type,georegion,georegion_type,value
cases,2021-W01,iso_week,CH,country,800
cases,2021-W02,iso_week,CH,country,1234
"""


def deaths(grid=GRID, last="2021-W30", extra=120):
    """Deaths equal their mean but for `extra`; the last two weeks lack a tenth of theirs."""
    rng, known = np.random.default_rng(1), grid.periods.labels.index(last) + 1
    season = 1 + 0.15 * np.cos(2 * np.pi * year_fraction(grid.periods.middles))
    sizes = [80 if age.start >= 65 else 12 for age, _ in grid.strata.each]
    mean = np.rint(np.broadcast_to(np.outer(season, sizes)[:, None], grid.shape))
    observed, late = mean.copy(), np.zeros((*grid.shape, DRAWS), np.int32)
    observed[known - 1, -1, -1] += extra
    observed[known:] = np.nan
    pending = slice(known - 2, known)
    observed[pending] -= np.rint(mean[pending] / 10)
    late[pending] = rng.poisson(np.rint(mean[pending] / 10)[..., None], late[pending].shape)
    complete = np.zeros(grid.shape, bool)
    complete[: known - 2] = True
    expected = rng.poisson(mean[..., None], late.shape).astype(np.int32)
    return Truth(grid, observed, complete, mean, expected, late)


def import_forecast(database, **areas):
    """Each area's daily means, from today on."""
    rows = [
        f"{NOW.date() + timedelta(n)},{area},{temp_c}"
        for area, days in areas.items()
        for n, temp_c in enumerate(days)
    ]
    raw = "\n".join(["date,area,forecast_c", *rows]).encode()
    import_file(database, "forecast.csv", raw, simulated=True)


def publish_weekly(database):
    deaths(last="2021-W29", extra=0).publish(database, simulated=True)
    truth = deaths()
    scores = [
        Score("deaths", 2021, model, str(age), sex, weight, -0.4, 90.0, 0.94, 41.0)
        for model, weight in (("linear", 0.7), ("ar2", 0.3), ("stacking", None))
        for age, sex in STRATA.each
    ]
    run = truth.publish(
        database,
        simulated=True,
        scores=scores,
        options={"weighting": "stacking"},
        diagnostics={"fits": 16, "not_converged": 0},
    )
    by_age = (
        x.sum(axis=1).reshape(-1, 2, 2).sum(axis=2)
        for x in (truth.observed, truth.observed + truth.late.mean(axis=3), truth.mean)
    )
    with database.write() as db:
        save_monitor(db, run, Monitor(GRID.periods, {"CH": MonitorSeries(*by_age)}, ["CH"]))
        save_heat(db, run, _heat(truth))
        frame = find_run(db, run).frame
        layout = PartLayout([0, 0, 1, 1], dict.fromkeys(PARTS, "No data."))
        save_parts(db, run, layout, _parts(frame))
        _forecast(frame, truth).save(db, run)
    return run


def _parts(frame):
    mean = np.zeros((*GRID.shape, len(PARTS)))
    mean[GRID.periods.labels.index("2021-W30"), -1, -1] = 90, 0, 12, 0
    spread = np.linspace(-0.2, 0.2, DRAWS)
    for node in frame.nodes:
        inside = [node in frame.geography.lineage(area) for area in GRID.areas]
        total = mean[:, inside].sum(axis=1)
        for year in (2020, 2021):
            own = total[frame.periods_of(year)]
            known, deviations = np.full(own.shape, sum(inside)), own[:, 1::2, :, None] * spread
            yield node, year, encode({"mean": own, "known": known, "deviations": deviations})


def _forecast(frame, truth):
    """A third more deaths than expected, everywhere."""
    first, rng = GRID.periods.labels.index("2021-W31"), np.random.default_rng(6)
    mean, expected = truth.mean[first : first + 4], truth.expected[first : first + 4]
    died = rng.poisson(4 / 3 * mean[..., None], expected.shape)
    tallies = (
        {"deaths": died[:, a], "expected": expected[:, a], "expected_mean": mean[:, a]}
        for a in range(len(GRID.areas))
    )
    return FinishedForecast.of(frame, date(2021, 8, 2), False, tallies)


def _temperatures(summers):
    return np.random.default_rng(2).normal(20, 3.5, (summers, 98, len(GRID.areas)))


def _heat(truth):
    rng, temp_c = np.random.default_rng(3), _temperatures(2)
    spline = HeatSpline.over(temp_c)
    grid_c = np.linspace(10, 30, 41)
    log_risk = 0.002 * ((grid_c - 17) ** 2 - (spline.reference_c - 17) ** 2)
    middle = np.linalg.lstsq(spline.basis(grid_c), log_risk)[0][:, None]
    curves = [
        Curve(spline, middle + rng.normal(0, 0.02, (len(middle), DRAWS)), count_days(temp_c))
        for _ in GRID.areas
    ]
    died = truth.observed[GRID.periods.in_summer].sum(axis=2)
    exposure_c = temp_c.reshape(len(died), 7, -1).swapaxes(1, 2)
    frame = Frame(
        replace(GRID, strata=Strata()), load_profile("CH").geography, (), date(2021, 8, 1), True
    )
    return PreparedHeat.of(sum_up(frame, curves, exposure_c, died, np.full(died.shape, 1e6)))


def publish_everything(database):
    hot = [22, 24.6, 27, 28, 27.5, 25, 20]
    import_forecast(database, GE=hot, ZH=[20, 22, 25, 25.5, 23, 22, 19], BE=[19] * 7)
    run = publish_weekly(database)
    publish_heat_study(database)
    publish_summer_study(database)
    publish_pandemic_study(database)
    return run


def publish_heat_study(database):
    truth = deaths()
    run = truth.publish(database, kind="heat", simulated=True)
    green = ModifierEffect(
        modifier="green_space",
        category=None,
        reference=None,
        per=0.12,
        propagate=True,
        effect=-1.5,
        effect_lower=-2.9,
        effect_upper=-0.2,
        p_positive=0.01,
    )
    with database.write() as db:
        save_heat(db, run, _heat(truth), [green])


def publish_summer_study(database):
    truth, rng = deaths(), np.random.default_rng(4)
    summer = GRID.periods.summer_slice(2020)
    draws = [
        AreaDraws(area, *(x[summer, a] for x in (truth.mean, truth.expected, truth.late)))
        for a, area in enumerate(GRID.areas)
    ]
    temp_c = _temperatures(3)
    hot_days = (temp_c[-1] > 23).reshape(14, 7, -1).sum(axis=1)[..., None]
    run = truth.publish(
        database,
        kind="summer",
        grid=replace(GRID, periods=GRID.periods[summer]),
        observed=truth.observed[summer] + 6 * hot_days,
        complete=truth.complete[summer],
        draws=draws,
        summers_only=True,
        options={"temperature": True, "weather": "typical"},
        simulated=True,
    )
    heat_days, died = np.full((3, 3), 9.0), np.full((3, 3, len(STRATA)), 50.0)
    log_risk = rng.normal(0.1, 0.02, (3, len(STRATA), DRAWS))
    risks = WaveRisks(
        "all", False, STRATA, [2018, 2019, 2020], True, heat_days, died, log_risk, None
    )
    thresholds = [WarningThreshold(days, 26.3 - days / 2, 1, 1.1, 1.07, 1.13) for days in (3, 4, 5)]
    rule = WarningRule(
        age="65+", years=risks.years, risk=0.1, converged=True, thresholds=thresholds
    )
    with database.write() as db:
        save_summer(db, run, SummerWeather(2018, temp_c, percentiles_c(temp_c[:-1])), [risks], rule)


def publish_pandemic_study(database):
    """Its decomposition by phase did not converge."""
    truth, rng = deaths(last="2021-W52", extra=0), np.random.default_rng(5)
    truth.complete[:], truth.late[:] = True, 0
    covid = covid_cube(STRATA, 0, GRID)
    covid.values[40:55] = 20
    truth.observed += 1.4 * covid.values
    mixing = {"total": Mixing(1.004, 2345, 0, 4000), "phase": Mixing(1.2, 31, 77, 4000)}
    run = truth.publish(
        database,
        kind="pandemic",
        covid=[covid],
        simulated=True,
        options={"phases": ["2020-W01", "2020-W41"]},
        diagnostics={
            "fits": 3,
            "not_converged": 1,
            "decompositions": {axis: m.diagnostics() for axis, m in mixing.items()},
        },
    )
    observed, confirmed, means, counts = (
        x.sum(axis=(1, 2))[:, None]
        for x in (truth.observed, covid.values, truth.mean[..., None], truth.expected)
    )
    betas = rng.normal([1.4, 1.0], [0.05, 0.01], (DRAWS, 1, 1, 2)).T
    split = Decomposition(observed, confirmed, np.zeros(observed.shape, int), means, counts, betas)
    with database.write() as db:
        for axis in mixing:
            save_split(db, run, Split(axis, STRATA, split))
