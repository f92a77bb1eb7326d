"""Recognise a file by its content, and read it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from app.errors import InputError
from app.geography import nuts
from app.geography.tree import Area, Geography
from app.inputs.areas import load_boundaries, load_geography
from app.inputs.options import NO_OPTIONS, ReadOptions
from app.inputs.releases import list_releases, load_file
from app.inputs.tidy import Contents
from app.store.database import Database
from app.store.tables.inputs import IS_ACCEPTED, releases
from workers.feeds.copernicus import parser
from workers.feeds.eurostat import parser as eurostat
from workers.feeds.foph import parser as foph
from workers.feeds.fso import monitoring, population, weekly_deaths
from workers.feeds.meteoswiss import parser as meteoswiss
from workers.feeds.open_meteo import parser as open_meteo
from workers.reading.files.data_frames import is_data_frame, read_data_frame
from workers.reading.files.delimited import decode, read_delimited
from workers.reading.files.limits import check_json, check_rows
from workers.reading.files.sheet import Sheet, fold, renamings
from workers.reading.files.unpack import is_workbook, unpack
from workers.reading.files.workbook import read_workbook
from workers.reading.formats import (
    areas,
    boundaries,
    population_grid,
    records,
    row_areas,
    tidy,
    titles,
)
from workers.reading.formats.boundaries import has_features
from workers.reading.formats.population_grid import KIND, PopulationGrid
from workers.reading.weather.places import Places

_SHEET_FORMATS: list[tuple[Callable[[Sheet], bool], Callable[[Sheet, Geography], Contents]]] = [
    (eurostat.recognises, eurostat.read),
    (weekly_deaths.recognises, weekly_deaths.read),
    (monitoring.recognises, monitoring.read),
    (population.recognises, population.read),
    (foph.recognises_covid, foph.read_covid),
    (foph.recognises_sentinella, foph.read_sentinella),
    (foph.recognises_influenza, foph.read_influenza),
    (records.recognises, records.read),
    (tidy.recognises, tidy.read),
    (areas.recognises_neighbours, areas.read_neighbours),
    (areas.recognises_areas, areas.read_areas),
]
"""Pairs of a test and a reader. The first format that recognises a sheet reads it."""
_KNOWN_TITLES = titles.ALL_TITLES.union(
    *(module.TITLES for module in (eurostat, weekly_deaths, monitoring, population)),
    *(module.TITLES for module in (foph, meteoswiss, population_grid)),
)
_EXPECTED = (
    "a table needs 'date' or 'week', 'area', and one of "
    f"{', '.join(map(repr, titles.MEASURES))}; or 'area' with 'name' or 'neighbour'. "
    "--column TITLE=NAME reads a column under another name, and --records counts each row as "
    "one death"
)


def read_file(
    name: str,
    raw: bytes,
    geography: Geography,
    options: ReadOptions = NO_OPTIONS,
    locate: Callable[[Geography], Places] = Places,
) -> Contents:
    """Return all that the file holds, or raise InputError.

    `locate` returns the areas' coordinates. It is called only for weather files, as it is slow.
    """
    members = unpack(name, raw)
    if parser.recognises(members):
        return parser.read(name, members, locate(geography))
    if len(members) > 1:
        raise InputError(name, f"the archive holds {len(members)} files; unpack and import them")
    score = partial(_header_score, renamings(options))
    if is_data_frame(members[0]):
        return _read_sheet(name, read_data_frame(name, members[0]), geography, options, locate)
    if is_workbook(members[0]):
        is_label = partial(_is_label, renamings(options))
        sheet = read_workbook(name, members[0], score, is_label, options.sheet)
        return _read_sheet(name, sheet, geography, options, locate)
    check_rows(name, members[0].count(b"\n"))
    text, notes = decode(name, members[0], options.encoding)
    opening = text[:1000].lstrip()
    if not opening and text.isspace():
        raise InputError(name, "the file is empty")
    if opening.startswith("<"):
        raise InputError(name, "this is a web page or XML, not a table; download the data itself")
    if opening.startswith(("{", "[")):
        check_json(name, len(text))
        if has_features(text):
            return boundaries.read(name, text, geography, options)
        if open_meteo.recognises(text):
            return open_meteo.read(name, text, locate(geography))
        raise InputError(name, _why_refused(text))
    contents = _read_sheet(name, read_delimited(name, text, score), geography, options, locate)
    # Users need not hear which code page a publisher uses.
    return (
        replace(contents, notes=contents.notes + notes) if contents.source == "table" else contents
    )


def _header_score(names: dict[str, str], cells: Sequence[str]) -> int:
    """Count the known titles in a row. The row with the most is the table's header."""
    if any(map(eurostat.is_corner, cells)):
        return len(_KNOWN_TITLES)
    keys = (fold(names.get(key, key)) for key in map(fold, cells))
    return len(_KNOWN_TITLES.intersection(keys)) + any(map(population.is_place, cells))


