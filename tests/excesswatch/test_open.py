"""The private process behind `open`: who can reach it, which jobs it does, and when it ends."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress

import httpx
import pandas as pd
import psutil
import pytest

import excesswatch
from app.jobs.job import NewJob
from app.jobs.queries import add_job, list_jobs
from app.settings import Settings
from app.store.schema import open_database


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process] * (process.status() != psutil.STATUS_ZOMBIE)
    return found


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_path_that_cannot_be_a_database_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent/mine.db"):
        with pytest.raises(excesswatch.InputError, match="is not a file in a folder that exists"):
            excesswatch.open(path)


@pytest.mark.slow
def test_a_file_that_is_no_database_is_a_plain_error(tmp_path):
    (tmp_path / "deaths.csv").write_text("week,deaths\n" * 100)
    with pytest.raises(excesswatch.ServiceError, match="file is not a database"):
        excesswatch.open(tmp_path / "deaths.csv")


@pytest.mark.slow
def test_it_is_private_keeps_its_country_and_leaves_other_jobs_alone(tmp_path, monkeypatch):
    path = tmp_path / "Wien 100%?.db"
    monkeypatch.setenv("EXCESSWATCH_PUBLIC_READS", "true")
    monkeypatch.setenv("HTTP_PROXY", os.environ["EXCESSWATCH_FSO_URL"])  # A closed port.
    before = set(psutil.Process().children(recursive=True))
    with excesswatch.open(path, country="AT") as watch:
        (tmp_path / "same.db").symlink_to(path)
        with closing(
            open_database(Settings(database_url=f"sqlite:///{tmp_path}/same.db"))
        ) as other:
            with other.write() as db:
                add_job(db, NewJob("report", "run 1", {"run": 1}, scheduled=True))
            watch.add(pd.DataFrame({"week": ["2022-W01"], "deaths": [300]}), area="AT13")
            with other.read() as db:
                left = [list_jobs(db, kind)[0].status for kind in ("report", "evaluate")]
        assert left == ["queued", "queued"]
        assert watch.table("deaths", area="AT13")["observed"].tolist() == [300]

        started = set(psutil.Process().children(recursive=True)) - before
        sockets = [found for process in started for found in process.net_connections()]
        [(host, port)] = [found.laddr for found in sockets if found.status == psutil.CONN_LISTEN]
        assert host == "127.0.0.1"
        for route in ("/v1/runs", "/", "/healthz"):
            assert httpx.get(f"http://{host}:{port}{route}", trust_env=False).status_code == 401
    until(lambda: not alive(started))
    assert not list(tmp_path.glob("*-wal"))


_CALLER = """
import os, sys, time
import excesswatch

watch = excesswatch.open(sys.argv[1])
if not (fork := os.fork()):
    time.sleep(300)  # It keeps the pipes open, as a multiprocessing pool would.
    os._exit(0)
print(fork, flush=True)
watch.fetch("fso-deaths")
"""


@pytest.mark.slow
def test_it_ends_and_cancels_its_job_when_the_caller_is_killed(database, tmp_path):
    def fetches():
        with database.read() as db:
            return [job.status for job in list_jobs(db, "fetch")]

    command = [sys.executable, "-c", _CALLER, database.url.database]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as caller:
        fork = int(caller.stdout.readline())
        try:
            until(lambda: fetches() == ["running"])
            started = [p for p in psutil.Process(caller.pid).children(True) if p.pid != fork]
            caller.kill()
            assert len(started) > 1
            until(lambda: not alive(started))
        finally:
            caller.kill()
            os.kill(fork, signal.SIGKILL)
    assert fetches() == ["cancelled"]
