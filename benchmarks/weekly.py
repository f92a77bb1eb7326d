"""The year 2020 on the real cantons: a first run, then what an analyst waits for afterwards.

The peer is a release or, without --release, the checkout in one process. `benchmarks.engines` sets
the fits beside other tools.
"""

from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import (
    CHECKOUT,
    REAL_DATA,
    Measured,
    alternate,
    command_line,
    compare,
    describe,
    excesswatch,
    machine,
    source_of,
    times,
)

_YEAR, _COLD = 2020, "first run"


def _write_revision(path: Path, year: int) -> Path:
    """Write a release of the year's weeks 49 to 52 in which five counts have risen by one."""
    deaths = pd.read_csv(REAL_DATA / "cantons/deaths-2015-2020.csv.gz")
    deaths = deaths[deaths["week"].between(f"{year}-W49", f"{year}-W52")].copy()
    deaths.loc[deaths.sample(5, random_state=0).index, "deaths"] += 1
    deaths.to_csv(path, index=False)
    return path


def _week(source: Path, processes: str, level: str, revises: bool) -> dict[str, Measured]:
    with TemporaryDirectory() as folder:

        def command(*words: object) -> Measured:
            url = f"sqlite:///{folder}/weekly.db"
            return excesswatch(url, *words, source=source, PROCESSES=processes)

        run = ("run", "--years", _YEAR, "--level", level)
        command("import", *sorted(REAL_DATA.glob("cantons/*")))
        steps = {_COLD: command(*run), "nothing changed": command(*run)}
        steps["get"] = command("get", "/v1/excess?by=year")
        # The year before trains the baseline, so a revision of it costs fits.
        for year in (_YEAR, _YEAR - 1) if revises else ():
            command("import", _write_revision(Path(folder, f"{year}.csv"), year))
            steps[f"five counts of {year} revised"] = command(*run)
    return steps


def main() -> None:
    arguments = command_line(__doc__, "the country as one area", release=True).parse_args()
    level, commit = "country" if arguments.small else "canton", arguments.release
    with source_of(commit) if commit else nullcontext(CHECKOUT) as peer:
        sides = [(CHECKOUT, "", level, True), (peer, "" if commit else "1", level, False)]
        ours, theirs = alternate(lambda side: _week(*side), sides, arguments.repeats)
    print(machine())
    for step in ours[0]:
        own = [steps[step] for steps in ours]
        print(f"{step}\n  {'checkout':12}{describe(own)}")
        if step in theirs[0]:
            other = [steps[step] for steps in theirs]
            print(f"  {commit or 'one process':12}{describe(other)}\n{'':14}{compare(other, own)}")
        else:
            cold = [steps[_COLD].seconds for steps in ours]
            print(f"{'':14}{times([run.seconds for run in own], cold)} the time of the {_COLD}")


if __name__ == "__main__":
    main()
