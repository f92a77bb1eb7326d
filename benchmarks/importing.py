"""Time an import beside `pandas.read_csv` plus a bare COPY of the same file, at two sizes.

The file holds daily deaths of 2,000 made-up municipalities. It needs PostgreSQL: TEST_POSTGRES_URL
names a role that may create databases.
"""

import sys
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psycopg

from app.settings import Settings
from app.store.schema import open_database
from benchmarks.measure import command_line, machine, measure, spread, times
from tests.postgres import new_database
from workers.ingest.importing import import_file

_AREAS = 2000
_MEAN_DEATHS = 3
"""Zeros are not stored, so a realistic tenth of a death a day would flatter the import."""


def _write_files(folder: Path, rows: int) -> tuple[Path, Path]:
    areas, deaths = folder / "areas.csv", folder / "deaths.csv"
    codes = np.arange(1, _AREAS + 1)
    pd.DataFrame({"bfs": codes, "name": codes, "canton": codes % 26 + 1}).to_csv(areas, index=False)
    days = pd.date_range("2015-01-01", periods=rows // _AREAS).strftime("%Y-%m-%d")
    cells = pd.MultiIndex.from_product([days, codes], names=["date", "area"])
    counts = np.random.default_rng(1).poisson(_MEAN_DEATHS, len(cells))
    pd.Series(counts, cells, name="deaths").to_csv(deaths)
    return areas, deaths


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _peer(url: str, deaths: Path) -> None:
    pd.read_csv(deaths)
    with psycopg.connect(url) as db, db.cursor() as cursor:
        cursor.execute("CREATE TABLE bare (date date, area text, deaths integer)")
        with cursor.copy("COPY bare FROM STDIN (FORMAT csv, HEADER)") as copy:
            copy.write(deaths.read_bytes())


def _both(areas: Path, deaths: Path) -> tuple[float, float]:
    with new_database() as url, closing(open_database(Settings(database_url=url))) as database:
        import_file(database, areas.name, areas.read_bytes())
        own = _seconds(lambda: import_file(database, deaths.name, deaths.read_bytes()))
        return own, _seconds(partial(_peer, url, deaths))


def main() -> None:
    arguments = command_line(__doc__, "a tenth of the rows").parse_args()
    print(machine())
    seconds = []
    with TemporaryDirectory() as folder:
        for rows in (24_000, 240_000) if arguments.small else (240_000, 2_400_000):
            files = _write_files(Path(folder), rows)
            own, peer = np.transpose([_both(*files) for _ in range(arguments.repeats)])
            seconds.append(own)
            both = f"import {spread(own, 's')}, peer {spread(peer, 's')}"
            print(f"{rows:>9,} rows: {both}: {times(own, peer)}")
        print(f"Ten times the rows take {times(seconds[1], seconds[0])} as long.")
        sqlite = {"EXCESSWATCH_DATABASE_URL": f"sqlite:///{folder}/scratch.db"}
        whole = measure([sys.executable, "-m", "workers", "import", *files], sqlite)
        print(f"The whole command, with the larger file on SQLite: {whole}")


if __name__ == "__main__":
    main()
