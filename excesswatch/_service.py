"""Speak HTTP to a service: parameters, errors, pages of rows, and jobs."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, datetime
from functools import cached_property
from typing import Any

import httpx
from tqdm import tqdm

from excesswatch._child import Child
from excesswatch._errors import Error, InputError, NotFoundError, ServiceError
from excesswatch._results import Run

Json = dict[str, Any]
_ERRORS: dict[int, type[Error]] = {
    **dict.fromkeys((400, 409, 413, 414, 422), InputError),
    **dict.fromkeys((404, 410), NotFoundError),
}
_PAGE_ROWS = 100_000
_TIMEOUT = httpx.Timeout(900, connect=10)
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.05, 0.5
_BAR = "{desc}: {bar:20} {n_fmt}/{total_fmt} [{elapsed}]"


class _Bar(tqdm):  # type: ignore[misc]
    # By default tqdm starts a thread, and a lock that fixes multiprocessing's start method.
    monitor_interval = 0
    _lock = threading.RLock()


def plain(name: str, value: Any) -> Any:
    """Return an argument as JSON would hold it: dates as text, and any collection as a list."""
    if isinstance(value, Run):
        return value.id
    if isinstance(value, datetime):
        return value.date().isoformat()
    if isinstance(value, date):
        return value.isoformat()
    if getattr(value, "ndim", None) == 0:  # A NumPy scalar.
        is_day = value.dtype.kind == "M"
        return plain(name, (value.astype("datetime64[D]") if is_day else value).item())
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{name}: {value!r} is not text, a number, a date or a list of them")
    # In a URL an empty list would vanish, and `area=[]` would mean the whole country.
    if not (values := [plain(name, part) for part in value]):
        raise InputError(f"{name}: the list is empty")
    return values


def arguments(given: Mapping[str, Any]) -> Json:
    """Return keyword arguments by the API's names, where `from_` is `from`. None is left out."""
    return {n.removesuffix("_"): plain(n, value) for n, value in given.items() if value is not None}


class Service:
    def __init__(self, url: str, key: str | None, progress: bool, child: Child | None) -> None:
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        # No proxy may see the requests to a child.
        self._http = httpx.Client(
            base_url=url, headers=headers, timeout=_TIMEOUT, trust_env=child is None
        )
        self._progress, self._child = progress, child

    def close(self) -> None:
        self._http.close()
        if self._child:
            self._child.stop()

    def send(self, method: str, path: str, **request: Any) -> httpx.Response:
        """Return a successful reply, or raise its problem."""
        if self._http.is_closed:
            raise ServiceError("this Watch is closed; call `open` or `connect` again")
        if self._child and not self._child.is_running:
            raise self._with_log(ServiceError("its process has ended; call `open` again"))
        address = self._http.base_url.copy_with(userinfo=b"")
        try:
            reply = self._http.request(method, path, **request)
        except httpx.InvalidURL as error:
            raise InputError(f"this cannot be asked for: {error}") from None
        except httpx.RequestError as error:
            raise self._with_log(ServiceError(f"cannot reach {address}: {error}")) from None
        if reply.is_success:
            return reply
        try:
            detail = reply.json()["detail"]
        except (ValueError, LookupError, TypeError):
            status = f"{reply.status_code} {reply.reason_phrase}"
            raise ServiceError(f"{address} answered {status} to {path}; check it") from None
        raise self._with_log(_ERRORS.get(reply.status_code, ServiceError)(detail))

    def json(self, method: str, path: str, **request: Any) -> Json:
        reply = self.send(method, path, **request)
        try:
            return reply.json()
        except ValueError:
            raise ServiceError(f"the reply to {path} is not JSON; check the address") from None

    def _with_log(self, error: Error) -> Error:
        if isinstance(error, ServiceError) and self._child and self._child.log:
            error.add_note(f"The end of its log:\n{self._child.log}")
        return error

    @cached_property
    def openapi(self) -> Json:
        return self.json("GET", "openapi.json")

    def all_pages(self, path: str, query: Json) -> Json:
        """Return a table's reply with all its rows, unless the query has a `limit`."""
        body = page = self.json("GET", path, params={"limit": _PAGE_ROWS} | query)
        while page["next"] and "limit" not in query:
            # Only the query: behind a proxy, the link may name another host.
            page = self.json("GET", path, params=httpx.URL(page["next"]).params)
            body["data"] += page["data"]
        return body

    @contextmanager
    def job(self, path: str, **request: Any) -> Iterator[Json]:
        """Start a job. If the block ends before the job does, as on Ctrl-C, cancel it."""
        job = self.json("POST", path, **request)
        try:
            yield job
        finally:
            if not job["finished_at"]:
                with suppress(Error):
                    self.send("POST", f"v1/jobs/{job['id']}/cancel")

    def follow(self, job: Json, title: str, until: Callable[[Json], Any] | None = None) -> None:
        """Keep `job` up to date, with a progress bar, until it ends or `until` holds."""
        pause = _FIRST_POLL_SECONDS
        look = {"bar_format": _BAR, "delay": 1, "mininterval": 1, "miniters": 0}
        with _Bar(desc=title, total=1, disable=not self._progress, **look) as bar:
            while not job["finished_at"] and not (until and until(job)):
                time.sleep(pause)
                pause = min(1.5 * pause, _LAST_POLL_SECONDS)
                job |= self.json("GET", f"v1/jobs/{job['id']}")
                if job["status"] == "done":
                    bar.desc, bar.n = title, bar.total
                elif step := job["progress"]:
                    bar.desc = f"{title}, {step['step']}"
                    bar.n, bar.total = step["done"], step["total"]
                elif job["status"] == "queued" and job["error"]:
                    bar.desc = f"{title}, to be tried again ({job['error']})"
                bar.update(0)

    def result(self, path: str, title: str, **request: Any) -> Json:
        """Start a job, wait for it, and return its result."""
        with self.job(path, **request) as job:
            self.follow(job, title)
        if job["status"] == "done":
            return job["result"]
        # A refusal fails a job at once. Only a fault of the service is tried again.
        if job["status"] == "failed" and job["attempts"] == 1:
            raise InputError(job["error"])
        raise self._with_log(ServiceError(job["error"] or f"job {job['id']} was cancelled"))
