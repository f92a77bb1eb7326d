"""Time the import of records of single deaths beside a plain count in pandas, at two sizes.

The made-up records have an id, dates of death, birth and registration, a canton and a sex. There
are 70,000 a year, as in Switzerland, so ten times the records also span ten times the days.
"""

import sys
from functools import partial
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
    measure,
)

_RECORDS_A_DAY = 190
_PEER = """
import sys, pandas as pd
records = pd.read_csv(sys.argv[1], parse_dates=["date_of_death", "date_of_birth"])
band = ((records["date_of_death"] - records["date_of_birth"]).dt.days // 1826).clip(upper=18)
print(len(records.groupby(["date_of_death", "canton", "sex", band, "registered"]).size()))
"""


def _write(path: Path, count: int) -> None:
    rng = np.random.default_rng(1)
    died = np.datetime64("2020-01-01") - rng.integers(0, count // _RECORDS_A_DAY, count)
    days_lived = (365.25 * (105 - rng.gamma(3, 8, count)).clip(0)).astype(int)
    columns = {
        "id": np.arange(count),
        "date_of_death": died,
        "date_of_birth": died - days_lived,
        "canton": rng.integers(1, 27, count),
        "sex": rng.choice(["F", "M"], count),
        "registered": died + rng.geometric(0.2, count),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def _read(path: Path, by_pandas: bool) -> Measured:
    if by_pandas:
        return measure([sys.executable, "-c", _PEER, path])
    with TemporaryDirectory() as folder:
        return excesswatch(f"sqlite:///{folder}/records.db", "import", path)


def main() -> None:
    arguments = command_line(__doc__, "a tenth of the records").parse_args()
    print(machine())
    imports = []
    with TemporaryDirectory() as folder:
        for count in (10_000, 100_000) if arguments.small else (100_000, 1_000_000):
            _write(path := Path(folder, "records.csv"), count)
            own, peer = alternate(partial(_read, path), (False, True), arguments.repeats)
            imports.append(own)
            print(f"{count:,} records\n  import  {describe(own)}\n  pandas  {describe(peer)}")
            print(f"  ratio   {compare(own, peer)}")
    print(f"Ten times the records take {compare(imports[1], imports[0])}.")


if __name__ == "__main__":
    main()
