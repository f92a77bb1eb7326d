"""Have feeds fetched, as the `fetch` command does: each in turn, then those that had to wait."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from urllib.parse import quote

from excesswatch._errors import ServiceError, warn
from excesswatch._service import Json, Service


def fetch_feeds(service: Service, names: Sequence[str], wait_minutes: float) -> None:
    if not names:
        usual = service.all_pages("v1/feeds", {"default": True})
        names = [feed["name"] for feed in usual["data"]]
    deadline = time.monotonic() + 60 * wait_minutes

    def is_waiting(job: Json) -> bool:
        return job["status"] == "queued" and job["started_at"] is not None

    def is_given_up(job: Json) -> bool:
        return is_waiting(job) and (bool(job["error"]) or time.monotonic() > deadline)

    jobs: dict[str, Json] = {}
    with ExitStack() as unfinished:
        for name in names:
            path = f"v1/feeds/{quote(name, safe='')}/fetch"
            jobs[name] = unfinished.enter_context(service.job(path))
            service.follow(jobs[name], f"Fetching {name}", is_waiting)
        for name, job in jobs.items():
            if not is_given_up(job):
                service.follow(job, f"Waiting for {name}", is_given_up)
    failures = [
        f"{name}: {job['error'] or 'not done. What came is kept; fetch again to go on.'}"
        for name, job in jobs.items()
        if job["status"] != "done"
    ]
    if all(job["error"] for job in jobs.values()):
        raise ServiceError("\n".join(failures))
    notes = [
        f"{name}: {line.strip().removeprefix('Note: ')}"
        for name, job in jobs.items()
        for line in (job["result"] or {}).get("summary", [])
        if line.lstrip().startswith("Note: ")
    ]
    warn([*failures, *notes])
