"""The projection and the FSO method on the real files."""

from datetime import date

import numpy as np
import pytest

from app.geography.profile import load_profile
from app.inputs.cube import Grid
from app.inputs.snapshot import open_snapshot
from app.settings import Settings
from app.store.schema import open_database
from models.fso_method.expected import AGES, band, expected_deaths
from models.periods import Periods, iso_week
from models.strata import Strata, bands_from_edges
from workers.backtest.projection import replay_releases
from workers.ingest.importing import import_file
from workers.studies.weekly.fso_method import compute_monitor

pytestmark = pytest.mark.slow

# Weitkunat et al. (2021), table 1: expected deaths in 2010 to 2019.
TABLE_1 = np.array(
    [
        [9623, 9501, 9242, 9144, 9047, 8981, 8785, 8648, 8562, 8530],
        [51719, 52591, 52670, 54109, 55526, 56621, 57298, 57073, 57583, 57741],
    ]
).T


def imported(folder, real_data, *patterns):
    settings = Settings(database_url=f"sqlite:///{folder / 'real.db'}")
    database = open_database(settings)
    for pattern in patterns:
        for path in sorted(real_data.glob(pattern)):
            import_file(database, path.name, path.read_bytes())
    return database, settings


@pytest.fixture(scope="module")
def history(tmp_path_factory, real_data):
    files = ("regions/deaths*", "cantons/deaths*", "published/fso-monitoring*")
    database, settings = imported(tmp_path_factory.mktemp("history"), real_data, *files)
    yield open_snapshot(database, settings), settings
    database.close()


@pytest.fixture(scope="module")
def monitor(history):
    snapshot, settings = history
    return compute_monitor(snapshot, (2010, 2022), settings)


def published(snapshot, weeks, areas=("CH",)):
    return snapshot.cube("monitor_expected", Grid(weeks, tuple(areas), Strata(AGES))).values


@pytest.fixture
def report(measured):
    """Record how far the FSO method lies from the published figures, at 0-64 and at 65+."""

    def record(label, gaps):
        row = {"Figures": label, "0-64": f"{gaps[0]:.1%}", "65+": f"{gaps[1]:.1%}"}
        measured("fso-method", [row], keep_others=True)
        return gaps

    return record


def test_the_newest_week_is_projected_closely_in_all_releases(tmp_path, real_data, measured):
    database, settings = imported(tmp_path, real_data, "regions/deaths*", "vintages/*")
    replays = list(replay_releases(database, settings))
    database.close()
    released, final, raw, fixed, draws = map(np.array, zip(*replays, strict=True))
    errors = np.array([raw, fixed, draws.mean(axis=1)]) / final - 1
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    held = (lower <= final) & (final <= upper)
    early = released < date(2021, 3, 1)
    winter = np.array([day.month in (12, 1, 2) for day in released])
    parts = {"All": early | ~early, "Before March 2021": early, "Later": ~early, "Winter": winter}
    mean_errors = {name: np.abs(errors[:, part]).mean(axis=1) for name, part in parts.items()}
    titles = ("As registered", "The FSO's fixed weights", "**Our projection**")
    rows = [
        {"Releases": name}
        | {title: f"{error:.1%}" for title, error in zip(titles, mean_errors[name], strict=True)}
        | {"In its interval": f"{held[part].sum()} of {part.sum()}"}
        for name, part in parts.items()
    ]
    measured("projection", rows)
    assert len(replays) == 53
    assert held.sum() >= 47
    assert mean_errors["All"][2] <= 0.03
    assert all(error[2] <= 0.035 for error in mean_errors.values())


def test_weekly_expected_deaths_match_the_published(history, monitor, report):
    decade = monitor.weeks.year_slice(2010, 2019)
    theirs = published(history[0], monitor.weeks[decade])[:, 0]
    error = np.abs(monitor.series["CH"].expected[decade] / theirs - 1).mean(axis=0)
    assert (report("The country's weeks, 2010-2019", error) <= 0.025).all()


def test_yearly_expected_deaths_match_the_paper(monitor, report):
    expected = monitor.series["CH"].expected
    years = [expected[monitor.weeks.years == year].sum(axis=0) for year in range(2010, 2020)]
    worst = np.abs(years / TABLE_1 - 1).max(axis=0)
    assert (report("The worst year of the method paper's Table 1", worst) <= 0.03).all()


def test_both_waves_of_2020_are_declared(monitor):
    _, projected, expected = monitor.series["CH"]
    declared = ~np.isnan(band(projected, expected).excess[:, 1]) & (monitor.weeks.years == 2020)
    weeks = iso_week(monitor.weeks.starts[declared]).tolist()
    assert {*range(13, 16), *range(44, 53)} <= set(weeks)


@pytest.mark.parametrize("year", [2020, 2021, 2022])
def test_the_pandemic_does_not_lift_expected_deaths(history, monitor, year, report):
    weeks = monitor.weeks.year_slice(year, year)
    areas = ["CH", *(f"CH0{number}" for number in range(1, 8))]
    ours = np.stack([monitor.series[area].expected[weeks] for area in areas], axis=1)
    theirs = published(history[0], monitor.weeks[weeks], areas)
    report(f"The regions' weeks, {year}", np.abs(ours / theirs - 1)[:, 1:].mean(axis=(0, 1)))
    national = ours[:, 0].sum(axis=0) / theirs[:, 0].sum(axis=0) - 1
    report(f"The country's year {year}", np.abs(national))
    assert national[1] < 0.05


def test_cantons_match_the_published(history, report):
    """Their file has 60-69 in one band, which is split here as in each canton's region."""
    snapshot, swiss = history[0], load_profile("CH").geography
    weeks, cantons = Periods.of_years("week", 2015, 2020), sorted(swiss.leaves("CH"))
    regions = tuple(sorted({swiss.areas[canton].parent for canton in cantons}))
    coarse, fine = bands_from_edges([60, 70, 80]), bands_from_edges([60, 65, 70, 80])
    deaths = snapshot.cube("deaths", Grid(weeks, tuple(cantons), Strata(coarse))).values
    sixties = snapshot.cube("deaths", Grid(weeks, regions, Strata(fine))).values[..., 1:3].sum(0)
    own_region = [regions.index(swiss.areas[canton].parent) for canton in cantons]
    deaths = deaths[..., [0, 1, 1, 2, 3]]
    deaths[..., 1:3] *= (sixties / sixties.sum(axis=1, keepdims=True))[own_region]
    year = weeks.year_slice(2020, 2020)
    ours = expected_deaths(weeks, deaths, fine, np.zeros(len(weeks), bool), 2020)[year]
    theirs = published(snapshot, weeks[year], cantons)
    error = np.abs(ours - theirs).sum(axis=(0, 1)) / theirs.sum(axis=(0, 1))
    assert (report("The cantons' weeks, 2020", error) < [0.12, 0.05]).all()
