"""Jobs and the schedule inside `serve`, without a broker: a pool of processes for each queue."""

import multiprocessing
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache
from multiprocessing.process import BaseProcess
from time import monotonic, sleep

from app.jobs.job import QUEUES, JobRef, Notifier, Queue
from app.jobs.leases import hand_back
from app.jobs.settings import OperationsSettings
from app.settings import Settings
from app.store.schema import open_database
from workers.jobs.attempt import Worker
from workers.jobs.execute import execute
from workers.jobs.schedule import sweep, tick
from workers.logs import log_failure, start_logging
from workers.processes import start_child

_BUSY_POLL_SECONDS = 0.2
_IDLE_POLL_SECONDS = 1.0
_KEEP_IDLE_SECONDS = 120
_SPAWN = multiprocessing.get_context("spawn")
# Opening it also gives the job's process the database's country.
_database = cache(open_database)


def _start(log_level: str) -> None:
    start_child()
    start_logging(log_level)


def _execute(
    settings: Settings, operations: OperationsSettings, feeds: tuple[str, ...], name: str, job: int
) -> None:
    with log_failure(f"Job {job}"):
        database = _database(settings)
        execute(Worker(database, settings, operations, feeds, name=name, is_disposable=True), job)


class _Pool:
    """The processes of one queue. They start with its first job, and end when it stays idle.

    Each process has an executor to itself, because one that dies breaks its whole executor.
    """

    def __init__(self, worker: Worker, queue: Queue) -> None:
        self._worker = worker
        self._threads = ThreadPoolExecutor(worker.processes(queue))
        self._idle: deque[ProcessPoolExecutor] = deque()
        self._used = monotonic()
        self.under_way: dict[int, Future[None]] = {}

    def submit(self, job_id: int) -> None:
        if job_id not in self.under_way:
            self.under_way[job_id] = self._threads.submit(self._do, job_id)

    def _do(self, job_id: int) -> None:
        worker = self._worker
        try:
            process = self._idle.pop()
        except IndexError:
            process = ProcessPoolExecutor(1, _SPAWN, _start, (worker.operations.log_level,))
        try:
            process.submit(
                _execute, worker.settings, worker.operations, worker.feeds, worker.name, job_id
            ).result()
        except BrokenProcessPool:
            process.shutdown()  # If it held a job, that comes back when the lease lapses.
        else:
            self._idle.append(process)

    def tidy(self) -> None:
        self.under_way = {job: work for job, work in self.under_way.items() if not work.done()}
        if self.under_way:
            self._used = monotonic()
        elif monotonic() - self._used > _KEEP_IDLE_SECONDS:
            self.end_idle_processes()

    def end_idle_processes(self) -> None:
        while self._idle:
            self._idle.pop().shutdown()

    def drop_waiting_jobs(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


@contextmanager
def local_worker(
    worker: Worker, schedule: bool, takes: Callable[[JobRef], bool] | None = None
) -> Iterator[Notifier]:
    """Do jobs in the background until the block ends, then queue the unfinished ones again.

    `takes` chooses among the jobs that are due; by default, all are done.
    """
    pools = {queue: _Pool(worker, queue) for queue in QUEUES}
    others = set(multiprocessing.active_children())
    notified, ended = threading.Event(), threading.Event()

    def dispatch() -> None:
        next_tick = monotonic()
        while not ended.is_set():
            notified.clear()
            if schedule and monotonic() >= next_tick:
                next_tick = monotonic() + worker.operations.tick_seconds
                with log_failure("The schedule"):
                    tick(worker.database, worker.operations, worker.feeds)
            with log_failure("The sweep"):
                for pool in pools.values():
                    pool.tidy()
                for job_id, queue in filter(takes, sweep(worker.database)):
                    pools[queue].submit(job_id)
            is_busy = any(pool.under_way for pool in pools.values())
            notified.wait(_BUSY_POLL_SECONDS if is_busy else _IDLE_POLL_SECONDS)

    def notify(_tickets: Sequence[JobRef]) -> None:
        notified.set()

    thread = threading.Thread(target=dispatch, daemon=True)
    thread.start()
    try:
        yield notify
    finally:
        ended.set()
        notified.set()
        # The thread may be waiting for a database lock that one of the processes holds.
        while thread.is_alive():
            _end_children(others)
            thread.join(_BUSY_POLL_SECONDS)
        for pool in pools.values():
            pool.drop_waiting_jobs()
        # A thread of a pool may start its process only now.
        while any(work.running() for pool in pools.values() for work in pool.under_way.values()):
            _end_children(others)
            sleep(_BUSY_POLL_SECONDS)
        _end_children(others)
        for pool in pools.values():
            pool.end_idle_processes()
        with log_failure("Handing back jobs"), worker.database.write() as db:
            hand_back(db, worker.name)


def _end_children(others: set[BaseProcess]) -> None:
    for child in set(multiprocessing.active_children()) - others:
        child.kill()