def _is_label(names: dict[str, str], title: str) -> bool:
    key = fold(names.get(fold(title), title))
    return any(key in group for group in titles.LABELS)


def _read_sheet(
    name: str,
    sheet: Sheet | None,
    geography: Geography,
    options: ReadOptions,
    locate: Callable[[Geography], Places],
) -> Contents:
    if sheet is None:
        raise InputError(name, f"no header was found: {_EXPECTED}")
    sheet = sheet.under(options, titles.SYNONYMS)
    for located in (meteoswiss, population_grid):
        if located.recognises(sheet):
            return located.read(sheet, locate(geography))
    geography = nuts.grown(geography, row_areas.nuts_codes(sheet))
    for recognises, read in _SHEET_FORMATS:
        if recognises(sheet):
            contents = read(replace(sheet, notes=()), geography)
            contents = _with_implied_areas(contents, geography)
            # A note on a skipped footer quotes it, and a footer may be a damaged record.
            notes = [n.partition(": ")[0] if contents.is_personal else n for n in sheet.notes]
            return replace(contents, notes=[*contents.notes, *notes])
    raise sheet.error(f"the columns {sheet.titles} are of no known kind: {_EXPECTED}")


def _with_implied_areas(contents: Contents, geography: Geography) -> Contents:
    """List the NUTS areas that a file uses, so that its release needs no other beside it."""
    geography = nuts.grown(geography, (area for table in contents.tables for area in table.areas))
    parent = {code: area.parent for code, area in geography.areas.items() if nuts.is_code(code)}
    if not parent:
        return contents
    listed = [replace(area, parent=area.parent or parent.get(area.code)) for area in contents.areas]
    own = {area.code for area in listed}
    used = own.union(*contents.borders, *(table.areas for table in contents.tables))
    tree = geography.extended(listed)
    implied = {above for code in used for above in tree.lineage(code)} & parent.keys() - own
    return replace(contents, areas=listed + [Area(c, c, parent[c]) for c in sorted(implied)])


_DESCRIPTIONS = (
    (
        ('"metaVariables"',),
        "this is a publisher's description of a dataset, and holds no data; import its CSV file",
    ),
    (
        ('"variables"', '"valueTexts"'),
        "this is STAT-TAB's description of a cube, and holds no data; export the cube as CSV",
    ),
    (
        ('"damId"',),
        "this is the FSO's list of files, and holds no data; download its link 'master'",
    ),
    (('"error"', '"reason"'), "this is a service's error message, not data; download it again"),
)


def _why_refused(text: str) -> str:
    for signs, cause in _DESCRIPTIONS:
        if all(sign in text for sign in signs):
            return cause
    return "this JSON holds no data that can be read"


def load_places(database: Database, geography: Geography | None = None) -> Places:
    """Return where the areas lie, weighted by the population grid that was imported last."""
    with database.read() as db:
        places = Places(geography or load_geography(db), load_boundaries(db))
        grids = list_releases(db, releases.c.kind == KIND, IS_ACCEPTED)
        file = load_file(db, grids[-1].id) if grids else None
    if file is None:
        return places
    grid = read_file(*file, places.geography, grids[-1].options, lambda _: places)
    return replace(places, grid=grid.cells) if isinstance(grid, PopulationGrid) else places
