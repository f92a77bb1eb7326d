from datetime import date, timedelta

import numpy as np
import pytest

from app import clock
from app.errors import UserError
from app.geography.profile import load_profile
from app.store.schema import open_database
from models.periods import calendar_year
from workers.demo.build import build, demo_settings
from workers.demo.files import files
from workers.demo.world import CANTONS, last_summer, registered, release_day, simulate
from workers.fitting.fitter import no_progress
from workers.ingest.importing import import_file
from workers.ingest.reader import read_file
from workers.jobs.serving import ask


@pytest.fixture(scope="module")
def world():
    return simulate(date(2025, 3, 5))


def newest_week(world):
    return int((world.weeks.ends <= np.datetime64(release_day(world.today)) - 9).sum()) - 1


def above_usual(world, cantons=CANTONS):
    """Return the newest week's deaths over those of the same five weeks of the last four years."""
    deaths = world.deaths[:, np.isin(list(CANTONS), list(cantons))].sum(axis=(1, 2, 3))
    week = newest_week(world)
    usual = [deaths[week - 52 * years - 2 :][:5] for years in (1, 2, 3, 4)]
    return deaths[week] / np.median(usual)


# Each side of the days on which the story changes, New Year, and a leap day.
@pytest.mark.parametrize(
    "day",
    [
        *("2027-01-01", "2028-02-29", "2027-03-15", "2027-03-16", "2027-06-09", "2027-06-10"),
        *("2027-07-10", "2027-08-20", "2027-08-31", "2030-10-12", "2026-12-15", "2026-12-24"),
    ],
)
def test_the_world_suits_the_time_of_year(day):
    world = simulate(today := date.fromisoformat(day))
    assert timedelta(1) <= today - world.weeks.last_day <= timedelta(7)

    def months(days):
        return {day.month for day in days.tolist()}

    assert months(world.days.starts[(world.temp_c >= 25).any(axis=1)]) <= {5, 6, 7, 8, 9}
    assert months(world.days.starts[(world.temp_c <= 0).any(axis=1)]).isdisjoint({6, 7, 8, 9})
    assert months(world.weeks.starts[world.ili > 100]) <= {11, 12, 1, 2, 3, 4}
    assert -20 < world.temp_c.min() < world.temp_c.max() < 32

    has_heat_ahead = (world.temp_c[-10:] >= 27).sum(axis=0).max() >= 3
    assert has_heat_ahead == ("06-10" <= day[5:] <= "08-20")
    if not "03-15" < day[5:] < "12-15":
        assert world.ili[newest_week(world)] > 100
    is_heatwave = "07-10" <= day[5:] <= "08-31"
    assert 1.15 < above_usual(world, CANTONS if is_heatwave else ("GE", "VD", "VS")) < 2
    last_summers = world.temp_c[calendar_year(world.days.starts) == last_summer(today)]
    assert (last_summers >= 27).sum(axis=0).max() >= 3


def test_it_ages_and_has_a_pandemic(world):
    old = world.population[:, :, 16:].sum(axis=(1, 2, 3)) / world.population.sum(axis=(1, 2, 3))
    assert (np.diff(old) > 0).all()
    assert world.weeks.years[world.deaths.sum(axis=(1, 2, 3)).argmax()] == 2020


def test_deaths_are_registered_late(world):
    early, later = registered(world, [date(2025, 2, 4), date(2025, 3, 4)])
    week = world.weeks.labels.index("2025-W04")
    assert (early <= later).all()
    assert early[week].sum() / world.deaths[week].sum() == pytest.approx(0.86, abs=0.03)


def test_its_files_are_read_as_the_publishers(world):
    made = dict(files(world))
    for name, source in (
        ("simulated-fso-weekly-2025-03-04.csv", "fso"),
        ("simulated-eurostat-population.tsv", "eurostat"),
        ("simulated-foph-covid.csv", "foph"),
        ("simulated-foph-influenza.csv", "foph"),
        ("simulated-foph-influenza-sentinella.csv", "foph"),
        ("simulated-open-meteo.json", "open-meteo-file"),
        ("simulated-open-meteo-forecast-2025-03-05.json", "open-meteo-forecast-file"),
    ):
        assert read_file(name, made[name], load_profile("CH").geography).source == source


def test_it_never_deletes_real_data(tmp_path, monkeypatch):
    monkeypatch.setattr("workers.demo.build.simulate", lambda today: None)
    monkeypatch.setattr("workers.demo.build.files", lambda world: [("simulated-new.csv", b"")])
    settings = demo_settings(tmp_path)
    database = open_database(settings)
    import_file(database, "real.csv", b"week,area,deaths\n2020-W01,ZH,200\n", clock.today())
    database.close()
    with pytest.raises(UserError, match="holds real data"):
        build(tmp_path, settings, no_progress)


@pytest.mark.slow
def test_the_command_fills_every_page_and_marks_it(excesswatch, tmp_path):
    done = excesswatch("sqlite:///real.db", "demo", "--no-serve", cwd=tmp_path)
    assert "SIMULATED" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["excesswatch-demo"]
    settings = demo_settings(tmp_path / "excesswatch-demo")
    database = open_database(settings)

    def rows(route):
        reply = ask(database, settings, f"/v1/{route}").json()
        assert reply["data"], route
        assert reply["simulated"], route
        return reply["data"]

    for route in ("heat/thresholds", "heat/burden", "heat/outlook", "pandemic/effects"):
        rows(route)
    for route in ("attribution", "forecast", "alerts", "reports"):
        rows(route)
    assert rows("excess?by=total")[0]["standardised_rate"] > 0
    assert None not in [rows("excess/parts")[-1][part] for part in ("heat", "cold", "influenza")]
    overview = ask(database, settings, "/").text
    assert "simulated" in overview.lower()
    assert "Registered then" in overview
    database.close()
