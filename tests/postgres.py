"""Scratch databases on a real PostgreSQL, for tests and benchmarks."""

import os
import uuid
from contextlib import contextmanager

import psycopg
from sqlalchemy import make_url

from tests.support import missing

POSTGRES_URL = os.environ.get("TEST_POSTGRES_URL", "postgresql://127.0.0.1/postgres")


@contextmanager
def new_database():
    try:
        admin = psycopg.connect(POSTGRES_URL, autocommit=True, connect_timeout=3)
    except psycopg.OperationalError:
        missing("needs PostgreSQL; set TEST_POSTGRES_URL to a role that may create databases")
    name = f"excesswatch_test_{uuid.uuid4().hex}"
    with admin:
        admin.execute(f"CREATE DATABASE {name} ENCODING 'UTF8' TEMPLATE template0")
        try:
            yield make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
