"""`backtest`."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer
from pydantic import Field
from rich import box
from rich.table import Table

from app.options import Years
from app.studies.weekly.options import RunOptions
from workers.cli.alerts import print_alert_scores
from workers.cli.flags import Json, with_options
from workers.terminal.console import notes, progress_bars, results

commands = typer.Typer()


class _BacktestOptions(RunOptions):
    years: Years = Field(None, description="By default the last five years without a shock.")


@commands.command()
@with_options(_BacktestOptions, without=("as_of", "engine"))
def backtest(
    options: RunOptions,
    age: Annotated[
        str, typer.Option(metavar="BAND", help="Which ages to score, like 65+.")
    ] = "all",
    no_placebos: Annotated[
        bool, typer.Option("--no-placebos", help="Do not try the studies on calm years.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Score the baseline and its rivals, the forecast, the projection, alerts and studies."""
    from app.inputs.snapshot import open_snapshot
    from app.results.filters import parse_age
    from app.settings import Settings
    from app.store.schema import open_database
    from workers.backtest.baseline import run_backtest
    from workers.backtest.placebos import run_placebos
    from workers.backtest.projection import score_projections
    from workers.fitting.fitter import local_fitter

    band, settings = parse_age(age), Settings()
    database = open_database(settings)
    snapshot = open_snapshot(database, settings)
    with progress_bars() as progress, local_fitter(database, settings, progress) as fit:
        found = run_backtest(snapshot, settings, options, band, fit, progress)
        placebos, placebo_notes = (
            ([], []) if no_placebos else run_placebos(snapshot, settings, options, found.years, fit)
        )
    projection = score_projections(database, settings)

    for note in [*found.notes, *placebo_notes]:
        notes.print(note)
    if not projection:
        notes.print("The projection is not scored: no release's newest week has a final count yet.")
    if as_json:
        scope = {"years": found.years, "age": str(band), "weather": options.weather}
        scores = {"baseline": found.rows, "projection": projection, "alerts": found.alerts}
        scores |= {"placebos": placebos, "seasons": found.seasons, "forecast": found.forecasts}
        results.print(json.dumps({"simulated": snapshot.simulated, **scope, **scores}, indent=2))
        return
    label = "SIMULATED DATA. " if snapshot.simulated else ""
    span = ", ".join(map(str, found.years))
    results.print(f"{label}Expected deaths in {span}; ages: {band}; {options.weather} weather")
    results.print(_table(found.rows, ("level", "model", "cells")))
    results.print(f"{label}The country's weeks, by season")
    results.print(_table(found.seasons, ("season", "model", "cells")))
    results.print(f"{label}Forecasts, by weeks after the newest count")
    results.print(_table(found.forecasts, ("level", "horizon", "model", "cells")))
    if projection:
        results.print(f"{label}The newest week's total, against its final count")
        results.print(_table(projection, ("method", "releases")))
    print_alert_scores(found.alerts, label)
    if placebos:
        results.print(f"{label}Placebos: the studies where nothing happened")
        results.print(_placebo_table(placebos))


def _placebo_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    table = Table("study", "figure", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("mean estimate", "95% interval excludes 0"):
        table.add_column(heading, justify="right")
    for row in rows:
        found = f"{row['false_findings']} of {row['trials']}"
        table.add_row(row["study"], row["figure"], f"{row['mean_estimate']:+,.1f}", found)
    return table


def _table(rows: Sequence[Mapping[str, Any]], labels: Sequence[str]) -> Table:
    formats = {"bias": "+,.1f", "mae": ",.1f", "coverage": ".1%", "interval_score": ",.1f"}
    table = Table(*labels, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("bias", "MAE", "coverage", "score"):
        table.add_column(heading, justify="right")
    for row in rows:
        figures = ("" if row[key] is None else format(row[key], f) for key, f in formats.items())
        table.add_row(*(str(row[label]) for label in labels), *figures)
    return table
