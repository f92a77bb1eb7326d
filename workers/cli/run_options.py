"""The flags that `run`, `backtest` and the studies share. `RunOptions` checks their values."""

from typing import Annotated, Any

import typer


def _flag(values: str, description: str) -> Any:
    return typer.Option(metavar=values, help=description, show_default=False)


AsOf = Annotated[str | None, _flag("DATE", "Use only what was known on this day.")]
Level = Annotated[
    str | None,
    _flag("LEVEL", "municipality, canton, region or country; by default the finest possible."),
]
Grain = Annotated[str | None, _flag("day|week", "By default the finest that the data carry.")]
Weather = Annotated[
    str | None,
    _flag("typical|observed", "With typical a heatwave is excess; with observed it is expected."),
]
Weighting = Annotated[str | None, _flag("NAME", "stacking (the default), equal or inverse_bias.")]
Engine = Annotated[
    str | None,
    _flag("laplace|pymc", "What fits the models; pymc samples by NUTS, and is far slower."),
]
Seed = Annotated[int | None, _flag("N", "The same seed gives the same numbers; 0 by default.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
