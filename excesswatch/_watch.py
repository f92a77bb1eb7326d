"""`Watch`, and the two ways to get one."""

import re
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import pandas as pd

from excesswatch._child import Child
from excesswatch._errors import InputError, warn
from excesswatch._fetching import fetch_feeds
from excesswatch._frames import row_schema, to_frame
from excesswatch._importing import import_data
from excesswatch._results import Chart, Imported, Run, warnings_of
from excesswatch._service import Service, arguments, plain

if TYPE_CHECKING:
    import xarray as xr


def open(
    database: str | PathLike[str], *, country: str | None = None, progress: bool = True
) -> "Watch":
    """Work on a database on this machine: a file, made if it is new, or a postgresql:// URL.

    `country` is an ISO code, for a new database. The other EXCESSWATCH_* variables apply as they
    do to the command line. `progress=False` hides the progress bars.
    """
    if "://" not in (url := fspath(database)):
        path = Path(url).expanduser().resolve()
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path} is not a file in a folder that exists")
        url = f"sqlite:///{quote(path.as_posix())}"
    child = Child({"DATABASE_URL": url} | ({"COUNTRY": country} if country else {}))
    return Watch(Service(child.url, child.key, progress, child))


def connect(url: str, key: str | None = None, *, progress: bool = True) -> "Watch":
    """Work on a running service. `excesswatch keys create` makes a key; writing needs its scope."""
    if not url.startswith(("http://", "https://")):
        raise InputError("url: must start with http:// or https://; for a file, use `open`")
    key = key.strip() if key else None
    if key and not (key.isascii() and key.isprintable()):
        raise InputError("key: this is not a key from `excesswatch keys create`")
    service = Service(url, key, progress, None)
    service.json("GET", "healthz")
    return Watch(service)


class Watch:
    """One database, from `open` or `connect`. Use it in a `with` block, or `close` it.

    Options and parameters have the names that the command line and the API give them, with `_`
    for `-`. Write `from` as `from_`. Where one may be repeated, give a list.
    """

    __module__ = "excesswatch"

    def __init__(self, service: Service) -> None:
        self._service = service

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the connection, and the processes that `open` started."""
        self._service.close()

    def add(self, data: pd.DataFrame | pd.Series | str | PathLike[str], **options: Any) -> Imported:
        """Import a frame, a file or a folder, with the options of `excesswatch import`.

        For example `area="AT13"`, `column={"Count": "deaths"}`, `value={"sex": {1: "M", 2: "F"}}`,
        `where={"cause": "all"}`, `weeks="ending"` or `dry_run=True`. What was assumed or set aside
        is issued as a `DataWarning`. Data that are refused, or held as doubtful, raise InputError.
        """
        return import_data(self._service, data, options)

    def confirm(self, release: int, reason: str | None = None) -> None:
        """Use an import that was held or withdrawn, from the next run on."""
        query = arguments({"reason": reason})
        self._service.send("POST", f"v1/imports/{release:d}/confirm", params=query)

    def withdraw(self, release: int, reason: str | None = None) -> None:
        """Stop using an import, from the next run on. Its record is kept."""
        query = arguments({"reason": reason})
        self._service.send("POST", f"v1/imports/{release:d}/withdraw", params=query)

    def fetch(self, *feeds: str, wait: float = 30) -> None:
        """Download what is new from these feeds; by default from the country's usual ones.

        It waits up to `wait` minutes for their queues and quotas. A feed that fails gives a
        `DataWarning`; if all fail, that is a ServiceError.
        """
        fetch_feeds(self._service, feeds, wait)

    def run(self, **options: Any) -> Run:
        """Estimate expected and excess deaths, with the options of `excesswatch run`.

        For example `years="2015-2019"`, `age_bands=["0-64", "65+"]` or `level="country"`.
        """
        return self.study("weekly", **options)

    def study(self, kind: str, **options: Any) -> Run:
        """Run a study, such as "attribution", with the options of `excesswatch study KIND`."""
        body = arguments(options) | {"kind": kind}
        done = self._service.result("v1/runs", f"Running {kind}", json=body)
        record = self._service.json("GET", f"v1/runs/{done['run']}")
        warn(warnings := warnings_of(record))
        return Run(record["id"], record["notes"], warnings, record)

    def excess(self, **parameters: Any) -> pd.DataFrame:
        """Return observed, expected and excess deaths: the table /v1/excess.

        For example `age="65+"`, `area=["AT12", "AT13"]`, `from_="2022-W01"`, `by="year"`. Ask for
        the sum that you need: its interval cannot be had by adding the intervals of its parts.
        """
        return self.table("excess", **parameters)

    def table(self, route: str, **parameters: Any) -> pd.DataFrame:
        """Return all rows of any route of the API, such as "heat/burden" or "imports".

        The frame's `attrs` hold its `run`, and that run's `notes` and `warnings`. Each warning is
        also issued as a `DataWarning`.
        """
        if "?" in route:
            raise InputError("route: give its parameters as keywords, like by='year'")
        if "format" in parameters:
            raise InputError("format: a table is a DataFrame here; write it with its `to_csv`")
        path, query = f"v1/{route.strip('/').removeprefix('v1/')}", arguments(parameters)
        schema, is_table = row_schema(self._service.openapi, path)
        if is_table:
            body = self._service.all_pages(path, query)
        else:
            body = {"data": [self._service.json("GET", path, params=query)], "run": None}
        frame, run = to_frame(body["data"], schema), body["run"]
        warn(warnings := warnings_of(run, body.get("simulated", False)))
        frame.attrs = {"run": run, "notes": run["notes"] if run else [], "warnings": warnings}
        return frame

    def draws(self, run: Run | int | str = "weekly", *, level: str | None = None) -> "xr.Dataset":
        """Return a run's joint draws, from which any sum gets its interval.

        `excess` and `expected` are (draw, date, area, age, sex), and `observed` has no draws. A
        study adds variables of its own. `level`, such as "country", sums the areas up.
        """
        from excesswatch._draws import read_draws  # xarray is slow to load.

        path = f"v1/runs/{quote(str(plain('run', run)), safe='')}/draws"
        reply = self._service.send("GET", path, params=arguments({"level": level}))
        return read_draws(reply.content)

    def chart(self, name: str = "deaths", *, page: str = "explorer", **parameters: Any) -> Chart:
        """Return a chart of the dashboard, with its title and source.

        The explorer's charts, such as "deaths" and "years", take the filters of `excess`, and
        `lang`. Another `page`, such as "heat", takes the parameters of its address. The error for
        an unknown `name` lists the page's charts.
        """
        query = arguments(parameters)
        if page == "explorer":
            # A page passes over a misspelt filter. The table refuses it, and issues the warnings.
            self.excess(**{n: value for n, value in query.items() if n != "lang"} | {"limit": 1})
        path, files = quote(page.strip("/")), []
        for ending in ("svg", "png"):
            try:
                reply = self._service.send(
                    "GET", path, params=query | {"download": f"{name}.{ending}"}
                )
            except InputError as error:
                text = re.sub(r"^download: [^;]*", "name: there is no such chart", str(error))
                raise InputError(text) from None
            if not reply.headers.get("content-type", "").startswith("image/"):
                raise InputError(f"page: /{path} has no charts")
            files.append(reply.content)
        return Chart(files[0].decode(), files[1])
