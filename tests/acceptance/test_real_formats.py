"""Every publisher's sample is read rightly, or refused with the true reason."""

import numpy as np
import pandas as pd
import pytest

from app.geography.profile import load_profile
from app.geography.tree import Area
from tests.workers.feeds.reading import cells, read, refusal
from workers.ingest.importing import import_file
from workers.reading.weather.netcdf import read_daily

pytestmark = pytest.mark.slow


@pytest.fixture
def sample(real_data):
    return lambda name: (real_data / "formats" / name).read_bytes()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("era5-zip-named-nc-monthly-new-york.nc", "these are monthly values"),
        ("era5-land-daily-mean-india.nc", "covers none of the areas"),
        ("era5-new-hourly-singapore.zip", "covers none of the areas"),
        ("foph-idd-influenza-metadata.json", "holds no data"),
        ("pxweb-metadata-another-cube.json", "holds no data"),
        ("ogd-smn_meta_stations.csv", "holds no data"),
    ],
)
def test_what_cannot_be_used_says_why(sample, name, cause):
    assert cause in refusal(sample(name))


def test_the_fsos_current_files_are_read(real_data):
    files = {path.name: read(path.read_bytes()) for path in (real_data / "current").iterdir()}
    (weekly,) = files["fso-weekly-regions-2025-04-22.csv.gz"].tables
    assert weekly.rows["value"].sum() == 19_803
    for name, last_week in {"2010-2019.csv": "2019-W52", "2025.csv.gz": "2025-W23"}.items():
        deaths = cells(files[f"fso-monitoring-english-{name}"], "monitor_deaths")
        weeks = sorted({cell[:8] for cell, count in deaths.items() if count})
        assert (weeks[0], weeks[520], weeks[-1]) == ("2010-W01", "2019-W52", last_week)


def test_the_davos_file_averages_266_982_kelvin(sample):
    field = read_daily("davos", sample("era5-old-packed-davos.nc"))
    assert len(field.days) == 31
    assert field.values_c.mean() + 273.15 == pytest.approx(266.982, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "lat", "lon", "days", "between_c"),
    [
        ("era5-new-hourly-singapore.zip", 1.35, 103.8, 366, (23, 31)),
        ("era5-land-daily-mean-india.nc", 26.14, 91.74, 31, (12, 22)),
    ],
)
def test_grids_abroad_are_read_once_an_area_lies_in_them(sample, name, lat, lon, days, between_c):
    town = Area("X", "Town", covariates={"lat": lat, "lon": lon})
    values = list(
        cells(read(sample(name), geography=load_profile("CH").geography.extended([town]))).values()
    )
    assert len(values) == days
    assert between_c[0] < min(values) < max(values) < between_c[1]


@pytest.mark.parametrize("split", ["", "_AKL10_w", "_sex_w"])
def test_covid_deaths_add_up_to_the_publishers_total(real_data, split):
    path = real_data / "formats" / f"COVID19Death_geoRegion{split}.csv.gz"
    published = pd.read_csv(path).query("geoRegion == 'CH'")["entries"].sum()
    assert sum(cells(read(path.read_bytes())).values()) == published


def test_eurostats_population_of_2021_is_the_fsos_of_2020(real_data, sample):
    (eurostat,) = read(sample("eurostat-demo_r_pjangrp3-CH.tsv")).tables
    (fso,) = read((real_data / "cantons/pxweb-population-2010-2020.csv").read_bytes()).tables
    by_canton = [t.dense(np.nan)[t.starts == fso.starts[-1]].sum(axis=2) for t in (eurostat, fso)]
    assert np.array_equal(*by_canton)


def test_the_old_monitor_layouts_agree_with_the_new(real_data, sample):
    new = (real_data / "published/fso-monitoring-national-2010-2022.csv").read_bytes()
    upper = cells(read(new), "monitor_upper")
    for years, count in (("2010-2019", 1042), ("2020", 106)):
        old = cells(read(sample(f"fso-monitoring-{years}-old-layout.csv")), "monitor_upper")
        assert len(old) == count
        assert old.items() <= upper.items()


def test_the_geneva_station_is_the_series_of_its_region(real_data, sample):
    station = cells(read(sample("ogd-smn_gve_d_historical.csv.gz")))
    region = pd.read_csv(real_data / "regions/temperature.csv.gz")
    region = region.query("area == 'CH01' and date < '2022'")
    assert [station[f"{day} GE"] for day in region["date"]] == region["temp_c"].tolist()


def test_influenza_cases_of_the_country(real_data):
    path = real_data / "formats/foph-idd-influenza.csv.gz"
    published = pd.read_csv(path).query("georegion == 'CH' and temporal == '2022-W51'")["value"]
    assert cells(read(path.read_bytes(), path.name))["2022-W51 CH"] == published.item()


def test_sentinella_consultations_of_the_country(real_data):
    path = real_data / "influenza/foph-idd-sentinella.csv.gz"
    rates = cells(read(path.read_bytes(), path.name))
    assert (rates["2013-W01 CH"], rates["2023-W46 CH"]) == (89.11, 72.97)


def test_neighbours_derived_from_boundaries_are_those_published(real_data):
    folder = real_data / "municipalities"
    given = set(map(frozenset, pd.read_csv(folder / "neighbours.csv", dtype=str).to_numpy()))
    shapes = read((folder / "boundaries.topo.json").read_bytes()).boundaries
    pairs = {frozenset((shape.area, other)) for shape in shapes for other in shape.touches}
    listed = frozenset().union(*given)
    assert given <= pairs
    assert sum(pair <= listed for pair in pairs - given) < len(given) / 1000


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_no_genuine_release_is_held(real_data, database):
    """Vaud's newest week is at its lowest in the summer of 2020."""
    vintages = np.random.default_rng(1).permutation(sorted(real_data.glob("vintages/*"))[::2])
    for path in (real_data / "cantons/deaths-2015-2020.csv.gz", *vintages):
        imported = import_file(database, path.name, path.read_bytes())
        assert imported.status == "accepted", imported.summary
