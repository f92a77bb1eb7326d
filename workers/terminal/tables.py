"""Show a table of the API on a terminal: rounded, and in blocks that fit its width."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.table import Table

from workers.terminal.console import notes, results

Columns = dict[str, list[str]]
_GAP = 3


def print_table(reply: Mapping[str, Any]) -> None:
    """Print a reply's rows, with its run's warnings and the way to its next page."""
    run, rows = reply.get("run"), reply["data"]
    if reply.get("simulated"):
        results.print("SIMULATED DATA")
    if rows:
        columns = _columns(rows)
        shared = {n: c[0] for n, c in columns.items() if n.endswith("_note") and len(set(c)) == 1}
        for block in _blocks({name: columns[name] for name in columns if name not in shared}):
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for name in block:
                table.add_column(name, justify="right", overflow="fold")
            for cells in zip(*block.values(), strict=True):
                table.add_row(*cells)
            results.print(table, "", sep="\n")
        for name, text in shared.items():
            results.print(f"{name}: {text}")
    else:
        results.print("No rows.")
    if run:
        notes.print(f"Run {run['id']} ({run['kind']}). In brackets: the 95% interval.")
        for note in run["notes"]:
            if note.startswith("Warning"):
                notes.print(note)
    if reply.get("next"):
        notes.print(f"More rows: excesswatch get '{reply['next']}'")


def _columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Return the text of each column that holds a value. An interval joins its estimate."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    estimates = [name for name in names if {f"{name}_lower", f"{name}_upper"} <= set(names)]
    ends = {f"{name}_{end}" for name in estimates for end in ("lower", "upper")}
    columns = {}
    for name in names:
        values = [row.get(name) for row in rows]
        if name in ends or all(value is None for value in values):
            continue
        # An estimate is no finer than its interval.
        is_count = name in estimates and all(isinstance(r.get(f"{name}_lower"), int) for r in rows)
        digits = 0 if is_count else _decimals(values)
        columns[name] = [_text(value, digits) for value in values]
        for place, row in enumerate(rows if name in estimates else ()):
            lower, upper = (_text(row.get(f"{name}_{end}"), digits) for end in ("lower", "upper"))
            if lower and upper and not lower == upper == columns[name][place]:
                columns[name][place] += f" ({lower} to {upper})"
    return columns


def _decimals(values: Sequence[Any]) -> int:
    largest = max((abs(value) for value in values if isinstance(value, float)), default=100)
    return 0 if largest >= 100 else 1 if largest >= 10 else 3


def _text(value: Any, decimals: int) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:z.{decimals}f}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    # A file's name or an area's could hold a terminal's control codes.
    return "".join(char if char.isprintable() else " " for char in text)


def _blocks(columns: Columns) -> Iterator[Columns]:
    """Split the columns to fit the terminal. Each block repeats those that name the row."""
    names = list(columns)
    width = {name: _GAP + max(map(cell_len, [name, *columns[name]])) for name in names}
    # In a table of sums, the words of `by` come before `from`.
    sums = "from" in names and "id" not in names
    labels = names[: max(names.index("from"), 1) if sums else 1]
    block = list(labels)
    for name in names[len(labels) :]:
        if block != labels and sum(width[n] for n in (*block, name)) > results.width + _GAP:
            yield {n: columns[n] for n in block}
            block = list(labels)
        block.append(name)
    yield {n: columns[n] for n in block}
