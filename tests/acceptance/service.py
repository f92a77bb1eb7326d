"""A database that is filled and read through the command line."""

import json

import pandas as pd
from sqlalchemy import func, select

from app.settings import Settings
from app.store.schema import open_database
from app.store.tables.runs import fits
from workers.jobs.serving import ask


class Service:
    def __init__(self, excesswatch, url, *files):
        self._excesswatch, self._url = excesswatch, url
        self._settings = Settings(database_url=url)
        excesswatch(url, "import", *files)
        self.database = open_database(self._settings)

    def run(self, *options, **settings):
        return self._publish("run", *options, **settings)

    def study(self, *options):
        return self._publish("study", *options)

    def backtest(self, *options):
        return json.loads(self._excesswatch(self._url, "backtest", *options, "--json").stdout)

    def _publish(self, *words, **settings):
        done = self._excesswatch(self._url, *words, "--json", **settings)
        run = json.loads(done.stdout)
        assert run["diagnostics"]["not_converged"] == 0
        return run

    def table(self, run, query, route="excess"):
        reply = ask(
            self.database, self._settings, f"/v1/{route}?run={run['id']}&limit=99999&{query}"
        )
        return pd.DataFrame(reply.raise_for_status().json()["data"])

    def cached_fits(self):
        with self.database.read() as db:
            return db.scalar(select(func.count()).select_from(fits))
