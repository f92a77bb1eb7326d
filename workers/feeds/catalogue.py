"""Every feed, by name."""

from collections.abc import Callable
from dataclasses import dataclass

from app.feeds import FEED_INFO, Cadence
from workers.feeds.sources import cds, eurostat, foph, fso, meteoswiss, open_meteo, pxweb
from workers.feeds.sources.visit import Visit


@dataclass(frozen=True)
class Feed:
    cadence: Cadence
    fetch: Callable[[Visit], None]


_CLIENTS = {
    "fso-deaths": fso.fetch_deaths,
    "fso-monitor": fso.fetch_monitor,
    "fso-population": pxweb.fetch_population,
    "eurostat-deaths": eurostat.fetch_deaths,
    "eurostat-population": eurostat.fetch_population,
    "foph-covid": foph.fetch_covid,
    "foph-influenza": foph.fetch_influenza,
    "era5": cds.fetch_era5,
    "open-meteo": open_meteo.fetch_archive,
    "forecast": open_meteo.fetch_forecast,
    "meteoswiss": meteoswiss.fetch_stations,
}

FEEDS = {name: Feed(info.cadence, _CLIENTS[name]) for name, info in FEED_INFO.items()}
