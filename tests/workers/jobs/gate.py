"""Stop a run at a chosen point, so that a fault can strike there on a machine of any speed."""

from contextlib import contextmanager

import psycopg

_WAITING = """
    SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = 1 AND NOT granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""


@contextmanager
def gate(cluster, table):
    """Nobody can add to `table` within the block. `reached()` waits until somebody tries."""
    with psycopg.connect(cluster.variables["DATABASE_URL"], autocommit=True) as db:
        db.execute(
            f"""
            CREATE OR REPLACE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql
                AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END';
            CREATE OR REPLACE TRIGGER gate BEFORE INSERT ON {table} EXECUTE FUNCTION gate();
            SELECT pg_advisory_lock(1)
            """
        )

        def reached():
            cluster.until(lambda: db.execute(_WAITING).fetchone()[0])

        yield db, reached
        db.execute(f"SELECT pg_advisory_unlock(1); DROP TRIGGER gate ON {table}")
