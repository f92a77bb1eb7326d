"""Run migrations on the connection handed in, or on the configured database for `alembic`."""

from alembic import context
from sqlalchemy import Connection

from app.settings import Settings
from app.store.database import Database
from app.store.tables import whole_schema


def _run(db: Connection) -> None:
    context.configure(connection=db, target_metadata=whole_schema(), render_as_batch=True)
    context.run_migrations()


if given := context.config.attributes.get("connection"):
    _run(given)
else:
    with Database(Settings().database_url.get_secret_value()).write() as connection:
        _run(connection)
