"""The summer study at the paper's size: 26 cantons, 10 strata, 12 summers of daily deaths.

A relative risk of 1.15 is planted in the last summer. The peer is the same study with every fit
cached, which leaves loading, drawing and storing. `--null` counts false thresholds instead.
"""

import json
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import Measured, command_line, compare, describe, excesswatch, machine
from benchmarks.summer_world import DURATION, LAST_YEAR, PERCENTILE, World, simulate

_RISK = 1.15
_NULL_SUMMERS = range(LAST_YEAR - 7, LAST_YEAR + 1)


def _imported(folder: Path, files: Iterable[tuple[str, bytes]]) -> str:
    url = f"sqlite:///{folder / 'summer.db'}"
    for name, raw in files:
        (folder / name).write_bytes(raw)
    excesswatch(url, "import", *folder.glob("*.csv"))
    return url


def _table(url: str, path: str) -> pd.DataFrame:
    return pd.DataFrame(json.loads(excesswatch(url, "get", path).output)["data"])


def _study(world: World, small: bool) -> tuple[Measured, Measured, pd.DataFrame, pd.DataFrame]:
    with TemporaryDirectory() as folder:
        url = _imported(Path(folder), world.files(by_stratum=not small))
        first, again = (excesswatch(url, "study", "summer", "--json") for _ in range(2))
        return first, again, _table(url, "/v1/heat/definitions"), _table(url, "/v1/heat/thresholds")


def _planted(small: bool, seed: int, repeats: int) -> None:
    world = simulate(_RISK, seed)
    first, again, *tables = zip(*(_study(world, small) for _ in range(repeats)), strict=True)
    found = tables[0][0].set_index(["percentile", "duration_days"])
    thresholds = tables[1][0].set_index("duration_days")
    risk = 1 + found.loc[PERCENTILE, DURATION].filter(like="relative_excess")
    print(machine())
    fits = json.loads(first[0].output)["diagnostics"]["fits"]
    print(f"study          {describe(first)}; {fits} fits")
    print(f"fits cached    {describe(again)}; {compare(again, first)}")
    print(f"relative risk  {'{:.3f} ({:.3f} to {:.3f})'.format(*risk)}; planted: {_RISK}")
    print(f"threshold      {thresholds['percentile'][DURATION]}; planted: {PERCENTILE}")


def _null(worlds: int) -> None:
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.jobs.serving import ask

    spans = {"one summer": [f"&from={y}-06-01&to={y}-08-31" for y in _NULL_SUMMERS], "pooled": [""]}
    rows = []
    for seed in range(worlds):
        with TemporaryDirectory() as folder:
            url = _imported(Path(folder), simulate(1, seed).files(by_stratum=False))
            excesswatch(url, "study", "summer", "--year", f"{_NULL_SUMMERS[0]}-{LAST_YEAR}")
            settings = Settings(database_url=url)
            database = open_database(settings)
            rows += [
                row | {"span": span, "reported": row["percentile"] is not None}
                for method in ("bands", "paper", "learned")
                for span, queries in spans.items()
                if (method, span) != ("learned", "one summer")
                for query in queries
                for row in ask(
                    database, settings, f"/v1/heat/thresholds?method={method}{query}"
                ).json()["data"]
            ]
            database.close()
    print(pd.DataFrame(rows).groupby(["method", "span"])["reported"].agg(["sum", "count", "mean"]))


def main() -> None:
    parser = command_line(__doc__, "all ages and sexes as one stratum")
    parser.add_argument("--seed", type=int, default=0, help="of the simulated world")
    parser.add_argument("--null", type=int, metavar="WORLDS", help="simulate so many without heat")
    options = parser.parse_args()
    if options.null:
        _null(options.null)
    else:
        _planted(options.small, options.seed, options.repeats)


if __name__ == "__main__":
    main()
