"""Fit 87 Italian cities, 2011-2019, beside R's dlnm with a quasi-Poisson glm for each city.

python -m benchmarks.attribution
"""

import argparse
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from app.inputs.snapshot import open_snapshot
from app.settings import Settings
from app.store.schema import open_database
from app.studies.attribution.options import AttributionOptions
from benchmarks.measure import (
    REAL_DATA,
    alternate,
    command_line,
    compare,
    describe,
    excesswatch,
    machine,
    measure,
    spread,
    times,
)
from models.attribution.fit import fit_attribution
from models.latent.laplace import fit
from workers.studies.attribution.inputs import load_series

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# Only the first of the usual two stages: R neither pools the cities nor draws here.
_SCRIPT = """
suppressMessages({library(dlnm); library(splines)})
cities <- split(d <- read.csv(commandArgs(TRUE)[1]), d$area)
cat(sum(system.time(for (city in cities) {
  date <- as.Date(city$date)
  knots <- quantile(city$temp_c, c(0.1, 0.75, 0.9), na.rm = TRUE)
  basis <- crossbasis(city$temp_c, lag = 21, argvar = list(fun = "bs", degree = 2, knots = knots),
                      arglag = list(knots = logknots(21, 3)))
  model <- glm(city$deaths ~ basis + weekdays(date) + ns(date, df = 8 * 9), family = quasipoisson)
  crossreduce(basis, model, cen = knots[2])
})[1:2]))
"""


def write_cities(folder: Path, count: int | None = None) -> list[Path]:
    """Write the cities as areas of Italy, and their deaths of all ages with their temperature."""
    places = pd.read_csv(REAL_DATA / "dlnm/italy-cities-places.csv.gz")[:count]
    days = pd.read_csv(REAL_DATA / "dlnm/italy-cities.csv.gz").query("date < '2020'")
    days = days[days["area"].isin(places["area"])].copy()
    days["deaths"] = days.filter(like="deaths_").sum(axis=1)
    days[["date", "area", "deaths", "temp_c"]].to_csv(folder / "days.csv", index=False)
    areas = pd.DataFrame({"area": places["area"], "name": places["city_name"], "parent": "IT"})
    areas.to_csv(folder / "areas.csv", index=False)
    return [folder / "areas.csv", folder / "days.csv"]


def has_dlnm() -> bool:
    check = ["Rscript", "-e", "library(dlnm)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def time_fit(url: str) -> None:
    """Print the CPU seconds of one fit, with its pooling and its draws."""
    settings = Settings(database_url=url)
    snapshot = open_snapshot(open_database(settings), settings)
    (series,) = load_series(snapshot, settings, AttributionOptions()).series
    start = time.process_time()
    fit_attribution(series, lambda problems, _step: list(map(fit, problems)))
    print(time.process_time() - start)


def main() -> None:
    parser = command_line(__doc__, "8 cities")
    parser.add_argument("--fit", metavar="URL", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.fit:
        time_fit(given.fit)
        return
    print(machine())
    with TemporaryDirectory() as name:
        folder, url = Path(name), f"sqlite:///{name}/cities.db"
        files = write_cities(folder, 8 if given.small else None)
        excesswatch(url, "import", *files, COUNTRY="IT")
        (folder / "fit.R").write_text(_SCRIPT)
        sides = [[sys.executable, "-m", "benchmarks.attribution", "--fit", url]]
        if has_dlnm():
            sides.append(["Rscript", f"{name}/fit.R", str(files[1])])
        runs = alternate(lambda side: measure(side, _ONE_THREAD), sides, given.repeats)
        whole = excesswatch(url, "study", "attribution", PROCESSES="1")
    fits = [[float(run.output) for run in side] for side in runs]
    labels = ("Ours, pooled, with draws", "dlnm and glm, unpooled")
    for label, seconds, side in zip(labels, fits, runs, strict=False):
        print(f"{label}: {spread(seconds, 's of CPU')}; with start and loading {describe(side)}")
    if runs[1:]:
        print(f"R's fits take {times(fits[1], fits[0])} the CPU")
        print(f"R's whole process takes {compare(runs[1], runs[0])}")
    else:
        print("R's dlnm is not installed (conda-forge has r-dlnm), so it was not timed.")
    print(f"`study attribution`, which also fits two periods and stores all: {whole}")


if __name__ == "__main__":
    main()
