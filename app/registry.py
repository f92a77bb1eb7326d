"""The one list of the kinds of run. Commands, job bodies, routes and exports follow from it.

A study has one folder name in `models/`, `app/studies/` and `workers/studies/`. Its parts are
found there by name, so that a process loads only the libraries of the study that it works on:

    app/studies/FOLDER/options.py       the options; the class's docstring is the command's help
    app/studies/FOLDER/routes.py        `router`, if the study has routes of its own
    app/studies/FOLDER/export.py        `write_draws`, if it has draws besides those of deaths
    workers/studies/FOLDER/study.py     `compute`, which returns the finished run
    workers/studies/FOLDER/summary.py   `print_summary`, for the terminal
    workers/studies/FOLDER/placebo.py   `placebos`, if `backtest` can try it on calm years
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from app.options import CommonOptions


class Study(NamedTuple):
    folder: str
    options_class: str

    @property
    def options(self) -> type[CommonOptions]:
        return self.part("app", "options", self.options_class)

    def part(self, layer: Literal["app", "workers"], module: str, name: str) -> Any:
        """Return what one of the study's modules calls `name`, or None if it has no such module."""
        path = f"{layer}.studies.{self.folder}.{module}"
        return getattr(import_module(path), name) if find_spec(path) else None


STUDIES = {
    "weekly": Study("weekly", "RunOptions"),
    "summer": Study("summer", "SummerOptions"),
    "pandemic": Study("pandemic", "PandemicOptions"),
    "heat": Study("heat_curves", "HeatOptions"),
    "attribution": Study("attribution", "AttributionOptions"),
}

# Pydantic lists the kinds in the API's schema; mypy cannot follow a computed Literal.
if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[*STUDIES]


def command_for(kind: Kind) -> str:
    """Return the command that makes a run of this kind."""
    return "excesswatch run" if kind == "weekly" else f"excesswatch study {kind}"
