"""The manual's tables of accuracy are written by the tests that measure them.

A table stands between `<!-- measured: NAME -->` and `<!-- end -->` on one page of the manual.
"""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def interval(row, name, form=",.0f"):
    """Write an estimate of an API row with its interval, like `1,408 (615 to 2,118)`."""
    value, lower, upper = (format(row[name + end], form) for end in ("", "_lower", "_upper"))
    return f"{value} ({lower} to {upper})"


def _line(cells):
    return re.sub(r"(?<=[ (])-(?=\d)", "−", "| " + " | ".join(map(str, cells)) + " |")


def record_table(name, rows, write, keep_others=False):
    """`rows` are dicts of texts by column title; the first column names the row.

    `keep_others` is for a table whose rows come from several tests.
    """
    place = re.compile(rf"(?s)(?<=<!-- measured: {name} -->\n).*?(?=<!-- end -->)")
    [page] = [page for page in DOCS.glob("*.md") if place.search(page.read_text("utf-8"))]
    titles, text = list(rows[0]), page.read_text("utf-8")
    head = [_line(titles), "|---|" + "--:|" * (len(titles) - 1)]
    lines = [_line(row.get(title, "") for title in titles) for row in rows]
    print("", *head, *lines, sep="\n")
    if keep_others:
        old = place.search(text)[0].splitlines()[len(head) :]
        lines = {line.split(" | ")[0]: line for line in (*old, *lines)}.values()
    if write:
        page.write_text(place.sub(lambda _: "\n".join([*head, *lines, ""]), text, count=1), "utf-8")
