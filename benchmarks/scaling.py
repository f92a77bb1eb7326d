"""A weekly run on made-up municipalities, and the same run with ten times as many.

Each area is as large in both, so there are ten times the deaths too.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import (
    Measured,
    alternate,
    command_line,
    compare,
    describe,
    excesswatch,
    machine,
)
from models.periods import Periods, year_fraction

_FIRST_YEAR, _TARGET_YEAR = 2014, 2019
_PEOPLE_AND_RATES = {"0-64": (40_000, 0.0012), "65+": (9_000, 0.04)}


def write_world(folder: Path, count: int) -> list[Path]:
    """The areas lie on a square lattice."""
    rng, side = np.random.default_rng(count), int(count**0.5)
    areas, ages = [f"T{i:04}" for i in range(count)], list(_PEOPLE_AND_RATES)
    pairs = [(i, i + 1) for i in range(count - 1) if (i + 1) % side]
    pairs += [(i, i + side) for i in range(count - side)]
    weeks = Periods.of_years("week", _FIRST_YEAR, _TARGET_YEAR)
    winter = np.cos(2 * np.pi * year_fraction(weeks.middles))[:, None]
    temp_c = 10 - 9 * winter + rng.normal(0, 3, winter.shape) + rng.normal(0, 2, count)
    risk = 0.12 * winter + rng.normal(0, 0.03, winter.shape) + rng.normal(0, 0.08, count)
    risk += 0.03 * np.maximum(temp_c - 21, 0)
    people, rates = np.array(list(_PEOPLE_AND_RATES.values())).T
    deaths = rng.poisson(np.exp(risk)[..., None] * people * rates / 52)
    dates = [f"{year}-12-31" for year in range(_FIRST_YEAR - 1, _TARGET_YEAR)]
    counts = rng.poisson(people, (len(dates), count, len(ages)))

    def tidy(name: str, values: np.ndarray, **axes: list[str]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return pd.DataFrame({name: values.ravel()}, index).reset_index()

    tables = {
        "areas": pd.DataFrame({"area": areas, "name": areas, "canton": "ZH"}),
        "neighbours": pd.DataFrame(np.array(areas)[pairs], columns=["area", "neighbour"]),
        "population": tidy("population", counts, date=dates, area=areas, age=ages),
        "temperature": tidy("temp_c", temp_c.round(1), week=weeks.labels, area=areas),
        "deaths": tidy("deaths", deaths, week=weeks.labels, area=areas, age=ages),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return [folder / f"{name}.csv" for name in tables]


def measure_run(count: int) -> Measured:
    with TemporaryDirectory() as name:
        url = f"sqlite:///{Path(name) / 'world.db'}"
        excesswatch(url, "import", *write_world(Path(name), count))
        return excesswatch(url, "run", "--years", _TARGET_YEAR, "--level", "municipality")


def main() -> None:
    arguments = command_line(__doc__, "4 and 40 areas, not 26 and 260").parse_args()
    count = 4 if arguments.small else 26
    few, many = alternate(measure_run, (count, 10 * count), arguments.repeats)
    print(machine())
    print(f"{count:4} areas  {describe(few)}\n{10 * count:4} areas  {describe(many)}")
    print(f"ratio       {compare(many, few)}")


if __name__ == "__main__":
    main()
