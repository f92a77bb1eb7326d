"""The variants of a run that a user can choose between."""

from typing import Literal

Engine = Literal["laplace", "pymc"]
WeatherMode = Literal["typical", "observed"]
Weighting = Literal["stacking", "equal", "inverse_bias"]
