"""Run the tutorial, the notebook and the recipes as they are written, from an installed wheel.

They share the tutorial's run, and so its fits. Their folder holds a user's own modules.
"""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import nbformat
import psutil
import pytest
from hatchling.builders.wheel import WheelBuilder
from nbclient import NotebookClient

from app.settings import Settings
from app.store.schema import open_database
from tests.contract.surface import ROOT
from tests.support import missing

pytestmark = pytest.mark.slow
PLANTED = 250
OWN_MODULES = ("app", "models", "workers", "migrations")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text())


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def processes_in(folder):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if Path(process.cwd()).is_relative_to(folder):
                found.append(process.cmdline())
    return found


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Install the wheel outside the checkout, and put it first on the paths of new processes."""
    place = tmp_path_factory.mktemp("installed")
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(place), versions=["standard"])
    assert "excesswatch/py.typed" in zipfile.ZipFile(wheel).namelist()
    options = ["--no-deps", "--no-index", "--no-compile", "--target", place / "site"]
    run(place, sys.executable, "-m", "pip", "install", *options, wheel)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(place / "site"))
        patch.setenv("PATH", str(place / "site/bin"), prepend=os.pathsep)
        patch.setenv("EXCESSWATCH_PROCESSES", "1")
        yield place / "site"


def users_folder(folder):
    (folder / "docs").mkdir()
    shutil.copy(ROOT / "docs/made-up-deaths.csv", folder / "docs")
    for name in OWN_MODULES:
        for place in (folder, folder / "docs"):
            (place / f"{name}.py").write_text("MINE = True\n")
    return folder


@pytest.fixture(scope="module")
def tutorial(installed, tmp_path_factory):
    """The folder after the tutorial's commands, and what they printed."""
    folder = users_folder(tmp_path_factory.mktemp("tutorial"))
    # `serve`, `run --fetch` and `demo` have tests of their own.
    steps = [b for b in blocks("tutorial.md", "sh") if not re.search("pip |serve|--fetch|demo", b)]
    return folder, run(folder, "bash", "-euc", "".join(steps))


@pytest.fixture
def folder(tutorial, tmp_path):
    users_folder(tmp_path)
    for place in (tmp_path, tmp_path / "docs"):
        with closing(sqlite3.connect(tutorial[0] / "tutorial.db")) as source:
            source.execute("VACUUM INTO ?", [str(place / "mine.db")])
    yield tmp_path
    assert processes_in(tmp_path) == []


@pytest.fixture
def service(serving, folder):
    settings = Settings(database_url=f"sqlite:///{folder / 'mine.db'}")
    with closing(open_database(settings)) as database, serving(database, settings) as found:
        yield found


def test_the_tutorial_gives_its_figures(tutorial):
    folder, printed = tutorial
    weeks, [total] = (json.loads(line)["data"] for line in printed.splitlines() if line[:1] == "{")
    rows = {row["week"]: row for row in weeks} | {total["from"]: total}
    names = [f"{x}{end}" for x in ("expected", "excess") for end in ("", "_lower", "_upper")]
    stated = re.findall(
        r"(?m)^\| (2017-\S+) \| (\d+) \| (.*)", (ROOT / "docs/tutorial.md").read_text()
    )
    assert len(stated) == 4
    for label, observed, figures in stated:
        row = rows[label]
        assert row["observed"] == int(observed)
        near = pytest.approx(
            list(map(int, re.findall(r"-?\d+", figures))), abs=row["expected"] ** 0.5 / 2
        )
        assert [row[name] for name in names] == near
    assert total["excess_lower"] < PLANTED < total["excess_upper"]
    assert "522 weeks" in printed
    assert "94,177" in printed
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")
    assert len((folder / "weeks.csv").read_text().splitlines()) == 53


def test_the_scripts_run_against_a_service(folder, service):
    script = "".join(blocks("../README.md", "python") + blocks("python.md", "python"))
    assert 'open("mine.db")' in script
    script = script.replace('open("mine.db")', "connect({!r}, key={!r})".format(*service))
    assert re.search(r"2017 +8789", run(folder, sys.executable, "-c", script))


def test_the_notebook_runs_in_a_kernel_beside_the_users_own_modules(installed, folder):
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code)
    before = """
import multiprocessing, os, sys
sys.path.insert(0, "")  # Jupyter puts it before site-packages, but our wheel is on PYTHONPATH.
import app, models
before = dict(os.environ)
"""
    after = f"""
assert excesswatch.__file__.startswith({str(installed)!r})
assert app.MINE and models.MINE and "workers" not in sys.modules
assert dict(os.environ) == before
multiprocessing.set_start_method("spawn")
"""
    first, last = map(nbformat.v4.new_code_cell, (before, after))
    notebook.cells = [first, *notebook.cells, last]
    NotebookClient(notebook, timeout=600).execute(cwd=str(folder / "docs"))
    shown = [output.data for cell in code for output in cell.outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 1
    assert 0.5 < float(shown[-1]["text/plain"]) < 0.95


def test_the_recipe_for_r(folder, service, monkeypatch):
    if not shutil.which("Rscript"):
        missing("needs R")
    for name, value in zip(("WATCH_URL", "WATCH_KEY"), service, strict=True):
        monkeypatch.setenv(name, value)
    (folder / "recipe.R").write_text("".join(["options(warn = 2)\n", *blocks("r.md", "r")]))
    printed = run(folder, "Rscript", "recipe.R")
    assert re.search(r"2017-W03 +260", printed)
    assert re.search(r"2017 +8789", printed)
