"""The backtest's scores of the alert rules."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import compress
from typing import Any

import numpy as np

from app.alerts.episodes import HeatRule, find_episodes, level_rule, percentile_rule, spans
from app.alerts.heat import learned_rules
from app.alerts.signals import RECENT_WEEKS, Expectation, age_groups, find_signals, watched_areas
from app.alerts.webhooks import list_webhooks
from app.errors import UserError
from app.geography.profile import home
from app.geography.tree import Geography
from app.inputs.cube import Grid
from app.inputs.snapshot import Snapshot
from app.inputs.temperature import area_temperature
from app.results.rows import Row
from app.settings import Settings
from app.studies.heat_curves.options import HeatOptions
from app.studies.heat_curves.results import Heat
from app.studies.weekly.options import RunOptions
from models.arrays import Bools, Floats
from models.baseline.prediction import Pool
from models.heat_curves.curves import fit_curves
from models.latent.model import Fitter
from models.periods import Periods, monday, week_label
from workers.studies.heat_curves.inputs import load_summers
from workers.studies.heat_curves.study import attribute_deaths

_WORLDS = 200
"""How many of the baseline's joint draws are put through the rule, as years without excess."""
_WEEKS_PER_YEAR = 52.18


@dataclass
class ExcessReplay:
    """Put year after year through the excess rule, with final counts."""

    grid: Grid
    geography: Geography
    _mondays: list[date] = field(default_factory=list)
    _real: dict[str, list[Bools]] = field(default_factory=lambda: defaultdict(list))
    """By area, (week, age group) for each year."""
    _drawn: dict[str, list[Bools]] = field(default_factory=lambda: defaultdict(list))
    """By area, (week, world) for each year."""

    def add_year(self, periods: Periods, deaths: Floats, pool: Pool) -> None:
        """`deaths` are (period, area, stratum), NaN where they are not to be judged."""
        groups = age_groups(self.grid.strata).values()
        is_whole = periods.sum_weeks(np.full(len(periods), periods.days)) == 7
        kept = is_whole & np.isfinite(periods.sum_weeks(deaths)).any(axis=(1, 2))

        def by_group(cells: Any) -> Any:
            weeks = periods.sum_weeks(cells)[kept]
            return np.stack([weeks[:, members].sum(axis=1) for members in groups], axis=1)

        observed: dict[str, Any] = defaultdict(int)
        draws: dict[str, Any] = defaultdict(int)
        for column, area in enumerate(self.grid.areas):
            own = by_group(deaths[:, column])
            counts = by_group(pool.expected(column)[1]).astype(np.int32)
            for node in watched_areas(self.geography.lineage(area), self.geography):
                observed[node], draws[node] = observed[node] + own, draws[node] + counts
        real, drawn = {}, {}
        for node, counts in draws.items():
            expectation, worlds = Expectation.of(counts), np.moveaxis(counts[..., :_WORLDS], -1, 0)
            real[node] = observed[node], expectation
            drawn[node] = np.where(np.isnan(observed[node]), np.nan, worlds), expectation
        for node, verdict in find_signals(real, self.geography).items():
            self._real[node].append(verdict.is_signal)
        for node, verdict in find_signals(drawn, self.geography).items():
            self._drawn[node].append(verdict.is_signal.max(axis=-1).T)
        self._mondays += monday(periods.starts[periods.week_firsts])[kept].tolist()

    def scores(self) -> dict[str, Any]:
        alerts = sorted(self._alerts(), key=lambda row: (row["from"], row["area"]))
        false_alarms = sum(
            len(self._episodes(world)) / _WORLDS
            for by_year in self._drawn.values()
            for world in np.concatenate(by_year).T
        )
        years = max(len(self._mondays), 1) / _WEEKS_PER_YEAR
        return {
            "alerts_per_year": len(alerts) / years,
            "false_alarms_per_year": false_alarms / years,
            "alerts": alerts,
        }

    def _alerts(self) -> Iterator[Row]:
        labels = age_groups(self.grid.strata)
        for area, by_year in self._real.items():
            signals, mondays = np.concatenate(by_year), np.array(self._mondays)
            for first, last in self._episodes(signals.max(axis=1)):
                ages = compress(labels, signals[(first <= mondays) & (mondays <= last)].max(axis=0))
                weeks = {"from": week_label(first), "to": week_label(last)}
                yield {"area": area, **weeks, "ages": list(ages)}

    def _episodes(self, is_signal: Bools) -> list[tuple[date, date]]:
        """Return each episode's first and last Monday. The weeks replayed may have gaps."""
        if not is_signal.any():
            return []
        origin = self._mondays[0]
        weeks = [(day - origin).days // 7 for day in compress(self._mondays, is_signal)]
        found = spans(np.bincount(weeks) > 0, RECENT_WEEKS - 1)
        return [(origin + timedelta(weeks=a), origin + timedelta(weeks=b)) for a, b in found]


def score_heat_rules(
    snapshot: Snapshot, settings: Settings, options: RunOptions, years: Sequence[int], fit: Fitter
) -> tuple[list[Row], list[str]]:
    """Apply each rule to the measured temperatures of these summers. Return rows and notes."""
    chosen = HeatOptions(level=options.level, grain=options.grain, seed=options.seed, modifiers=())
    try:
        inputs = load_summers(snapshot, chosen)
        heat = attribute_deaths(
            inputs, fit_curves(inputs.summers, fit, chosen.seed), snapshot.geography
        )
    except UserError as error:
        return [], [f"The heat rules are not scored: {error}."]
    grid = heat.frame.grid
    days = Periods.spanning("day", grid.periods.first - timedelta(14), grid.periods.last_day)
    temp_c = area_temperature(snapshot, days, grid.areas, grid.footprint).values
    deaths = np.column_stack([_daily_heat_deaths(heat, area, days, years) for area in grid.areas])
    counted = np.isfinite(deaths)
    if temp_c is None or not counted.any():
        return [], ["The heat rules are not scored: the heat study has none of these summers."]

    summer_days = len(heat.summers[0]) * grid.periods.days
    rows = []
    for name, rules, level in _rules(snapshot, days, temp_c, max(years)):
        warned = np.zeros(deaths.shape, dtype=bool)
        for column, rule in enumerate(rules):
            for episode in find_episodes(rule, temp_c[:, column]) if rule else ():
                warned[episode.first : episode.last + 1, column] = (episode.level or 0) >= level
        rows.append(
            {
                "rule": name,
                "days_per_summer": float(warned[counted].mean() * summer_days),
                "heat_deaths_covered": float(np.nansum(deaths[warned]) / np.nansum(deaths)),
            }
        )
    return rows, [f"Heat rules are scored on the heat deaths of ages {grid.strata.ages[0]}."]


def _rules(
    snapshot: Snapshot, days: Periods, temp_c: Floats, year: int
) -> Iterator[tuple[str, Sequence[HeatRule | None], int]]:
    """Yield each rule's name, its thresholds in each area, and the lowest level that counts."""
    fixed_c = home().heat.temp_c
    levels = [level_rule(*fixed_c) if fixed_c else percentile_rule(days, c, year) for c in temp_c.T]
    if any(levels):
        yield from ((f"{home().heat.rule} {level}+", levels, level) for level in (2, 3, 4))
    with snapshot.database.read() as db:
        own = filter(None, (webhook.interests.own_rule for webhook in list_webhooks(db)))
        rules = dict.fromkeys([*learned_rules(db), *own])
    yield from ((rule.subject or rule.name, [rule] * len(levels), 0) for rule in rules)


def _daily_heat_deaths(heat: Heat, area: str, days: Periods, years: Sequence[int]) -> Floats:
    """Return the mean for each of `days`; NaN outside the known summer periods of `years`."""
    periods, tally = heat.frame.grid.periods, heat.load(area)
    chosen = np.isin(periods.years[heat.periods], years) & (tally["unknown"] == 0)
    risk, of_heat = heat.curve([area]).heat_risk(tally["exposure_c"][chosen])
    shares = (of_heat / risk.sum(axis=1, keepdims=True)).mean(axis=-1)
    deaths = np.full(len(days), np.nan)
    firsts = days.index(periods.starts[heat.periods][chosen])
    deaths[firsts[:, None] + np.arange(periods.days)] = tally["observed"][chosen, None] * shares
    return deaths
