"""Time the schedule, the probes and the job routes after five years, beside after one week.

Each week adds what a service with seven feeds leaves behind: releases, a run, an hourly evaluation,
fetches and a failed one, alerts' deliveries, and a key. Old jobs are deleted after 90 days.

It needs PostgreSQL on this machine: TEST_POSTGRES_URL names a role that may create databases.
"""

import time
from collections.abc import Callable
from contextlib import closing
from datetime import timedelta
from functools import partial
from operator import call

import psutil
from fastapi.testclient import TestClient
from sqlalchemy import insert, select

from app import clock
from app.alerts.events import announce_test
from app.alerts.faults import update_job_alerts
from app.alerts.webhooks import Interests, add_webhook
from app.geography.profile import home
from app.http.keys import create_key
from app.jobs.job import NewJob
from app.jobs.queries import add_job, forget_old_jobs
from app.jobs.settings import OperationsSettings
from app.server import create_app
from app.settings import Settings
from app.store.database import Database
from app.store.schema import open_database
from app.store.tables import whole_schema
from benchmarks.measure import alternate, command_line, machine, spread, times
from tests.app.results.made_up import made_up
from tests.postgres import new_database
from workers.ingest.importing import import_file
from workers.jobs.schedule import sweep, tick

_CALLS = 200
_JOBS_A_WEEK = {"evaluate": 190, "fetch": 21, "run": 1, "report": 1, "studies": 1}
_RELEASES_A_WEEK, _DELIVERIES_A_WEEK = 19, 50


def fill(database: Database, weeks: int) -> None:
    """Make one row of each sort with the product's own code, then repeat it for each week."""
    import_file(database, "deaths.csv", b"week,area,deaths\n2022-W01,ZH,200\n")
    made_up().publish(database)
    tables = whole_schema().tables
    with database.write() as db:
        announce_test(db, add_webhook(db, "http://127.0.0.1:1/", "", "json", Interests())[0])
        add_job(db, NewJob("evaluate", scheduled=True))
        db.execute(tables["deliveries"].update().values(status="delivered"))
        first = {
            name: db.execute(select(*(c for c in tables[name].c if c.name != "id"))).one()._asdict()
            for name in ("releases", "runs", "jobs", "deliveries")
        }

        def repeat(name: str, changes: list[dict[str, object]]) -> None:
            db.execute(insert(tables[name]), [first[name] | change for change in changes])

        for week in range(weeks):
            at = clock.now() - timedelta(weeks=weeks - week)
            seen = list(range(1, _RELEASES_A_WEEK * (week + 1)))
            repeat("releases", [{"imported_at": at}] * _RELEASES_A_WEEK)
            repeat("runs", [{"created_at": at, "releases": seen}])
            repeat("deliveries", [{"message_id": f"{week}-{n}"} for n in range(_DELIVERIES_A_WEEK)])
            create_key(db, f"week {week}", "read")
            for kind, count in _JOBS_A_WEEK.items():
                subjects = {"fetch": home().feeds, "run": ("weekly",)}.get(kind, ("",))
                rows = [
                    {"kind": kind, "created_at": at, "finished_at": at, "key": f"{kind}:{week}:{n}"}
                    | {"subject": subjects[n % len(subjects)]}
                    | {"status": "failed" if (kind, n) == ("fetch", 0) else "done"}
                    | {"releases": seen if kind == "run" else None}
                    for n in range(count)
                ]
                repeat("jobs", rows)
        forget_old_jobs(db, clock.now() - timedelta(days=90))
    # No worker runs, so the jobs that fall due are only marked as done.
    for _ in range(2):
        with database.write() as db:
            queued = tables["jobs"].update().where(tables["jobs"].c.status == "queued")
            db.execute(queued.values(status="done", finished_at=clock.now()))
        tick(database, OperationsSettings(), home().feeds)
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as db:
        db.exec_driver_sql("VACUUM ANALYZE")


def _tasks(database: Database) -> dict[str, Callable[[], object]]:
    with database.write() as db:
        key = {"Authorization": f"Bearer {create_key(db, 'benchmark', 'read')}"}
    client, operations = (
        TestClient(create_app(database, Settings()), headers=key),
        OperationsSettings(),
    )
    paths = ("/readyz", "/metrics", "/v1/jobs?limit=20", "/v1/jobs?status=running", "/v1/jobs/1")
    return {
        "A tick of the schedule": lambda: tick(database, operations, home().feeds),
        "A sweep for due jobs": lambda: sweep(database),
        "The check for failing jobs": lambda: update_job_alerts(database),
        **{path: lambda path=path: client.get(path).raise_for_status() for path in paths},
    }


def _cpu_ms(database: Database, task: Callable[[], object]) -> float:
    """Return the CPU time of one call, in this process and in the database's processes together."""
    task()
    with database.read() as db:
        pids = db.exec_driver_sql(
            "SELECT pid FROM pg_stat_activity "
            "WHERE datname = current_database() AND backend_type = 'client backend'"
        )
        servers = [psutil.Process(pid) for pid in pids.scalars()]

    def spent() -> float:
        return time.process_time() + sum(sum(server.cpu_times()[:2]) for server in servers)

    before = spent()
    for _ in range(_CALLS):
        task()
    return 1000 * (spent() - before) / _CALLS


def main() -> None:
    arguments = command_line(__doc__, "half a year instead of five").parse_args()
    weeks = 26 if arguments.small else 261
    print(machine())
    with (
        new_database() as young_url,
        new_database() as aged_url,
        closing(open_database(Settings(database_url=young_url))) as young,
        closing(open_database(Settings(database_url=aged_url))) as aged,
    ):
        fill(young, 1)
        fill(aged, weeks)
        sides = [(database, _tasks(database)) for database in (young, aged)]
        for name in sides[0][1]:
            calls = [partial(_cpu_ms, database, tasks[name]) for database, tasks in sides]
            new, old = alternate(call, calls, arguments.repeats)
            both = f"one week {spread(new, 'ms')}, aged {spread(old, 'ms')}"
            print(f"{name}: {both}: {times(old, new)}")


if __name__ == "__main__":
    main()
