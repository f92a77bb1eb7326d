"""Where the feeds are, and how patiently they are asked."""

import re
from itertools import chain
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, HttpUrl, SecretStr

from app.geography.profile import home
from app.inputs.feeds import FEED_INFO, check_offered
from app.settings import CREDENTIAL, EnvironmentSettings, Words

_DEFAULT = "default"


def check_names(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in (*FEED_INFO, _DEFAULT):
            raise ValueError(f"there is no feed {name!r}; choose from {', '.join(FEED_INFO)}")
    return tuple(dict.fromkeys(names))


def home_feeds(names: tuple[str, ...]) -> tuple[str, ...]:
    """Put the country's usual feeds for `default`. The country is known once a database is open."""
    spelt_out = (home().feeds if name == _DEFAULT else (name,) for name in names)
    return check_offered(tuple(dict.fromkeys(chain(*spelt_out))))


def _check_codes(codes: tuple[str, ...]) -> tuple[str, ...]:
    if not (codes and all(re.fullmatch(r"[\w.-]+", code, re.ASCII) for code in codes)):
        raise ValueError("must be codes of letters, digits and . _ -, separated by commas")
    return codes


def _check_url(text: str) -> str:
    try:
        HttpUrl(text)
    except ValueError:
        raise ValueError("must be an address that starts with http:// or https://") from None
    return text.strip().rstrip("/")


_Url = Annotated[str, AfterValidator(_check_url)]
_Codes = Annotated[Words, AfterValidator(_check_codes)]
_CUBE = "px-x-0102010000_101"


class FeedSettings(EnvironmentSettings):
    feeds: Annotated[Words, AfterValidator(check_names)] = Field(
        (), description="The feeds that the schedule fetches, and `fetch` unless told."
    )
    feed_timeout_seconds: float = Field(
        60, gt=0, description="How long a feed may stay silent. A download may take ten times that."
    )
    feed_tries: int = Field(4, ge=1, le=10, description="How often a request is tried.")
    feed_backoff_seconds: float = Field(
        2, ge=0, description="The wait before the second try; it then doubles."
    )
    feed_max_mb: float = Field(200, gt=0, description="The largest download.")
    weather_years: int = Field(
        20, ge=0, le=75, description="Years of ERA5 to fetch before the running one."
    )

    fso_url: _Url = Field(
        "https://dam-api.bfs.admin.ch/hub/api/dam", description="The FSO's asset service."
    )
    fso_deaths_orders: _Codes = Field(
        ("ts-q-01.04.02.01.30",),
        description="Order numbers of weekly deaths. Each covers its variants, such as `-P`.",
    )
    fso_regions_orders: _Codes = Field(
        ("ts-q-01.04.02.01.31",),
        description="Order numbers of weekly deaths by major region, used if the cantons' fail.",
    )
    fso_monitor_orders: _Codes = Field(
        ("ts-e-14.03.04.03-wr",), description="Order numbers of the FSO's monitoring."
    )
    fso_population_url: _Url = Field(
        f"https://www.pxweb.bfs.admin.ch/api/v1/de/{_CUBE}/{_CUBE}.px",
        description="The STAT-TAB cube of population.",
    )
    opendata_swiss_url: _Url = Field(
        "https://ckan.opendata.swiss/api/3/action", description="The API of opendata.swiss."
    )
    stats_swiss_url: _Url = Field(
        "https://disseminate.stats.swiss/rest", description="The SDMX service of stats.swiss."
    )
    eurostat_url: _Url = Field(
        "https://ec.europa.eu/eurostat/api/dissemination", description="Eurostat's API."
    )
    gisco_url: _Url = Field(
        "https://gisco-services.ec.europa.eu/distribution/v2/nuts/geojson",
        description="The folder of GISCO's NUTS regions.",
    )
    foph_covid_url: _Url = Field(
        "https://www.covid19.admin.ch/api/data/context",
        description="The list of the COVID-19 dashboard's files.",
    )
    foph_influenza_url: _Url = Field(
        "https://api.idd.bag.admin.ch/api/v1/export/latest/INFLUENZA_oblig/csv",
        description="The file of influenza cases.",
    )
    foph_sentinella_url: _Url = Field(
        "https://api.idd.bag.admin.ch/api/v1/export/latest/INFLUENZA_sentinella/csv",
        description="The file of consultations for influenza-like illness.",
    )
    cds_url: _Url = Field(
        "https://cds.climate.copernicus.eu/api", description="The Climate Data Store."
    )
    cds_key: Annotated[SecretStr, CREDENTIAL] | None = Field(
        None, description="Your personal token for it."
    )
    cds_dataset: Literal[
        "derived-era5-land-daily-statistics",
        "reanalysis-era5-land",
        "reanalysis-era5-single-levels",
    ] = Field("derived-era5-land-daily-statistics", description="Which ERA5 to ask it for.")
    open_meteo_url: _Url = Field(
        "https://archive-api.open-meteo.com/v1/archive", description="Open-Meteo's archive."
    )
    forecast_url: _Url = Field(
        "https://api.open-meteo.com/v1/forecast", description="Open-Meteo's forecast."
    )
    forecast_models: _Codes | None = Field(
        None,
        description="Open-Meteo's weather models, if not those of the country's profile. Each day "
        "takes the first that reaches it.",
    )
    meteoswiss_forecast_url: _Url = Field(
        "https://data.geo.admin.ch", description="The host of MeteoSwiss's local forecast."
    )
    meteoswiss_url: _Url = Field(
        "https://data.geo.admin.ch/ch.meteoschweiz.ogd-smn",
        description="The folder of MeteoSwiss's station files.",
    )

    @property
    def chosen_feeds(self) -> tuple[str, ...]:
        """What a command fetches unless it is given names."""
        return home_feeds(self.feeds or (_DEFAULT,))
