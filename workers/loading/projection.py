"""Project late registrations from the stored releases; each source has its own delays."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from app import clock
from app.geography.profile import home
from app.inputs.bands import extent
from app.inputs.cube import Cube, Grid
from app.inputs.holidays import area_holidays
from app.inputs.release_dates import NOT_PROVISIONAL
from app.inputs.releases import releases_by_id
from app.inputs.snapshot import Snapshot
from app.wording import counted
from models.arrays import Bools, Floats, Ints
from models.delays.adaptive import (
    LEVEL_DAYS,
    MAX_LOG_SD,
    Backlog,
    DelayModel,
    LateDeaths,
    learn_delays,
    registered_share,
)
from models.delays.curve import DelayCurve
from models.delays.fixed_weights import PROJECTED_DAYS, fixed_shares, learning_weeks
from models.delays.increments import collect_increments
from models.delays.overdispersion import Overdispersion
from models.delays.prior import FINAL_AFTER_DAYS, FSO_SHARES
from models.delays.provisional import LEARNT_WEEKS, PRIOR_RELATIVE_SD, learn_provisional
from models.periods import Periods, week_label

# Delays are learnt from a year and a quarter of deaths, so that the longest are seen too.
_LEARNING_DAYS = FINAL_AFTER_DAYS + 91
# Eurostat releases quarterly, so it takes years to see several releases.
_PROVISIONAL_LEARNING_DAYS = 3 * 365
# Younger counts are too incomplete to train on; the FSO projects them up to the same age.
_SETTLED_AFTER_DAYS = 40
_EUROSTAT = "eurostat"
REPORT_DELAY_DAYS = 9
"""A replay takes a week to be reported this long after its end, as the FSO reports it."""


@dataclass(frozen=True)
class Projection:
    """How complete each cell's count is, and draws of the deaths not yet registered."""

    share: Floats
    """(period, area, stratum): the share of the final count that is in; 1 where complete."""
    complete: Bools
    """(period, area, stratum): known, with under 0.5% still to come."""
    settled: Bools
    """(period, area, stratum): complete enough to train on."""
    notes: list[str]
    _recent: slice
    _late: LateDeaths | None
    _seed: int
    _draws: int

    def late(self, area_index: int) -> NDArray[np.int32]:
        """Return the deaths still to come, (period, stratum, draw); joint across areas."""
        periods, _, strata = self.share.shape
        late = np.zeros((periods, strata, self._draws), dtype=np.int32)
        if self._late is not None:
            late[self._recent] = self._late.draw(area_index, self._seed, self._draws)
        return late


def delay_days(deaths: Cube) -> Ints:
    """Return the days from each period's end to the day of its count; 365 for unknown cells."""
    delay = (deaths.known_on - deaths.grid.periods.ends[:, None, None]).astype(np.int64)
    return np.where(np.isnan(deaths.values), FINAL_AFTER_DAYS, delay)


def _cells_by_source(snapshot: Snapshot, deaths: Cube, cells: Bools) -> dict[str, Bools]:
    """Split `cells` by the source that gave them, leaving out sources that gave none."""
    winners = np.unique(deaths.release[cells]).tolist()
    with snapshot.database.read() as db:
        found = releases_by_id(db, winners).values()
    given = {
        source: cells & np.isin(deaths.release, [r.id for r in found if r.source == source])
        for source in dict.fromkeys(layout.source for layout in snapshot.layouts("deaths"))
    }
    return {source: own for source, own in given.items() if own.any()}


