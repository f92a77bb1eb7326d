"""What the reader really says about common files is translated, and the user's text is not."""

import re

import pytest

from app.errors import InputError
from app.language.translator import Translator
from workers.ingest.importing import import_file

ENGLISH = re.compile(r"(?<!-)\b(the|is|are|of|not|and|with|from|for|has|row|line|column|to)\b")
HEAD = "week,area,age,deaths\n"
TABLES = [
    "",
    "<html><body>Sorry</body></html>",
    HEAD,
    "when,what\n1,2\n",
    "week,deaths\n2021-W01,3\n",
    "date,area,deaths\n03/07/22,BE,3\n",
    "date,area,deaths\n2021-02-30,BE,3\n",
    "week,area,sex,deaths\n2021-W01,BE,1,3\n2021-W01,BE,2,3\n",
    HEAD + "2021-W54,BE,65+,3\n",
    HEAD + "2021-W01,Atlantis,65+,3\n",
    HEAD + "2021-W01,BE,65+,-3\n",
    HEAD + "2021-W01,BE,65+,3\n2021-W02,BE,65+,many\n",
    HEAD + "2021-W01,BE,65+,3\n2021-W01,BE,65+,4\n",
    HEAD + "2021-W01,BE,65+,3\n2021-W01,BE,80+,2\n",
    HEAD + "2021-W01,BE,65+,200\n2021-W02,BE,65+,\n2021-W04,BE,65+,190\n",
    HEAD + "2021-W01,UR,65+,90000\n",
    "date,area,temp_c\n2021-01-01,BE,274.5\n",
    "date,area,temp_c,remark\n2021-01-01,BE,1.5,a\n2021-01-02,BE,2.5,b\n",
    "date,area,population\n2021-01-01,BE,1040000\n",
]


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


def said(database, table):
    try:
        return import_file(database, "my data.csv", table.encode()).summary
    except InputError as error:
        return [str(error)]


@pytest.mark.parametrize("table", TABLES)
def test_a_refusal_or_summary_is_translated(database, table):
    # The page puts buttons in place of the advice to confirm.
    lines = [line.strip() for line in said(database, table) if "imports confirm" not in line]
    assert lines[0].startswith("my data.csv")
    for language in ("de", "fr", "it"):
        translated = [Translator(language).stored(line) for line in lines]
        assert translated[0].startswith("my data.csv")
        assert [line for line in translated if ENGLISH.search(line)] == []


def test_a_quoted_cell_keeps_its_words():
    refusal = (
        "a.csv, line 2: column 'x: week': 'a; deaths; b' is not a number; "
        "leave the cell empty if unknown"
    )
    assert "Spalte 'x: week': 'a; deaths; b' ist keine Zahl" in Translator("de").stored(refusal)
