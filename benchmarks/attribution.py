"""Fit 87 Italian cities, 2011-2019, beside R's dlnm with a quasi-Poisson glm for each city.

python -m benchmarks.attribution
"""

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
from benchmarks.measure import REAL_DATA, excesswatch, machine, measure
from models.attribution.fit import fit_attribution
from models.latent.laplace import fit
from workers.studies.attribution.inputs import load_series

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


def write_cities(folder: Path) -> list[Path]:
    """Write the cities as areas of Italy, and their deaths of all ages with their temperature."""
    days = pd.read_csv(REAL_DATA / "dlnm/italy-cities.csv.gz").query("date < '2020'")
    days["deaths"] = days.filter(like="deaths_").sum(axis=1)
    days[["date", "area", "deaths", "temp_c"]].to_csv(folder / "days.csv", index=False)
    places = pd.read_csv(REAL_DATA / "dlnm/italy-cities-places.csv.gz")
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
    one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    print(machine())
    with TemporaryDirectory() as name:
        files, url = write_cities(Path(name)), f"sqlite:///{name}/cities.db"
        excesswatch(url, "import", *files, COUNTRY="IT")
        ours = measure([sys.executable, "-m", "benchmarks.attribution", url], one_thread)
        print(f"One fit, pooled, with draws: {float(ours.output):.1f} s of CPU")
        whole = excesswatch(url, "study", "attribution", PROCESSES="1")
        print(f"The whole command, which also fits each period: {whole}")
        if not has_dlnm():
            print("R's dlnm is not installed (conda-forge has r-dlnm), so it was not timed.")
            return
        (Path(name) / "fit.R").write_text(_SCRIPT)
        theirs = measure(["Rscript", Path(name) / "fit.R", files[1]], one_thread)
        print(f"dlnm and glm, unpooled: {float(theirs.output):.1f} s of CPU; in all {theirs}")


if __name__ == "__main__":
    time_fit(sys.argv[1]) if sys.argv[1:] else main()
