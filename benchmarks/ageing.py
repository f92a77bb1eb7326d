"""Time reads and imports on a database aged by five years, beside a fresh one with the same data.

The aged one has had two weather releases a day, and a release of deaths and a run each week. The
fresh one got the final values in one release of each kind, and has one run. Both hold the demo's
simulated Switzerland.

It needs PostgreSQL: TEST_POSTGRES_URL names a role that may create databases.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from itertools import count

import numpy as np
import pandas as pd
from fastapi.testclient import TestClient
from sqlalchemy import func, insert, literal, select

from app import clock
from app.inputs.cube import Grid
from app.inputs.releases import add_release
from app.inputs.snapshot import open_snapshot
from app.inputs.tidy import Contents, Measure, TidyTable
from app.registry import STUDIES
from app.results.runs import publish
from app.server import create_app
from app.settings import Settings
from app.store.database import Database
from app.store.schema import open_database
from app.store.tables import whole_schema
from benchmarks.measure import command_line, machine, spread, times
from models.arrays import Floats
from models.periods import Periods
from models.strata import SEXES, Strata
from tests.postgres import new_database
from workers.alerts.evaluation import evaluate_alerts
from workers.demo.files import files
from workers.demo.world import AGES, CANTONS, FORECAST_DAYS, World, registered, simulate
from workers.fitting.fitter import local_fitter, no_progress
from workers.ingest.importing import import_file
from workers.loading.inputs import load_inputs
from workers.studies.perform import compute

_WEEKS_IN_A_RELEASE, _DEATHS_DELAY_DAYS = 52, 9
_DAYS_IN_A_RELEASE, _WEATHER_DELAY_DAYS = 14, 5
_STRATA = Strata(AGES, SEXES)
_SOURCES = {"deaths": "fso", "temp_c": "open-meteo", "forecast_c": "open-meteo-forecast"}
_SERIAL = count()


def _store(
    database: Database, measure: Measure, day: date, periods: Periods, values: Floats
) -> None:
    """Store a release without writing and reading a file, which would take an hour for them all."""
    strata = _STRATA if measure == "deaths" else Strata()
    values = values.reshape(len(periods), len(CANTONS), len(strata))
    cells = np.nonzero(values if measure == "deaths" else np.isfinite(values))
    rows = pd.DataFrame(dict(zip(("period", "area", "stratum"), cells, strict=True)))
    rows["value"] = values[cells].astype(float)
    table = TidyTable(measure, periods.grain, periods.starts, tuple(CANTONS), strata, rows)
    with database.write() as db:
        contents = Contents(measure, _SOURCES[measure], [table], released=day)
        add_release(db, f"{measure}-{day}", b"%d" % next(_SERIAL), contents, simulated=True)


def _weekly_deaths(world: World, days: list[date]) -> Iterator[tuple[date, slice, Floats]]:
    """Yield each release's day, its weeks, and all counts as they stood then."""
    for day, counts in zip(days, registered(world, days), strict=True):
        stop = int((world.weeks.ends <= np.datetime64(day) - _DEATHS_DELAY_DAYS).sum())
        yield day, slice(0 if day == days[0] else stop - _WEEKS_IN_A_RELEASE, stop), counts


def fill(database: Database, world: World, weeks: int) -> None:
    """Store the releases of this many weeks up to today; the first holds the history."""
    for name, raw in files(world):
        if "population" in name or "covid" in name:
            import_file(database, name, raw, simulated=True)
    first = world.today - timedelta(weeks=weeks)
    days = [first + timedelta(weeks=week) for week in range(weeks + 1)]
    for day, part, counts in _weekly_deaths(world, days):
        _store(database, "deaths", day, world.weeks[part], counts[part])
    rng = np.random.default_rng(1)
    for day in (first + timedelta(n) for n in range(7 * weeks + 1)):
        today = (day - world.days.first).days
        stop = today - _WEATHER_DELAY_DAYS
        past = slice(0 if day == first else stop - _DAYS_IN_A_RELEASE, stop)
        _store(database, "temp_c", day, world.days[past], world.temp_c[past])
        ahead = slice(today - 2 * _DAYS_IN_A_RELEASE, today + FORECAST_DAYS)
        forecast_c = rng.normal(world.temp_c[ahead], 0.3 * (day < world.today)).round(1)
        _store(database, "forecast_c", day, world.days[ahead], forecast_c)


