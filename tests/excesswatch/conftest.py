import threading
from contextlib import contextmanager

import pytest
import uvicorn

from app.http.keys import create_key
from app.inputs.feeds import offered_feeds
from app.jobs.settings import OperationsSettings
from workers.jobs.attempt import Worker
from workers.jobs.execute import execute
from workers.jobs.serving import address, listen, service


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture(scope="session")
def serving():
    """`with serving(database, settings) as (url, write_key)`: a service in this process."""

    @contextmanager
    def serve(database, settings):
        jobs = []

        def notify(refs):
            for ref in refs:
                if ref.queue != "alerts":
                    job = threading.Thread(target=execute, args=(worker, ref.id))
                    job.start()
                    jobs.append(job)

        worker = Worker(database, settings, feeds=tuple(offered_feeds()), notify=notify)
        app = service(database, settings, OperationsSettings(), notify)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None))
        with database.write() as db:
            key = create_key(db, "tests", "write")
        with listen("127.0.0.1", 0) as listener:
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            try:
                yield address(listener), key
            finally:
                server.should_exit = True
                for running in (thread, *jobs):
                    running.join()

    return serve