def project(snapshot: Snapshot, deaths: Cube, seed: int, draws: int) -> Projection:
    """Return the adaptive projection of `deaths`, a cube of this snapshot."""
    periods, known, delay = deaths.grid.periods, ~np.isnan(deaths.values), delay_days(deaths)
    share, settled = np.ones(deaths.grid.shape), delay >= _SETTLED_AFTER_DAYS
    young = delay < FINAL_AFTER_DAYS
    # Without a published curve, Eurostat's newest weeks are provisional however old they are.
    relayed = np.zeros_like(known)
    if home().registered_by_day is None and snapshot.layouts("deaths", _EUROSTAT):
        relayed = _cells_by_source(snapshot, deaths, known).get(_EUROSTAT, relayed)
        position = _positions(snapshot, deaths.grid, _EUROSTAT)
        young = np.where(relayed, position[:, None, None] < LEARNT_WEEKS, young)
        young &= ~(relayed & _is_final(snapshot, deaths, young & relayed))
    if not young.any():
        return Projection(share, known, settled, [], slice(0), None, seed, draws)
    rows = np.flatnonzero(young.any(axis=(1, 2)))
    recent = slice(max(int(rows[0]) - LEVEL_DAYS // periods.days, 0), int(rows[-1]) + 1)
    ends, known_on = periods.ends[recent], deaths.known_on[recent]
    parts, notes = np.zeros((len(Backlog._fields), *known_on.shape)), []
    for source, cells in _cells_by_source(snapshot, deaths, young).items():
        own, learnt = cells[recent], None
        if not relayed[cells].any():
            learnt = _learn(snapshot, deaths.grid, source, known_on[own].max().item())
        if learnt:
            model, note = learnt
            backlog = model.backlog(ends, np.where(own, known_on, ends[:, None, None]))
        else:
            position = _positions(snapshot, deaths.grid, source)[:, None, None]
            if source != _EUROSTAT:
                position = np.maximum(position, (delay - _SETTLED_AFTER_DAYS) // 7)
            backlog, note = _provisional(snapshot, deaths.grid, source, position[recent], own)
            settled &= ~(cells & (position < len(home().provisional_shares)))
        parts = np.where(own, backlog, parts)
        if (registered_share(backlog.shortfall)[own] < 1).any():
            notes.append(note)
    backlog = Backlog(*parts)
    share[recent] = registered_share(backlog.shortfall)
    max_log_sd = MAX_LOG_SD if home().registered_by_day else PRIOR_RELATIVE_SD
    late = LateDeaths(periods[recent], deaths.values[recent], backlog, max_log_sd)
    return Projection(share, known & (share == 1), settled, notes, recent, late, seed, draws)


def _learn(snapshot: Snapshot, grid: Grid, source: str, day: date) -> tuple[DelayModel, str] | None:
    """Return the delays of one source as they stood on `day`, and a note on their origin.

    Return None if the country has no published curve, and the source nothing to learn from.
    """
    periods = Periods.spanning(grid.periods.grain, day - timedelta(_LEARNING_DAYS), day)
    vintages = snapshot.vintages("deaths", replace(grid, periods=periods), source)
    increments = collect_increments(periods, vintages, day)
    if (published := home().registered_by_day) is None and increments is None:
        return None
    days, shares = periods.daily(), published or FSO_SHARES
    prior = DelayCurve.published(periods.grain, len(grid.areas), len(grid.strata), shares)
    model = learn_delays(
        increments, prior, days, area_holidays(snapshot, replace(grid, periods=days))
    )
    if increments is None:
        (first, share), *later = shares.items()
        points = [f"{100 * share:g}% in after {first} days"]
        points += [f"{100 * share:g}% after {delay}" for delay, share in later[:1]]
        return model, (
            f"Late registrations of source {source} are projected with the published curve "
            f"({', '.join(points)}) and wide uncertainty: there are neither successive "
            "releases nor registration dates to learn from."
        )
    registered = any(layout.has_registration for layout in snapshot.layouts("deaths", source))
    origin = "its registration dates" if registered else counted(increments.releases, "release")
    return model, f"Late registrations of source {source} are projected from {origin} up to {day}."


def _last_day(snapshot: Snapshot, grid: Grid, source: str) -> date:
    """Return the day up to which a source has deaths for the grid's areas, even beyond the grid."""
    reach = max(layout.span.last_day for layout in snapshot.layouts("deaths", source))
    periods = Periods.spanning(
        grid.periods.grain, grid.periods.first, max(reach, grid.periods.last_day)
    )
    counts = snapshot.cube("deaths", replace(grid, periods=periods), source).values
    return periods.ends[np.isfinite(counts).any(axis=(1, 2))].max(initial=periods.ends[0]).item()


def _positions(snapshot: Snapshot, grid: Grid, source: str) -> Ints:
    """Return (period,): the whole weeks from each period's end to the source's last day."""
    last_day = np.datetime64(_last_day(snapshot, grid, source))
    return np.maximum((last_day - grid.periods.ends).astype(np.int64) // 7, 0)


def _is_final(snapshot: Snapshot, deaths: Cube, cells: Bools) -> Bools:
    """Return which of these cells are a year old, and from a file with no provisional week."""
    with snapshot.database.read() as db:
        found = releases_by_id(db, np.unique(deaths.release[cells]).tolist()).values()
    unflagged = [release.id for release in found if NOT_PROVISIONAL in release.notes]
    age = np.datetime64(snapshot.as_of or clock.today()) - deaths.grid.periods.ends
    is_old = age.astype(np.int64) >= FINAL_AFTER_DAYS
    return np.isin(deaths.release, unflagged) & is_old[:, None, None]


def _provisional(
    snapshot: Snapshot, grid: Grid, source: str, position: Ints, cells: Bools
) -> tuple[Backlog, str]:
    """Return the backlog of `cells` by their `position` from the source's end, and a note."""
    last_day, shares = _last_day(snapshot, grid, source), home().provisional_shares
    weeks = Periods.spanning("week", last_day - timedelta(_PROVISIONAL_LEARNING_DAYS), last_day)
    totals = replace(grid, periods=weeks, strata=extent(grid.strata))
    found = learn_provisional(
        shares,
        (counts.sum(axis=2) for _, counts in snapshot.vintages("deaths", totals, source)),
        snapshot.cube("deaths", totals, source).values.sum(axis=2),
    )
    shortfall, sd = (
        np.append(values, 0)[np.minimum(position, len(values))] * cells
        for values in (found.shortfall, found.sd)
    )
    area_sd = shortfall * Overdispersion.prior(len(grid.areas)).area_sd[:, None]
    backlog = Backlog(shortfall, sd, np.zeros_like(sd), np.zeros_like(sd), area_sd)
    newest = f"{np.exp(-found.shortfall[0]):.1%} of the deaths of its newest week"
    if found.releases:
        return backlog, (
            f"The newest weeks of source {source} are provisional. Judging by "
            f"{counted(found.releases, 'earlier release')}, it holds about {newest}, "
            f"{week_label(last_day)}; the rest is projected."
        )
    return backlog, (
        f"Warning: the {counted(len(shares), 'week')} up to {week_label(last_day)} of source "
        f"{source} are incomplete, and how far is not yet known for {home().name}. They do not "
        "train the baseline, and a low count in them is no sign of fewer deaths. Until later "
        f"releases show more, it is taken to hold {newest}, with wide uncertainty."
    )


def project_fixed(snapshot: Snapshot, deaths: Cube) -> Floats:
    """Return weekly `deaths` times the FSO's fixed weights, (week, area, stratum)."""
    delay, projected = delay_days(deaths), deaths.values.copy()
    has_prior = home().registered_by_day is not None
    for source, cells in _cells_by_source(snapshot, deaths, delay <= PROJECTED_DAYS).items():
        weeks = learning_weeks(deaths.known_on[cells].max().item().year)
        vintages = snapshot.vintages("deaths", replace(deaths.grid, periods=weeks), source)
        projected[cells] /= fixed_shares(weeks, vintages, delay, has_prior)[cells]
    return projected
