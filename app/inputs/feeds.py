"""The list of feeds, each with its chain of sources, and the rule for when a feed is stale.

A feed is one input, such as weekly deaths. A fetch tries the feed's sources in turn. A source names
its client in `workers.feeds` as text, so that the API can list feeds without loading any client.
"""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any, Literal

from app import clock
from app.errors import UserError
from app.geography.profile import home

Cadence = Literal["daily", "weekly"]
SourceStatus = Literal["used", "incomplete", "waiting", "failed", "untried"]
_MAX_TIME_UNFETCHED = {"daily": timedelta(days=3), "weekly": timedelta(days=10)}


@dataclass(frozen=True)
class Source:
    name: str
    title: str
    """Worded to follow "from", as in "deaths from the FSO's asset search"."""
    client: str
    """A function under `workers.feeds` that takes a `FetchContext`, as in `foph.download.fetch`."""
    credit: str
    is_stopgap: bool = False
    """Quick but coarse, so the next source is asked even if this one delivers."""
    stale_after_days: int | None = None
    """Replaces the feed's own limit while this source is the one in use."""


@dataclass(frozen=True)
class Feed:
    title: str
    cadence: Cadence
    stale_after_days: int | None
    """The age of its newest value at which a release is overdue; None for a closed series."""
    chain: list[Source]
    min_years: int = 0
    """A source that offers fewer years than this is not enough, and the next one is asked."""

    @property
    def is_weather(self) -> bool:
        return self.cadence == "daily"

    @property
    def is_closed(self) -> bool:
        return self.stale_after_days is None

    @property
    def own_source(self) -> Source:
        return next((source for source in self.chain if not source.is_stopgap), self.chain[0])

    @property
    def sources(self) -> list[Source]:
        """The chain, less the publishers that have nothing on the home country."""
        return [s for s in self.chain if s.client.partition(".")[0] in home().feed_publishers]


_FSO, _FOPH = "Federal Statistical Office", "Federal Office of Public Health"
_COPERNICUS, _METEOSWISS = "Copernicus Climate Change Service, CC BY 4.0", "Source: MeteoSwiss"

_EUROSTAT_DEATHS = Source("eurostat", "Eurostat", "eurostat.download.fetch_deaths", "Eurostat")
_EUROSTAT_POPULATION = Source(
    "eurostat", "Eurostat", "eurostat.download.fetch_population", "Eurostat", is_stopgap=True
)
# Its eighth and last whole day lies seven days ahead; three days later it is stale.
_LOCAL_FORECAST = Source(
    "meteoswiss", "MeteoSwiss", "meteoswiss.forecast.fetch", _METEOSWISS, stale_after_days=-4
)

_DEATHS = [
    Source("asset-search", "the FSO's asset search", "fso.download.search_deaths", _FSO),
    Source("direct-link", "the FSO's direct links", "fso.download.link_deaths", _FSO),
    Source("opendata-swiss", "opendata.swiss", "fso.download.catalogue_deaths", _FSO),
    Source("regions", "the FSO's regional files", "fso.download.regional_deaths", _FSO),
    _EUROSTAT_DEATHS,
]
_MONITOR = [
    Source("asset-search", "the FSO's asset search", "fso.download.search_monitor", _FSO),
    Source("direct-link", "the FSO's direct links", "fso.download.link_monitor", _FSO),
]
_POPULATION = [
    _EUROSTAT_POPULATION,
    Source("stat-tab", "STAT-TAB", "fso.stat_tab.fetch", _FSO),
    Source("stats-swiss", "stats.swiss", "fso.stats_swiss.fetch", _FSO),
]
_COVID = [Source("foph", "the FOPH", "foph.download.fetch_covid", _FOPH)]
_INFLUENZA = [Source("foph", "the FOPH", "foph.download.fetch_influenza", _FOPH)]
_SENTINELLA = [Source("foph", "the FOPH", "foph.download.fetch_sentinella", _FOPH)]
_ERA5 = [Source("cds", "the Climate Data Store", "copernicus.download.fetch", _COPERNICUS)]
_PAST_TEMPERATURE = [
    Source(
        "open-meteo",
        "Open-Meteo",
        "open_meteo.download.fetch_archive",
        f"Open-Meteo.com; {_COPERNICUS}",
    ),
    Source("meteoswiss", "MeteoSwiss", "meteoswiss.download.fetch_needed_years", _METEOSWISS),
]
_FORECAST = [
    Source(
        "open-meteo",
        "Open-Meteo",
        "open_meteo.download.fetch_forecast",
        "Open-Meteo.com, CC BY 4.0",
    ),
    _LOCAL_FORECAST,
]
_STATIONS = [Source("meteoswiss", "MeteoSwiss", "meteoswiss.download.fetch", _METEOSWISS)]
_GISCO = Source(
    "gisco", "GISCO", "gisco.download.fetch", "© EuroGeographics for the administrative boundaries"
)

