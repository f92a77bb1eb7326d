from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect

from app.store.tables import whole_schema


def test_the_migrations_build_the_declared_schema(database):
    schema = whole_schema()
    with database.read() as db:
        assert compare_metadata(MigrationContext.configure(db), schema) == []
        # Alembic does not compare primary keys.
        for name, table in schema.tables.items():
            built = inspect(db).get_pk_constraint(name)["constrained_columns"]
            assert built == table.primary_key.columns.keys(), name
