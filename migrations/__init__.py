"""Alembic migrations, shipped in the wheel. Private: run `excesswatch migrate`."""
