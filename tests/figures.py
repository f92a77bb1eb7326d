"""The manual's tables of accuracy are written by the tests that measure them.

A table stands between `<!-- measured: NAME -->` and `<!-- end -->` on one page of the manual.
"""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown(rows):
    """`rows` are dicts of texts by column title. The first column names the row."""
    titles = list(rows[0])
    lines = [titles, *([str(row.get(title, "")) for title in titles] for row in rows)]
    head, *body = ("| " + " | ".join(line) + " |" for line in lines)
    table = "\n".join([head, "|---|" + "--:|" * (len(titles) - 1), *body])
    return re.sub(r"(?<=[ (])-(?=\d)", "−", table)


def record_table(name, rows, write):
    place = re.compile(rf"(?s)(?<=<!-- measured: {name} -->\n).*?(?=<!-- end -->)")
    [page] = [page for page in DOCS.glob("*.md") if place.search(page.read_text("utf-8"))]
    table = markdown(rows)
    print(f"\n{table}")
    if write:
        page.write_text(place.sub(lambda _: f"{table}\n", page.read_text("utf-8")), "utf-8")
