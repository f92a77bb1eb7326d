"""Set up and upgrade the schema with Alembic."""

from importlib.resources import files

from sqlalchemy import Connection, inspect, select, text

from app.errors import UserError
from app.geography.profile import DEFAULT_COUNTRY, load_profile, set_home
from app.settings import Settings
from app.store.database import Database, lock, upsert
from app.store.tables.site import site


def _known_revisions() -> list[str]:
    """Return the revisions, oldest first, from their files' names: Alembic is slow to load."""
    names = (file.name for file in files("migrations").joinpath("versions").iterdir())
    return sorted(name[:4] for name in names if name[:4].isdigit())


def _revision(db: Connection) -> str | None:
    """Return the database's revision, None if it is empty."""
    if not inspect(db).has_table("alembic_version"):
        return None
    revision = db.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and revision not in _known_revisions():
        raise UserError("the database was written by a newer excesswatch: upgrade this one")
    return revision


def is_set_up(database: Database) -> bool:
    with database.read() as db:
        return _revision(db) is not None


def migrate(database: Database) -> bool:
    """Bring the schema up to date in one transaction; return whether anything changed."""
    with database.write() as db:
        return upgrade(db)


def upgrade(db: Connection) -> bool:
    """Do what `migrate` does, in the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    lock(db, "schema")
    before = _revision(db)
    config = Config()
    config.set_main_option("script_location", "migrations:.")
    config.attributes["connection"] = db
    command.upgrade(config, "head")
    return _revision(db) != before


def open_database(settings: Settings) -> Database:
    """Connect, and set up an empty database. An old one is upgraded only when asked."""
    database = Database(settings.database_url.get_secret_value())
    with database.read() as db:
        revision = _revision(db)
    if revision is None:
        migrate(database)
    elif revision != _known_revisions()[-1]:
        raise UserError(
            "the database is from an older excesswatch: back it up, then run `excesswatch migrate`"
        )
    set_home(load_profile(_country(database, settings), settings.country_profile))
    return database


def _country(database: Database, settings: Settings) -> str:
    """Return the country for which the database was first opened, and refuse any other."""
    with database.read() as db:
        stored = db.scalar(select(site.c.country))
    if stored is None:
        first = load_profile(settings.country or DEFAULT_COUNTRY, settings.country_profile)
        with database.write() as db:
            db.execute(upsert(db, site).values(id=1, country=first.code).on_conflict_do_nothing())
            stored = db.scalar(select(site.c.country))
    if settings.country not in (None, stored):
        raise UserError(
            f"this database belongs to the country {stored}, but EXCESSWATCH_COUNTRY is "
            f"{settings.country}: set EXCESSWATCH_DATABASE_URL to another database"
        )
    return str(stored)
