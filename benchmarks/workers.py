"""One weekly run on the real regions, on one Celery worker and on two, each with one fit at a time.

Both start from an empty cache of fits, and are timed from the job's start to its end.
"""

from collections.abc import Mapping
from tempfile import TemporaryDirectory
from time import sleep

import psutil

from app.jobs.job import QUEUES, Queue
from benchmarks.measure import (
    REAL_DATA,
    alternate,
    command_line,
    excesswatch,
    machine,
    spread,
    times,
)
from tests.cluster import Cluster
from tests.postgres import new_database

_SETTLE_SECONDS = 3


def _cpu_seconds(worker: psutil.Process, queue: Queue) -> float:
    """A worker starts one child for each queue, in their order."""
    child = sorted(worker.children(), key=lambda p: (p.create_time(), p.pid))[QUEUES.index(queue)]
    return sum(sum(process.cpu_times()[:4]) for process in (child, *child.children()))


def _time(workers: int, options: Mapping[str, str]) -> float:
    with new_database() as url, TemporaryDirectory() as folder, Cluster(url, folder) as cluster:
        cluster.variables["LEASE_SECONDS"] = ""
        excesswatch(url, "import", *REAL_DATA.glob("regions/*"))
        started = [psutil.Process(cluster.start("worker").pid) for _ in range(workers)]
        api = cluster.serve()
        cluster.until(lambda: cluster.logs().count("takes the queues") == workers)
        sleep(_SETTLE_SECONDS)
        reply = api.post("/v1/runs", json={"kind": "weekly", **options})
        job = cluster.finished(reply.json()["id"], seconds=3600)
        assert (job.status, job.attempts) == ("done", 1), job.error
        family = [p for worker in started for p in (worker, *worker.children(recursive=True))]
        fitting, summing = (sum(_cpu_seconds(w, q) for w in started) for q in ("fits", "runs"))
        memory_gb = sum(process.memory_full_info().pss for process in family) / 1e9
    assert job.finished_at
    assert job.started_at
    seconds = (job.finished_at - job.started_at).total_seconds()
    cpu = f"CPU: {fitting:.1f} s in fits, {summing:.1f} s in the run's own process"
    print(f"{workers} worker(s)  {seconds:.1f} s; {cpu}; {memory_gb:.2f} GB at the end")
    return seconds


def main() -> None:
    arguments = command_line(__doc__, "the country as one area, in 2003").parse_args()
    options = {"years": "2003", "level": "country"} if arguments.small else {"years": "2018-2019"}
    print(machine())
    one, two = alternate(lambda workers: _time(workers, options), (1, 2), arguments.repeats)
    print(f"one worker {spread(one, 's')}, two {spread(two, 's')}: {times(one, two)} as fast")


if __name__ == "__main__":
    main()
