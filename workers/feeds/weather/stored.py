"""The places that a database knows."""

from app.store.boundaries import load_boundaries
from app.store.database import Database
from app.store.releases import load_geography
from workers.feeds.weather.places import Places


def load_places(database: Database) -> Places:
    with database.read() as db:
        return Places(load_geography(db), load_boundaries(db))
