"""What the methods of `Watch` return, besides data frames and draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from excesswatch._errors import InputError

_SIMULATED = "Warning: these data are simulated. None of the figures is real."


@dataclass(frozen=True, repr=False)
class Imported:
    """What was read. It prints as the summary of `excesswatch import`."""

    releases: list[int]
    """The number of each file's release, for `confirm` and `withdraw`; empty after a dry run."""
    summary: list[str]

    def __repr__(self) -> str:
        return "\n".join(self.summary)


@dataclass(frozen=True, repr=False)
class Run:
    """A finished run or study. Pass it as `run=` to read its results."""

    id: int
    notes: list[str]
    """What it chose and what it lacked, with its warnings."""
    warnings: list[str]
    record: dict[str, Any]
    """All that /v1/runs/{id} says: its options, areas, ages, releases and diagnostics."""

    def __repr__(self) -> str:
        title = "Run {id} ({kind}), {from} to {to}".format_map(self.record)
        return "\n".join([title, *(f"  {note}" for note in self.notes)])


@dataclass(frozen=True)
class Chart:
    """A chart of the dashboard. As the last line of a notebook's cell, it shows itself."""

    svg: str = field(repr=False)
    png: bytes = field(repr=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to a file that ends in .svg or .png."""
        content = {".svg": self.svg.encode(), ".png": self.png}.get(Path(path).suffix.lower())
        if content is None:
            raise InputError(f"{path} must end in .svg or .png")
        Path(path).write_bytes(content)

    def _repr_png_(self) -> bytes:
        # Not the SVG: a notebook may inline it, and its styles would then reach other charts.
        return self.png


def warnings_of(run: Mapping[str, Any] | None, simulated: bool = False) -> list[str]:
    """Return the notes of a run that are warnings, after one for made-up data."""
    notes = run["notes"] if run else []
    made_up = [_SIMULATED] if simulated or (run and run["simulated"]) else []
    return made_up + [note for note in notes if note.startswith("Warning")]
