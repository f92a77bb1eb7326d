"""Headings, tables and footnotes that the studies' summaries on the terminal share."""

from collections.abc import Iterable, Sequence

from rich.table import Column, Table

from app.results.rows import Row
from app.results.run import Run
from app.results.sensitivity import FIGURE_NAMES
from workers.terminal.console import notes, results

EXCESS_HEADINGS = ("Deaths", "Expected", "Excess", "95% interval", "Relative")
_UNKNOWN = "?"


def print_heading(run: Run, subject: str) -> None:
    """Print the run's notes on standard error, then a line that says what its figures are of."""
    detail, frame = run.detail, run.frame
    for note in detail.notes:
        notes.print(note)
    areas = ", ".join(frame.cover(range(len(frame.grid.areas))))
    sexes = f", sex {frame.grid.strata.sexes[0]}" if detail.sexes in (["F"], ["M"]) else ""
    label = ", from SIMULATED data" if detail.simulated else ""
    as_of = f", as of {detail.as_of}" if detail.as_of else ""
    results.print(f"Run {detail.id}: {subject} in {areas}{sexes}{as_of}{label}")


def table(labels: Sequence[str], numbers: Sequence[str]) -> Table:
    columns = (Column(name, justify="right", no_wrap=True) for name in numbers)
    return Table(*labels, *columns, box=None, pad_edge=False)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    shown = table(headings[:1], headings[1:])
    for row in rows:
        shown.add_row(*row)
    results.print(shown)


def estimate(row: Row, name: str, style: str) -> str:
    """Write a figure with its 95% interval, in the format `style`."""
    if row[name] is None:
        return _UNKNOWN
    return f"{row[name]:{style}} ({row[f'{name}_lower']:{style}} to {row[f'{name}_upper']:{style}})"


def print_footnotes(rows: Sequence[Row]) -> None:
    if any(row["observed"] is not None and not row["complete"] for row in rows):
        results.print("* Includes an estimate of deaths that are not yet registered.")
    if any(row["unknown_cells"] for row in rows):
        results.print(f"{_UNKNOWN} Some counts are unknown: see /v1/excess by week or by area.")


def print_sensitivity(run: Run) -> None:
    """Print the study's total under each modelling choice that it tried, if any."""
    if not (rows := run.detail.sensitivity):
        return
    shown = table(["Method"], [FIGURE_NAMES[rows[0].figure], "95% interval"])
    for row in rows:
        interval = f"{row.estimate_lower:z,.0f} to {row.estimate_upper:z,.0f}"
        shown.add_row(row.label, f"{row.estimate:z,.0f}", interval)
    results.print("\nThe total, with one choice changed at a time")
    results.print(shown)


def excess_cells(row: Row) -> list[str]:
    expected = f"{row['expected']:,.0f}"
    if row["observed"] is None:
        return [_UNKNOWN, expected, _UNKNOWN, _UNKNOWN, _UNKNOWN]
    return [
        f"{'' if row['complete'] else '*'}{row['projected']:,.0f}",
        expected,
        f"{round(row['excess']):+,}",
        f"{row['excess_lower']:+,} to {row['excess_upper']:+,}",
        _UNKNOWN if row["relative_excess"] is None else f"{row['relative_excess']:+z.1%}",
    ]
