"""A weekly run of France at the size of its 96 departments, on simulated deaths.

Twenty years of weeks, in six age bands and two sexes, with population and temperature. The peer is
the same run on the 24 NUTS 2 areas that hold the departments. All codes are made up.
"""

import json
import sqlite3
from contextlib import closing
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

_TARGET_YEAR = 2019
_PEOPLE = 65e6
# Each band's share of the people, and its deaths per person and year: about 600,000 in all.
_BANDS = {
    "0-14": (0.18, 0.0003),
    "15-44": (0.36, 0.0007),
    "45-64": (0.26, 0.0045),
    "65-74": (0.107, 0.013),
    "75-84": (0.06, 0.036),
    "85+": (0.033, 0.13),
}


def write_world(folder: Path, count: int, years: int, ages: list[str]) -> float:
    """Write the files of `count` departments. Return the deaths to expect in the target year."""
    rng = np.random.default_rng(count)
    areas = [f"FR{'BCDEFGHIJKLM'[i // 8]}{i // 4 % 2 + 1}{i % 4 + 1}" for i in range(count)]
    pairs = [(i, i + 1) for i in range(count - 1) if (i + 1) % 8]
    pairs += [(i, i + 8) for i in range(count - 8)]
    weeks = Periods.of_years("week", _TARGET_YEAR - years + 1, _TARGET_YEAR)
    winter = np.cos(2 * np.pi * year_fraction(weeks.middles))[:, None]
    temp_c = 12 - 8 * winter + rng.normal(0, 2.5, winter.shape) + rng.normal(0, 1.5, count)
    risk = 0.12 * winter + rng.normal(0, 0.03, winter.shape) + rng.normal(0, 0.08, count)
    risk += 0.03 * np.maximum(temp_c - 21, 0) - 0.01 * (weeks.years[:, None] - _TARGET_YEAR)
    shares, rates = np.array([_BANDS[age] for age in ages]).T
    sizes = rng.lognormal(0, 0.7, count)
    people = np.einsum("a,g,s->ags", _PEOPLE / 96 * sizes / sizes.mean(), shares, [0.5, 0.5])
    mean = np.exp(risk)[..., None, None] * people * rates[:, None] / 52
    dates = [f"{year}-01-01" for year in range(weeks.years[0], _TARGET_YEAR + 2)]

    def write(name: str, values: np.ndarray, **axes: list[str]) -> None:
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        pd.DataFrame({name: values.ravel()}, index).to_csv(folder / f"{name}.csv")

    cells = {"area": areas, "age": ages, "sex": ["F", "M"]}
    write("deaths", rng.poisson(mean), week=weeks.labels, **cells)
    write("population", rng.poisson(people, (len(dates), *people.shape)), date=dates, **cells)
    write("temp_c", temp_c.round(1), week=weeks.labels, area=areas)
    borders = pd.DataFrame(np.array(areas)[pairs], columns=["area", "neighbour"])
    borders.to_csv(folder / "neighbours.csv", index=False)
    return float(mean[weeks.years == _TARGET_YEAR].sum())


def main() -> None:
    arguments = command_line(__doc__, "8 departments, 6 years, ages 85+").parse_args()
    count, years, ages = (8, 6, ["85+"]) if arguments.small else (96, 20, [*_BANDS])
    options = ("--years", _TARGET_YEAR, "--age-bands", ",".join(ages), "--json")
    with TemporaryDirectory() as name:
        imported, used, files = (Path(name, part) for part in ("imported.db", "used.db", "files"))
        files.mkdir()
        truth, url = write_world(files, count, years, ages), f"sqlite:///{used}"
        importing = excesswatch(f"sqlite:///{imported}", "import", files, COUNTRY="FR")

        def first_run(level: str) -> Measured:
            with closing(sqlite3.connect(imported)) as old, closing(sqlite3.connect(used)) as new:
                old.backup(new)
            return excesswatch(url, "run", *options, "--level", level)

        coarse, fine = alternate(first_run, ("nuts2", "nuts3"), arguments.repeats)
        total = json.loads(excesswatch(url, "get", "/v1/excess?by=total").output)["data"][0]
    fits = json.loads(fine[0].output)["diagnostics"]["fits"]
    print(machine())
    print(f"import          {importing}")
    print(f"{count:3} departments {describe(fine)}; {fits} fits")
    print(f"{count // 4:3} regions     {describe(coarse)}")
    print(f"ratio           {compare(fine, coarse)}")
    print(
        f"expected deaths {total['expected']:,.0f} ({total['expected_lower']:,} to "
        f"{total['expected_upper']:,}); the simulated mean is {truth:,.0f}"
    )


if __name__ == "__main__":
    main()
