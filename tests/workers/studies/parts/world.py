"""Two cantons in which heat, cold and influenza kill by known rules, unlike the model's splines."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from app.settings import Settings
from app.store.schema import open_database
from app.studies.attribution.options import AttributionOptions
from app.studies.weekly.options import RunOptions
from workers.ingest.importing import import_file
from workers.jobs.serving import ask
from workers.studies.perform import run_here

DAYS = pd.date_range("2006-12-04", "2016-04-03")
ISO = DAYS.isocalendar()
WEEK = (ISO["year"].astype(str) + "-W" + ISO["week"].astype(str).str.zfill(2)).to_numpy()
SEASON = (ISO["year"] - (ISO["week"] < 27)).to_numpy(int)
SIZES = {"0-64": 10, "65+": 90}
CAUSES = ["heat", "cold", "influenza"]
DEADLINESS = dict(zip(range(2006, 2016), [1, 2, 0, 3, 1, 0, 2, 1, 4, 0], strict=True))
"""The wave of 2014/15 is the worst yet, and that of 2015/16 kills nobody."""


def simulate(strength=1.0, areas=("ZH", "BE"), sizes=SIZES):
    """Return a row for each day, area and age, with each cause's log risk."""
    rng, winter = np.random.default_rng(0), np.cos(2 * np.pi * (DAYS.day_of_year - 18) / 365.25)
    weather = 9 - 9 * winter.to_numpy() + lfilter([1], [1, -0.85], rng.normal(0, 1.8, len(DAYS)))
    weather += 5 * ((DAYS >= "2015-07-01") & (DAYS <= "2015-07-21"))
    ili = np.full(len(DAYS), 5.0)
    for season in DEADLINESS:
        peak = pd.Timestamp(season + 1, 2, 5) + pd.Timedelta(days=rng.integers(-25, 25))
        ili += 400 * np.exp(-0.5 * ((DAYS - peak).days.to_numpy() / 20) ** 2)
    ili = pd.Series(ili).groupby(WEEK).transform("mean").round(1).to_numpy()
    frames = []
    for area in areas:
        temp_c = (weather + rng.normal(0, 0.7, len(DAYS))).round(1)
        risks = pd.DataFrame(
            {
                "heat": 0.03 * lfilter([0.5, 0.3, 0.2], [1], (temp_c - 19).clip(0)),
                "cold": 0.012 * lfilter(np.ones(12) / 12, [1], (17 - temp_c).clip(0)),
                "influenza": np.roll(ili, 7) / 400 * 0.06 * pd.Series(SEASON).map(DEADLINESS),
            }
        )
        for age, size in sizes.items():
            mean = size * np.exp(0.03 * winter.to_numpy() + strength * risks.sum(axis=1))
            own = {"date": DAYS, "week": WEEK, "area": area, "age": age, "temp_c": temp_c}
            own |= {"ili": ili, "mean": mean, "deaths": rng.poisson(mean)}
            frames.append((strength * risks).assign(**own))
    return pd.concat(frames, ignore_index=True)


def true_parts(days):
    """Return each week's deaths beyond those at the usual risk of its number in earlier years."""
    weeks = days.groupby("week").agg({"mean": "sum"} | dict.fromkeys(CAUSES, "mean"))
    year, number = (weeks.index.str[part].astype(int) for part in (slice(4), slice(6, 8)))
    parts = {}
    for week, own_year, own_number in zip(weeks.index, year, number, strict=True):
        is_near = (number - own_number + 1) % 52 <= 2
        if own_year >= 2015:
            usual = weeks[is_near & (year < own_year) & (year >= 2007)].mean()
            parts[week] = usual["mean"] * np.expm1((weeks.loc[week] - usual)[CAUSES])
    return pd.DataFrame(parts).T


class Service:
    def __init__(self, folder, days, grain="week"):
        url = f"sqlite:///{folder / 'test.db'}"
        self.settings = Settings(database_url=url, processes=1, keep_draws=20)
        self.database = open_database(self.settings)
        counted = days[days["date"] >= date(2007, 1, 1).isoformat()]
        self.add(counted.groupby([grain, "area", "age"])["deaths"].sum(min_count=1).astype("Int64"))
        self.add(days.groupby(["date", "area"])["temp_c"].first())
        self.add(days.assign(area="CH").groupby(["week", "area"])["ili"].first())

    def add(self, series):
        import_file(self.database, f"{series.name}.csv", series.to_csv().encode())

    def study(self, years="2007-2013", **options):
        options = AttributionOptions(years=years, **options)
        return run_here("attribution", self.database, self.settings, options)

    def run(self, years="2015-2016", **options):
        return run_here("weekly", self.database, self.settings, RunOptions(years=years, **options))

    def ask(self, path):
        return ask(self.database, self.settings, path)

    def table(self, run, query="", route="excess/parts"):
        reply = self.ask(f"/v1/{route}?run={run}&limit=9999&{query}").raise_for_status()
        return pd.DataFrame(reply.json()["data"])
