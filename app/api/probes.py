"""Probes for a load balancer or a supervisor. They never need a key."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from app.api.dependencies import Store
from app.store.keys import list_keys

router = APIRouter(tags=["Service"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def check_alive() -> Health:
    """Answer whenever the process is up."""
    return Health()


@router.get("/readyz")
def check_ready(database: Store) -> Health:
    """Answer if the database can be read; else 503."""
    with database.read() as db:
        list_keys(db)
    return Health()