FEED_INFO = {
    # A release reaches to nine days before, and the next follows in seven. A run needs three
    # years before its own.
    "fso-deaths": Feed("FSO weekly deaths", "weekly", 17, _DEATHS, min_years=3),
    "fso-monitor": Feed("FSO mortality monitoring", "weekly", 24, _MONITOR),
    "fso-population": Feed("FSO population", "weekly", 730, _POPULATION),
    "eurostat-deaths": Feed("Eurostat weekly deaths", "weekly", 240, [_EUROSTAT_DEATHS]),
    "eurostat-population": Feed("Eurostat population", "weekly", 900, [_EUROSTAT_POPULATION]),
    "foph-covid": Feed("FOPH COVID-19 deaths", "weekly", None, _COVID),
    "foph-influenza": Feed("FOPH influenza cases", "weekly", 24, _INFLUENZA),
    "era5": Feed("ERA5 from the Climate Data Store", "daily", 12, _ERA5),
    "open-meteo": Feed("ERA5 from Open-Meteo", "daily", 12, _PAST_TEMPERATURE),
    # A negative age lies ahead: this one is stale once it reaches less than ten days ahead.
    "forecast": Feed("Open-Meteo forecast", "daily", -9, _FORECAST),
    "meteoswiss": Feed("MeteoSwiss stations", "daily", 5, _STATIONS),
    "meteoswiss-forecast": Feed("MeteoSwiss local forecast", "daily", -4, [_LOCAL_FORECAST]),
    "gisco": Feed("NUTS names and boundaries from GISCO", "weekly", 0, [_GISCO]),
    "foph-sentinella": Feed("FOPH Sentinella consultations", "weekly", 24, _SENTINELLA),
}


def offered_feeds() -> list[str]:
    """Return the feeds whose own publisher has data on the home country."""
    return [name for name, feed in FEED_INFO.items() if feed.own_source in feed.sources]


def check_offered(names: tuple[str, ...]) -> tuple[str, ...]:
    offered = offered_feeds()
    for name in names:
        if name not in offered:
            raise UserError(f"{home().name} has no feed {name!r}; choose from {', '.join(offered)}")
    return names


@dataclass(frozen=True)
class SourceResult:
    """How one source fared in a feed's last fetch."""

    status: SourceStatus = "untried"
    detail: str | None = None
    """Why it failed or was not enough, what it waits for, or what it left out."""
    not_before: str | None = None
    """An ISO time until which the source must be left alone."""


@dataclass
class FeedState:
    """How a feed has fared in one database."""

    name: str
    attempted_at: datetime | None = None
    succeeded_at: datetime | None = None
    changed_at: datetime | None = None
    """When it last brought something new."""
    data_until: date | None = None
    error: str | None = None
    """Why the last fetch failed."""
    waiting_for: str | None = None
    """Why the last fetch left work for the next."""
    memory: dict[str, Any] = field(default_factory=dict)
    """What the next fetch needs to know: files already fetched, queued requests and the like."""

    @property
    def feed(self) -> Feed:
        return FEED_INFO[self.name]

    @property
    def results(self) -> dict[Source, SourceResult]:
        stored = self.memory.get("results", {})
        return {source: SourceResult(**stored.get(source.name, {})) for source in self.feed.sources}

    @property
    def sources_used(self) -> list[Source]:
        return [source for source, result in self.results.items() if result.status == "used"]

    @property
    def credit(self) -> str:
        """Name the feed's own publisher, and any other whose data it has ever brought."""
        feed, stored_from = self.feed, self.memory.get("stored_from", [])
        credited = [feed.own_source, *(s for s in feed.chain if s.name in stored_from)]
        credits = [source.credit for source in credited]
        if feed.is_weather and home().towns is None:
            credits.append("towns from GeoNames, CC BY 4.0")
        return "; ".join(dict.fromkeys(credits))

    def why_stale(self, now: datetime) -> str | None:
        if (max_age_days := self.feed.stale_after_days) is None:
            return None
        for source in self.sources_used:
            max_age_days = source.stale_after_days or max_age_days
        failure = f"; the last attempt failed: {self.error}" if self.error else ""
        if self.data_until is None:
            # Boundaries have no dates, and do not age.
            is_empty = self.error and not self.changed_at
            return f"it has brought no data yet{failure}" if is_empty else None
        if (_day(now) - self.data_until).days >= max_age_days:
            return f"its data end on {self.data_until}{failure}"
        fetched_at = self.succeeded_at or self.changed_at
        if fetched_at and now - fetched_at > _MAX_TIME_UNFETCHED[self.feed.cadence]:
            return f"it was last fetched on {_day(fetched_at)}{failure}"
        return None


def _day(moment: datetime) -> date:
    return moment.astimezone(clock.time_zone()).date()