def publish_runs(fresh: Database, aged: Database, weeks: int) -> None:
    """Compute a heat study and a weekly run once, and give the aged database one for each week."""
    settings = Settings()
    for kind in ("heat", "weekly"):
        with local_fitter(fresh, settings, no_progress) as fit:
            run = compute(
                kind, open_snapshot(fresh, settings), settings, STUDIES[kind].options(), fit
            )
        for database in (fresh, aged):
            seen = open_snapshot(database, settings).release_ids
            with database.write() as db:
                run_id = publish(db, replace(run, record=replace(run.record, releases=seen)))
    # Older runs keep their summaries, but not their draws.
    tables = [table for table in whole_schema().sorted_tables if "draws" not in table.name]
    copied = [t for t in tables if t.name == "runs" or "run_id" in t.c]
    with aged.write() as db:
        for older in range(-weeks, 0):
            for table in copied:
                key = table.c.get("run_id", table.c.get("id"))
                columns = [literal(older) if column is key else column for column in table.c]
                db.execute(
                    insert(table).from_select(table.c, select(*columns).where(key == run_id))
                )


def _tasks(database: Database, world: World) -> dict[str, Callable[[], object]]:
    settings = Settings(public_reads=True)
    client = TestClient(create_app(database, settings))
    made = dict(files(world))

    def import_again(kind: str) -> None:
        name = max(name for name in made if kind in name)
        # A blank line more makes it a new file.
        raw = made[name] + b"\n" * next(_SERIAL)
        import_file(database, name, raw, world.today, simulated=True)

    return {
        "Import a forecast": lambda: import_again("forecast"),
        "Import a year of deaths": lambda: import_again("fso-weekly"),
        "Evaluate the alerts": lambda: evaluate_alerts(database, settings),
        "/v1/deaths": lambda: client.get("/v1/deaths").raise_for_status(),
        "/v1/heat/outlook": lambda: client.get("/v1/heat/outlook").raise_for_status(),
        "The dashboard": lambda: client.get("/").raise_for_status(),
        "Load a run's inputs": lambda: load_inputs(open_snapshot(database, settings)),
    }


def compare(fresh: Database, aged: Database, world: World, repeats: int) -> None:
    """Each task is timed just after an import, when nothing that was cached can serve."""
    sides = [_tasks(database, world) for database in (fresh, aged)]
    for name in sides[0]:
        seconds = np.zeros((repeats, 2))
        for repeat, side in np.ndindex(seconds.shape):
            sides[side]["Import a forecast"]()
            start = time.perf_counter()
            sides[side][name]()
            seconds[repeat, side] = time.perf_counter() - start
        new, old = seconds.T
        print(f"{name}: fresh {spread(new, 's')}, aged {spread(old, 's')}: {times(old, new)}")


def check_replays(aged: Database, world: World, weeks: int) -> None:
    """Compare `as_of` with what the simulated publisher had released by then."""
    days = [world.today - timedelta(weeks=back) for back in range(weeks, -1, -1)]
    for day, part, counts in list(_weekly_deaths(world, days))[1:-1:13]:
        grid = Grid(world.weeks[part], tuple(CANTONS), _STRATA)
        seen = open_snapshot(aged, Settings(), day + timedelta(3)).cube("deaths", grid).values
        if not np.array_equal(seen, counts[part].reshape(grid.shape)):
            raise SystemExit(f"The deaths as of {day} are not those that were released.")
    print("Each quarter's replay gives the deaths that were released then.")


def main() -> None:
    arguments = command_line(__doc__, "half a year instead of five").parse_args()
    weeks = 26 if arguments.small else 261
    world = simulate(clock.today())
    print(machine())
    with (
        new_database() as fresh_url,
        new_database() as aged_url,
        closing(open_database(Settings(database_url=fresh_url))) as fresh,
        closing(open_database(Settings(database_url=aged_url))) as aged,
    ):
        fill(fresh, world, 0)
        fill(aged, world, weeks)
        publish_runs(fresh, aged, weeks)
        check_replays(aged, world, weeks)
        for label, database in (("fresh", fresh), ("aged", aged)):
            with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as db:
                db.exec_driver_sql("VACUUM ANALYZE")
                size = db.execute(
                    select(func.pg_database_size(func.current_database()))
                ).scalar_one()
            print(f"The {label} database takes {size / 1e6:,.0f} MB.")
        compare(fresh, aged, world, arguments.repeats)


if __name__ == "__main__":
    main()
