import os
import shutil
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings as hypothesis_settings
from threadpoolctl import threadpool_limits

from app.geography.profile import DEFAULT_COUNTRY, load_profile, set_home
from app.settings import Settings
from app.store.schema import open_database
from tests.figures import record_table
from tests.postgres import new_database
from tests.support import PATIENCE_MS, missing
from workers.feeds.settings import FeedSettings

hypothesis_settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None
)
hypothesis_settings.load_profile("seeded")

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_addoption(parser):
    about = "fit every stratum and area of real data, and write the figures into the manual"
    parser.addoption("--full", action="store_true", help=about)


def pytest_collection_modifyitems(config, items):
    if config.getoption("--full"):
        wanted = ({"measured"}, {"full", "real_data"})
        items[:] = [test for test in items if any(w <= set(test.fixturenames) for w in wanted)]


@pytest.fixture(scope="session")
def measured(request):
    """`measured(name, rows)` prints a table of the manual, and under `--full` rewrites it there."""
    return partial(record_table, write=request.config.getoption("--full"))


@pytest.fixture(autouse=True, scope="session")
def _clean_environment():
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        for name in [name for name in os.environ if name.startswith("EXCESSWATCH_")]:
            patch.delenv(name)
        yield


@pytest.fixture(autouse=True, scope="session")
def _feeds_on_loopback(_clean_environment):
    """Point every source at a closed port of our own, so that no fallback reaches a publisher."""
    with pytest.MonkeyPatch.context() as patch, socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        closed = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        for name, field in FeedSettings.model_fields.items():
            if "://" in str(field.default):
                patch.setenv(f"EXCESSWATCH_{name.upper()}", closed)
        yield


@pytest.fixture(autouse=True, scope="module")
def _default_country():
    """Opening a database sets the process's country, which must not leak into other files."""
    set_home(load_profile(DEFAULT_COUNTRY))


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        missing("needs the real data in ../shared/data")
    return REAL_DATA


@pytest.fixture(scope="session")
def new_postgres():
    """`with new_postgres() as url`, for fixtures that outlive one test."""
    return new_database


@pytest.fixture
def postgres_url():
    with new_database() as url:
        yield url


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'test.db'}"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    """An empty database of each kind. Override it with `sqlite_url` where the kind is moot."""
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def settings(database_url):
    return Settings(database_url=database_url, public_reads=True, processes=1)


@pytest.fixture
def database(settings):
    database = open_database(settings)
    yield database
    database.close()


@pytest.fixture(scope="session")
def excesswatch():
    """Run the command as a user does: `excesswatch(url, "import", path, PROCESSES="1")`."""

    def run(database_url, *arguments, check=True, cwd=None, **variables):
        variables["DATABASE_URL"] = database_url
        done = subprocess.run(
            [sys.executable, "-m", "workers", *map(str, arguments)],
            env=os.environ | {f"EXCESSWATCH_{name}": value for name, value in variables.items()},
            cwd=cwd,
            capture_output=True,
            text=True,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert not check or done.returncode == 0, done.stderr
        return done

    return run


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("needs chromium on the PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, timeout=PATIENCE_MS)
