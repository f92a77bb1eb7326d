"""The forecast from files to replies, on one canton's daily deaths."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from app.settings import Settings
from app.store.schema import open_database
from app.studies.weekly.options import RunOptions
from models.periods import Periods, year_fraction
from workers.ingest.importing import import_file
from workers.jobs.serving import ask
from workers.studies.perform import print_run, run_here

pytestmark = pytest.mark.slow

DAYS = Periods.spanning("day", date(2012, 1, 1), date(2016, 3, 31))
WEEKS = Periods.spanning("week", DAYS.first, DAYS.last_day)
WINTER = np.cos(2 * np.pi * year_fraction(DAYS.starts))
MEAN = 30 * (1 + 0.15 * WINTER)
AUGUST = date(2015, 8, 4)


class Service:
    """From the day `doubled_from` on, all values are twice as large."""

    def __init__(self, folder, doubled_from=date.max):
        self.settings = Settings(database_url=f"sqlite:///{folder / 'test.db'}", processes=1)
        self.database = open_database(self.settings)
        rng = np.random.default_rng(0)
        series = {
            "deaths": (DAYS, rng.poisson(MEAN)),
            "temp_c": (DAYS, rng.normal(8 - 6 * WINTER, 2).round(1)),
            "ili": (WEEKS, rng.lognormal(3, 0.5, len(WEEKS)).round(1)),
        }
        for name, (periods, values) in series.items():
            values = values * (1 + (periods.ends >= np.datetime64(doubled_from)))
            time = "date" if periods is DAYS else "week"
            table = pd.DataFrame({time: periods.labels, "area": "ZH", name: values})
            import_file(self.database, f"{name}.csv", table.to_csv(index=False).encode())

    def run(self, **options):
        return run_here("weekly", self.database, self.settings, RunOptions(**options))

    def get(self, path):
        return ask(self.database, self.settings, path).raise_for_status().json()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("forecast"))
    yield service
    service.database.close()


@pytest.fixture(scope="module")
def replay(service):
    return service.run(as_of=AUGUST, years="2015", grain="day")


def test_it_follows_the_newest_week_and_expects_what_the_run_does(service, replay, capsys):
    reply = service.get(f"/v1/forecast?run={replay}")
    assert reply["run"]["observed_to"] == "2015-06-25"
    found = pd.DataFrame(reply["data"])
    assert found["week"].tolist() == [f"2015-W{week}" for week in range(27, 31)]
    same = pd.DataFrame(service.get(f"/v1/excess?run={replay}&from=2015-W27&to=2015-W30")["data"])
    columns = ["expected", "expected_lower", "expected_upper"]
    assert found[columns].equals(same[columns])
    assert "follows influenza, which is known up to 2015-W31" in " ".join(reply["run"]["notes"])
    print_run(service.database, replay)
    assert f"{found['deaths_lower'][3]} to {found['deaths_upper'][3]}" in capsys.readouterr().out


def test_no_stored_data_after_its_day_reach_a_forecast(service, replay, tmp_path):
    other = Service(tmp_path, doubled_from=date(2015, 8, 5))
    made = other.run(as_of=AUGUST, years="2015", grain="day")
    ours = service.get(f"/v1/forecast?run={replay}")["data"]
    assert other.get(f"/v1/forecast?run={made}")["data"] == ours
    other.database.close()


@pytest.mark.parametrize("weather", ["typical", "observed"])
def test_a_run_of_a_past_year_forecasts_across_new_year_without_hindsight(service, weather):
    made = service.run(years="2015", grain="day", weather=weather)
    reply = service.get(f"/v1/forecast?run={made}")
    found, notes = pd.DataFrame(reply["data"]), " ".join(reply["run"]["notes"])
    assert found["week"].tolist() == [f"2016-W0{week}" for week in range(1, 5)]
    truth = MEAN[DAYS.touching(date(2016, 1, 4), date(2016, 1, 31))].reshape(4, 7).sum(axis=1)
    for name in ("expected", "deaths"):
        assert found[name].to_numpy() == pytest.approx(truth, rel=0.06)
        assert (found[f"{name}_lower"] < truth).all()
        assert (found[f"{name}_upper"] > truth).all()
    assert "no baseline for 2016" in notes
    assert "temperatures up to 2016-01-09, and typical weather" in notes


def test_it_is_scored_once_its_weeks_are_complete(service, replay):
    later = service.run(years="2015", grain="day")
    scores = service.get(f"/v1/forecast/scores?run={later}")["data"]
    first = service.get(f"/v1/forecast?run={replay}")["data"][0]
    (outcome,) = service.get(f"/v1/excess?run={later}&from=2015-W27&to=2015-W27")["data"]
    assert [row["replays"] for row in scores] == [1, 1, 1, 1]
    assert scores[0]["bias"] == pytest.approx(first["deaths"] - outcome["observed"])
