"""The command line's help, version and completion, what it loads, and its tables."""

import os
import pty
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.app.results.made_up import made_up
from tests.contract.surface import ROOT, commands
from workers.cli.main import MODULES, cli, load_commands
from workers.terminal.tables import print_table


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


def loaded_by(*words, **variables):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "workers", *words],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=True,
    )
    return set(re.findall(r"(?m)^import time:.*\| +(\w+)", done.stderr))


def test_version():
    assert (
        CliRunner().invoke(cli, ["--version"]).output == f"excesswatch {version('excesswatch')}\n"
    )


def test_the_help_lists_every_command_that_is_declared():
    sources = Path(ROOT, "workers/cli").glob("*.py")
    declaring = [path.stem for path in sources if "\ncommands = " in path.read_text()]
    assert {name: module for module in declaring for name in load_commands(module)} == MODULES


def test_no_help_shows_a_python_type():
    for words in [(), ("study",), *commands()]:
        shown = CliRunner().invoke(cli, [*words, "--help"])
        assert (shown.exit_code, re.findall(r"<[a-z].*>", shown.output)) == (0, []), words


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("im", ["import", "imports"]), ("study pan", ["pandemic"]), ("run --ye", ["--years"])],
)
def test_the_shell_completes_even_with_a_bad_setting(typed, offered):
    variables = {
        "_EXCESSWATCH_COMPLETE": "complete_bash",
        "COMP_WORDS": f"excesswatch {typed}",
        "COMP_CWORD": str(len(typed.split())),
        "EXCESSWATCH_PROCESSES": "0",
    }
    assert CliRunner().invoke(cli, env=variables).output.split() == offered


def test_help_loads_no_large_library():
    assert not loaded_by("--help") & {"numpy", "pydantic", "sqlalchemy"}


def test_get_loads_only_what_its_route_needs(database, database_url):
    made_up().publish(database)
    loaded = loaded_by("get", "/v1/excess", EXCESSWATCH_DATABASE_URL=database_url)
    assert not loaded & {"alembic", "jinja2", "matplotlib", "pandas", "scipy", "uvicorn"}


def test_a_terminal_gets_a_table(database, database_url):
    made_up().publish(database, simulated=True)
    screen, terminal = pty.openpty()
    subprocess.run(
        [sys.executable, "-m", "workers", "get", "/v1/excess?limit=1"],
        env=os.environ | {"EXCESSWATCH_DATABASE_URL": database_url},
        stdout=terminal,
        stderr=terminal,
        check=True,
    )
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert shown.startswith("SIMULATED DATA")
    assert re.search(r"\d+ \(\d+ to \d+\)", shown)
    assert "More rows: excesswatch get '/v1/excess?limit=1&offset=1&run=1'" in shown


def test_a_table_fits_the_width_and_shows_warnings(capsys):
    wide = {f"column_{number}": 0.12345 for number in range(20)}
    row = {"area": "A\x1b[2J", "from": "2020-01-01", "x": -0.2, "x_lower": -150, "x_upper": 150}
    run = {"id": 3, "kind": "weekly", "notes": ["Plain.", "Warning: take care."]}
    print_table({"run": run, "data": [row | wide, row | {"x": 123.4, "nothing": None}]})
    out, err = capsys.readouterr()
    assert max(map(len, out.splitlines())) <= 80
    assert all(name in out for name in wide)
    assert out.count("area") == out.count("A [2J") / 2 > 1
    assert " 0 (-150 to 150)" in out
    assert ("nothing" in out, "Warning: take care." in err, "Plain" in err) == (False, True, False)


def test_a_table_rounds_a_count_as_its_interval_and_gives_a_shared_note_once(capsys):
    row = {"week": "2017-W01", "x": 41.6, "x_lower": 13, "x_upper": 68, "rate_note": "no people"}
    print_table({"data": [row, row]})
    out = capsys.readouterr().out
    assert (out.count("42 (13 to 68)"), out.count("no people")) == (2, 1)
