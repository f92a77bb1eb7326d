"""What is Swiss is data in the Swiss profile, so that another country meets none of it."""

import re

from tests.contract.surface import ROOT

SWISS_BY_NATURE = re.compile(
    r"workers/(demo/|cli/demo|feeds/(fso|foph|meteoswiss)/)|models/fso_method/|/fso_\w+\.py"
    # The list of all feeds, and their addresses.
    r"|app/inputs/feeds\.py|workers/feeds/settings\.py"
)
NAMES = re.compile(
    r"Swiss|Switzerland|Z[uü]rich|Schweiz|Suisse|FOPH|(?<!DEFAULT_COUNTRY = .)\bCH\d*\b|\bswiss\b"
)
LEVEL = re.compile(r"(?i)\bcanton(s|al)?\b(?<!\"canton(?=\"))")
"""In quotes and alone, it is the stored name of the tree's third level."""
COLUMN_TITLES = re.compile(r"workers/reading/(formats/|values/labels)")
"""Users' files may call a column so, in any country."""


def swiss_lines(path, text):
    words = [NAMES] if COLUMN_TITLES.match(path) else [NAMES, LEVEL]
    lines = enumerate(text.splitlines(), start=1)
    return [
        f"{path}:{n}: {line.strip()}" for n, line in lines if any(w.search(line) for w in words)
    ]


def test_the_search_finds_what_it_should():
    text = 'area or "CH"\n"""By canton."""\nlevel == "canton"\n# In Swiss time\nCHUNK = 1'
    assert [line.split(":")[1] for line in swiss_lines("app/x.py", text)] == ["1", "2", "4"]


def test_only_the_swiss_feeds_the_fso_method_and_the_demo_name_switzerland():
    files = (
        path.relative_to(ROOT).as_posix()
        for folder in ("app", "excesswatch", "workers", "models")
        for path in sorted((ROOT / folder).rglob("*"))
        if path.suffix in (".py", ".html", ".css")
    )
    found = [
        line
        for path in files
        if not SWISS_BY_NATURE.search(path)
        for line in swiss_lines(path, (ROOT / path).read_text("utf-8"))
    ]
    assert not found, "\n".join(found)
