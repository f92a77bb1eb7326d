"""Write the simulated world as its publishers would."""

import json
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from app.geography.profile import load_profile
from models.arrays import Ints
from models.periods import Periods
from workers.demo.world import (
    AGES,
    CANTONS,
    FORECAST_DAYS,
    RELEASE_DELAY_DAYS,
    World,
    registered,
    release_day,
)
from workers.feeds.open_meteo.parser import MEAN
from workers.reading.weather.places import Places

_RELEASES = 6
_WEEKS_IN_A_RELEASE = 52
_PAST_DAYS_IN_A_FORECAST = 28
# Three bands without sex keep the fits few, and are enough for standardised rates.
_POPULATION_AGES = {"Y_LT65": slice(0, 13), "Y65-79": slice(13, 16), "Y_GE80": slice(16, None)}
# The FOPH publishes on Wednesday for the week before.
_INFLUENZA_DELAY_DAYS = 3


def files(world: World) -> Iterator[tuple[str, bytes]]:
    """Yield each file's name and bytes."""
    yield "simulated-eurostat-population.tsv", _eurostat_population(world)
    yield from _fso_releases(world)
    yield "simulated-foph-covid.csv", _foph_covid(world)
    yield from _foph_influenza(world)
    yield "simulated-open-meteo.json", _open_meteo(world, slice(-FORECAST_DAYS))
    ahead = slice(-FORECAST_DAYS - _PAST_DAYS_IN_A_FORECAST, None)
    yield f"simulated-open-meteo-forecast-{world.today}.json", _open_meteo(world, ahead)


def _nuts_codes() -> list[str]:
    aliases = (load_profile("CH").geography.areas[canton].aliases for canton in CANTONS)
    return [next(name for name in names if name.startswith("CH0")) for names in aliases]


def _eurostat_population(world: World) -> bytes:
    years = (f"{day.year + 1} " for day in world.counted_on.tolist())
    lines = ["\t".join(["freq,sex,unit,age,geo\\TIME_PERIOD", *years])]
    for age, bands in _POPULATION_AGES.items():
        counts = world.population[:, :, bands].sum(axis=(2, 3))
        for code, own in zip(_nuts_codes(), counts.T, strict=True):
            lines.append("\t".join([f"A,T,NR,{age},{code}", *(f"{count} " for count in own)]))
    return "\r\n".join([*lines, ""]).encode()


def _fso_releases(world: World) -> Iterator[tuple[str, bytes]]:
    """The first release holds the history too."""
    tuesdays = [release_day(world.today, back) for back in reversed(range(_RELEASES))]
    for day, counts in zip(tuesdays, registered(world, tuesdays), strict=True):
        stop = int((world.weeks.ends <= np.datetime64(day) - RELEASE_DELAY_DAYS).sum())
        part = slice(0 if day == tuesdays[0] else stop - _WEEKS_IN_A_RELEASE, stop)
        yield f"simulated-fso-weekly-{day}.csv", _fso_weekly(world.weeks[part], counts[part])


def _fso_weekly(weeks: Periods, deaths: Ints) -> bytes:
    ages = [f"Y{age.start}T{age.stop - 1}" if age.stop else f"Y_GE{age.start}" for age in AGES]
    rows = pd.DataFrame(
        {"OBS_STATUS": "P", "OBS_VALUE": deaths.ravel()},
        pd.MultiIndex.from_product(
            [weeks.labels, _nuts_codes(), ages, ["F", "M"]],
            names=["TIME_PERIOD", "GEO", "AGE", "SEX"],
        ),
    )
    totals = pd.DataFrame(
        {"TIME_PERIOD": weeks.labels, "GEO": "CH", "AGE": "_T", "SEX": "T", "OBS_STATUS": "P"}
    ).assign(OBS_VALUE=deaths.sum(axis=(1, 2, 3)))
    table = pd.concat([totals, rows[rows["OBS_VALUE"] > 0].reset_index()])
    return table.to_csv(sep=";", index=False).encode("utf-8-sig")


def _foph_covid(world: World) -> bytes:
    days = world.weeks.daily()
    reported = np.flatnonzero(days.touching(date(2020, 2, 24), date(2023, 1, 1)))
    part = slice(reported[0], reported[-1] + 1)
    cells = pd.MultiIndex.from_product([days[part].labels, CANTONS], names=["datum", "geoRegion"])
    columns = {"entries": world.covid_deaths[part].ravel(), "type": "COVID19Death"}
    return pd.DataFrame(columns, cells).to_csv().encode()


def _foph_influenza(world: World) -> Iterator[tuple[str, bytes]]:
    stop = int((world.weeks.ends <= np.datetime64(world.today) - _INFLUENZA_DELAY_DAYS).sum())
    weeks, axes = world.weeks[:stop].labels, ["temporal", "georegion"]
    rates = pd.DataFrame(
        {"valueCategory": "consultations", "incValue": world.ili[:stop]},
        pd.MultiIndex.from_product([weeks, ["CH"]], names=axes),
    )
    rates["value"] = (rates["incValue"] * world.population[-1].sum() / 1e5).round()
    yield "simulated-foph-influenza-sentinella.csv", rates.to_csv().encode()
    cases = pd.DataFrame(
        {"valueCategory": "cases", "value": world.influenza_cases[:stop].ravel()},
        pd.MultiIndex.from_product([weeks, CANTONS], names=axes),
    )
    yield "simulated-foph-influenza.csv", cases.to_csv().encode()


def _open_meteo(world: World, part: slice) -> bytes:
    """Each canton's main town is one place."""
    towns = Places(load_profile("CH").geography).points.sort_values("weight").groupby("area").last()
    days = world.days[part].labels
    places = [
        {
            "latitude": towns["lat"][canton],
            "longitude": towns["lon"][canton],
            "daily_units": {"time": "iso8601", MEAN: "°C"},
            "daily": {"time": days, MEAN: temp_c.tolist()},
        }
        for canton, temp_c in zip(CANTONS, world.temp_c[part].T, strict=True)
    ]
    return json.dumps(places).encode()
