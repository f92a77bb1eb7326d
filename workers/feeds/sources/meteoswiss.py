"""MeteoSwiss's daily files, for the stations that stand for an area."""

from workers.feeds.sources.visit import Visit


def fetch_stations(visit: Visit) -> None:
    for station in sorted({code.lower() for code in visit.places().stations.values()}):
        for part in ("historical", "recent"):
            name = f"ogd-smn_{station}_d_{part}.csv"
            with visit.apart():
                visit.keep_if_changed(f"{visit.settings.meteoswiss_url}/{station}/{name}", name)
