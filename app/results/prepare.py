"""Get a run's excess deaths ready for the store: sum them up the tree of areas, and summarise.

This is the slow part of publishing, so it is done before any transaction is open.
"""

import os
import weakref
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from tempfile import TemporaryFile
from threading import Lock

import numpy as np

from app.geography.profile import home
from app.geography.tree import Geography
from app.inputs.cube import Cube
from app.results.findings import AreaDraws, ExcessCells, FinishedRun, RunRecord, SaveResults
from app.results.frame import Frame
from app.results.summaries import summarise
from app.results.tally import Tally, covid_name, decode, encode, narrowed, sum_type, without_typical
from app.wording import listed
from models.arrays import Bools

# Enough for two years of some thirty areas.
_KEPT_BYTES = 96 << 20


class Spool:
    """Blobs by area and year in a temporary file, so that a large map need not fit in memory.

    The first `kept_bytes` of tallies also stay decoded. `load` shares those: do not change them.
    """

    def __init__(self, kept_bytes: int = 0) -> None:
        self._kept: dict[tuple[str, int], Tally] = {}
        self._room = kept_bytes
        self._file = TemporaryFile()  # noqa: SIM115
        self._lock = Lock()  # Threads share the file's position.
        self._places: dict[tuple[str, int], tuple[int, int]] = {}
        weakref.finalize(self, self._file.close)

    def add(self, area: str, year: int, tally: Tally) -> None:
        tally = narrowed(tally)
        blob = encode(tally)
        with self._lock:
            self._places[area, year] = self._file.seek(0, os.SEEK_END), self._file.write(blob)
            self._room -= sum(values.nbytes for values in tally.values())
            if self._room >= 0:
                self._kept[area, year] = tally

    def load(self, area: str, year: int) -> Tally:
        return self._kept.get((area, year)) or decode(self._read(area, year))

    def _read(self, area: str, year: int) -> bytes:
        start, size = self._places[area, year]
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def __iter__(self) -> Iterator[tuple[str, int, bytes]]:
        return ((area, year, self._read(area, year)) for area, year in self._places)


def prepare(
    record: RunRecord,
    cells: ExcessCells,
    geography: Geography,
    save_results: SaveResults | None = None,
) -> FinishedRun:
    """Read `cells.draws`, sum them up the tree of areas, and summarise them."""
    grid = cells.grid
    covid = sorted(cells.covid, key=lambda cube: len(cube.grid.strata))
    _check_cells(cells)
    with_deaths = grid.periods.ends[~np.isnan(cells.observed).all(axis=(1, 2))]
    observed_to = with_deaths[-1].item() if len(with_deaths) else None
    splits = tuple(cube.grid.strata for cube in covid)
    has_population = cells.population is not None
    frame = Frame(grid, geography, splits, observed_to, cells.summers_only, has_population)
    year_of = grid.periods.years[frame.covered]
    years = np.unique(year_of).tolist()
    spool = Spool(_KEPT_BYTES)
    for position, (area, draws) in enumerate(zip(grid.areas, cells.draws, strict=True)):
        _check_draws(draws, area, (len(year_of), len(grid.strata)))
        tally = _tally(cells, covid, (frame.covered, position), draws)
        for year in years:
            part = year_of == year
            spool.add(area, year, {name: values[part] for name, values in tally.items()})
    _sum_up_the_tree(frame, years, spool)
    summaries = list(summarise(frame, spool.load))
    record = replace(record, notes=[*record.notes, *_partial_areas(frame)])
    return FinishedRun(record, frame, save_results, summaries, spool, spool.load)


def _check_cells(cells: ExcessCells) -> None:
    grid = cells.grid
    if not cells.observed.shape == cells.complete.shape == grid.shape:
        raise ValueError(f"observed and complete must have the grid's shape {grid.shape}")
    for cube in cells.covid:
        if (cube.grid.periods, cube.grid.areas) != (grid.periods, grid.areas):
            raise ValueError("COVID-19 deaths must be on the grid's periods and areas")


def _check_draws(draws: AreaDraws, area: str, cells: tuple[int, int]) -> None:
    if draws.area != area:
        raise ValueError(f"draws must follow the grid's areas: got {draws.area} for {area}")
    shapes = draws.expected_mean.shape, draws.expected.shape[:-1], draws.late.shape
    if shapes != (cells, cells, draws.expected.shape):
        raise ValueError(f"the draws of {area} must have the grid's periods and strata {cells}")
    if not np.isfinite(draws.expected_mean).all() or draws.expected.min() < 0:
        raise ValueError(f"the expected deaths of {area} must be finite and not negative")


def _tally(
    cells: ExcessCells, covid: list[Cube], place: tuple[Bools, int], draws: AreaDraws
) -> Tally:
    observed = cells.observed[place]
    return {
        "observed": observed.astype(float),
        "unknown": np.isnan(observed),
        "incomplete": ~cells.complete[place] | np.isnan(observed),
        "expected_mean": draws.expected_mean.astype(float),
        "expected": draws.expected,
        "late": draws.late,
        **{covid_name(split): cube.values[place] for split, cube in enumerate(covid)},
        **({} if cells.population is None else {"population": cells.population[place]}),
        **({} if draws.typical is None else {"typical": draws.typical}),
    }


def _sum_up_the_tree(frame: Frame, years: list[int], spool: Spool) -> None:
    children = defaultdict(list)
    for node in frame.nodes:
        if parent := frame.geography.areas[node].parent:
            children[parent].append(node)
    for parent in sorted(children, key=lambda node: -len(frame.geography.lineage(node))):
        for year in years:
            total: Tally = {}
            for child in children[parent]:
                for name, values in without_typical(spool.load(child, year)).items():
                    total[name] = total.get(name, 0) + values.astype(sum_type(values))
            spool.add(parent, year, total)


def _partial_areas(frame: Frame) -> list[str]:
    """Warn where a sum carries the name of more than it holds."""
    built_in, areas = home().geography, set(frame.grid.areas)
    sums = [node for node in frame.nodes if node in built_in.areas and node not in areas]
    lacking = {
        node: {
            leaf
            for leaf in built_in.leaves(node)
            if leaf not in frame.nodes and areas.isdisjoint(built_in.lineage(leaf))
        }
        for node in sums
    }
    partial = [node for node in sums if lacking[node]]
    missing = set().union(*lacking.values())
    return [f"Sums for {listed(partial)} leave out {listed(missing)}."] if partial else []
