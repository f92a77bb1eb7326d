"""Fill the demo's own database, the way a real one is filled."""

import multiprocessing
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

from pydantic import SecretStr

from app import clock
from app.errors import UserError
from app.inputs.releases import is_simulated
from app.settings import Settings
from app.store.database import Database
from app.store.schema import open_database
from app.studies.attribution.options import AttributionOptions
from app.studies.heat_curves.options import HeatOptions
from app.studies.pandemic.options import PandemicOptions
from app.studies.summer.options import SummerOptions
from app.studies.weekly.options import RunOptions
from workers.alerts.evaluation import evaluate_alerts
from workers.demo.files import files
from workers.demo.world import last_summer, release_day, simulate
from workers.fitting.fitter import Progress
from workers.ingest.importing import import_file
from workers.processes import start_child, usable_cores
from workers.reporting import make_report
from workers.studies.perform import run_here

_DATABASE = "simulated.db"


def demo_settings(folder: Path) -> Settings:
    """Ignore the user's settings, so that made-up deaths reach no real database or broker."""
    return Settings.model_construct(
        database_url=SecretStr(f"sqlite:///{folder / _DATABASE}"),
        public_reads=True,
        processes=Settings().processes,
    )


def build(folder: Path, settings: Settings, progress: Progress) -> tuple[Database, int]:
    """Return the database and its weekly run."""
    today = clock.today()
    made = dict(files(simulate(today)))
    _write(folder, made, settings)
    database = open_database(settings)
    for done, (name, raw) in enumerate(made.items()):
        progress("files", done, len(made))
        import_file(database, name, raw, simulated=True)
    progress("files", len(made), len(made))
    # The pandemic study takes as long as all the rest, and can use only one core: it gets its own.
    processes = max((settings.processes or usable_cores()) - 1, 1)
    with _pandemic_meanwhile(settings, progress):
        rest = settings.model_copy(update={"processes": processes})
        return database, _run_and_report(database, rest, today, progress)


def _run_and_report(database: Database, settings: Settings, today: date, progress: Progress) -> int:
    # The weekly run takes its heat deaths and its parts from the newest studies.
    run_here("heat", database, settings, HeatOptions(), progress)
    run_here("attribution", database, settings, AttributionOptions(), progress)
    summers = SummerOptions(year=str(last_summer(today)), weather="typical", level="region")
    run_here("summer", database, settings, summers, progress)
    # Pages and report say what has changed since last Tuesday's run.
    run_here("weekly", database, settings, RunOptions(as_of=release_day(today, 1)), progress)
    run_id = run_here("weekly", database, settings, RunOptions(), progress)
    evaluate_alerts(database, settings)
    make_report(database, settings, run_id)
    return run_id


@contextmanager
def _pandemic_meanwhile(settings: Settings, progress: Progress) -> Iterator[None]:
    alone = settings.model_copy(update={"processes": 1})
    child = multiprocessing.get_context("spawn").Process(target=_study_pandemic, args=(alone,))
    child.start()
    try:
        yield
        progress("pandemic study", 0, 1)
        child.join()
    finally:
        child.terminate()
        child.join()
    if child.exitcode:
        raise UserError("the pandemic study failed, perhaps for lack of memory: run the demo again")
    progress("pandemic study", 1, 1)


def _study_pandemic(settings: Settings) -> None:
    start_child()
    with closing(open_database(settings)) as database:
        run_here("pandemic", database, settings, PandemicOptions(level="region"))


def _write(folder: Path, made: dict[str, bytes], settings: Settings) -> None:
    """Write the files. If they are unchanged, keep the database too, for its cached fits."""
    try:
        if all((folder / n).is_file() and (folder / n).read_bytes() == made[n] for n in made):
            return
        if (folder / _DATABASE).exists():
            _refuse_real_data(folder, settings)
        folder.mkdir(exist_ok=True)
        for old in (*folder.glob("simulated-*"), *folder.glob(f"{_DATABASE}*")):
            old.unlink()
        for name, raw in made.items():
            (folder / name).write_bytes(raw)
    except OSError as error:
        raise UserError(
            f"cannot write to {folder}: {error.strerror}; start the demo in another folder"
        ) from None


def _refuse_real_data(folder: Path, settings: Settings) -> None:
    database = open_database(settings)
    with database.read() as db:
        is_real = is_simulated(db) is False
    database.close()
    if is_real:
        raise UserError(f"{folder / _DATABASE} holds real data: move it away first")
