"""The FOPH's COVID-19 deaths, a closed series, and its influenza cases and consultations."""

from workers.feeds.context import FetchContext, Incomplete, expecting_known_form
from workers.feeds.http import FeedError

_GONE = (404, 410)


def fetch_covid(context: FetchContext) -> None:
    try:
        listing = context.http.get(context.settings.foph_covid_url).json()
    except FeedError as error:
        if error.http_status not in _GONE:
            raise
        raise Incomplete("the closed dashboard is gone; import its files by hand") from None
    with expecting_known_form("the FOPH's list of files"):
        files = listing["sources"]["individual"]["csv"]
        urls = {
            "COVID19Death_geoRegion.csv": str(files["daily"]["death"]),
            "COVID19Death_geoRegion_AKL10_w.csv": str(files["weekly"]["byAge"]["death"]),
        }
        if by_sex := files["weekly"].get("bySex", {}).get("death"):
            urls["COVID19Death_geoRegion_sex_w.csv"] = str(by_sex)
    for name, url in urls.items():
        with context.tolerating_a_bad_file():
            context.store_if_changed(url, name)


def fetch_influenza(context: FetchContext) -> None:
    context.store_if_changed(context.settings.foph_influenza_url, "foph-influenza.csv")


def fetch_sentinella(context: FetchContext) -> None:
    context.store_if_changed(context.settings.foph_sentinella_url, "foph-influenza-sentinella.csv")
