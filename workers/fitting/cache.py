"""The cache of model fits: keyed by a hash of a fit's inputs, and stored in the database."""

import hashlib
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, select

from app.store.database import upsert
from app.store.tables.runs import fit_uses, fits
from models.choices import Engine
from models.latent.model import Problem


def load_fits(db: Connection, keys: Collection[str]) -> dict[str, bytes]:
    return {row.key: row.posterior for row in db.execute(select(fits).where(fits.c.key.in_(keys)))}


def save_fit(db: Connection, key: str, posterior: bytes) -> None:
    db.execute(upsert(db, fits).values(key=key, posterior=posterior).on_conflict_do_nothing())


def mark_used(db: Connection, keys: Collection[str], now: datetime) -> None:
    """Record a use. Call it before fitting, so that the fits of an interrupted run expire too."""
    if keys:
        renew = upsert(db, fit_uses).on_conflict_do_update(
            index_elements=["key"], set_={"used_at": now}
        )
        # Sorted, so that two runs cannot deadlock.
        db.execute(renew, [{"key": key, "used_at": now} for key in sorted(keys)])


def drop_unused_fits(db: Connection, since: datetime) -> None:
    unused = fit_uses.c.used_at < since
    db.execute(delete(fits).where(fits.c.key.in_(select(fit_uses.c.key).where(unused))))
    db.execute(delete(fit_uses).where(unused))


@cache
def _engine_fingerprint(engine: Engine) -> bytes:
    """Hash the engine's source, so that no fit outlives a change to the code that made it."""
    packages = ["models.latent", "models.nuts"] if engine == "pymc" else ["models.latent"]
    sources = [s for p in packages for s in sorted(files(p).iterdir(), key=lambda s: s.name)]
    code = b"".join(source.read_bytes() for source in sources if source.name.endswith(".py"))
    return hashlib.sha256(code).digest()


def fit_keys(problems: Sequence[Problem]) -> list[str]:
    """Return for each problem a hash of all that decides its fit."""
    by_identity: dict[int, bytes] = {}  # Members and strata share most of their arrays.

    def hashed(array: NDArray[Any]) -> bytes:
        if id(array) not in by_identity:
            digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
            by_identity[id(array)] = digest.digest()
        return by_identity[id(array)]

    def key(problem: Problem) -> str:
        choices = (problem.model, problem.seed, problem.draws, problem.discard, problem.engine)
        columns = [problem.columns[name] for name in sorted(problem.model.reads())]
        arrays = b"".join(map(hashed, (problem.outcome, problem.offset, *columns)))
        engine = _engine_fingerprint(problem.engine)
        return hashlib.sha256(engine + repr(choices).encode() + arrays).hexdigest()

    return list(map(key, problems))
