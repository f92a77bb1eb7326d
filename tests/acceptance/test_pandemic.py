"""The pandemic study on real data: against Riou et al. (2023), and in years without a pandemic."""

from collections import Counter

import pytest

from app.inputs.snapshot import open_snapshot
from app.settings import Settings
from app.store.schema import open_database
from app.studies.pandemic.options import PandemicOptions
from tests.figures import interval
from workers.fitting.fitter import local_fitter
from workers.ingest.importing import import_file
from workers.jobs.serving import ask
from workers.studies.pandemic import splits, study
from workers.studies.pandemic.counterfactual import Counterfactual
from workers.studies.pandemic.placebo import placebos
from workers.studies.perform import run_here

pytestmark = pytest.mark.slow

# Each figure's field and format, and the value in Riou et al. (2023).
PAPER = {
    "Excess deaths": ("excess", ",.0f", "13,786 (7,068 to 18,149)"),
    "`beta1`": ("beta1", ".2f", "1.38 (1.22 to 1.54)"),
    "`beta2`": ("beta2", ".2f", "0.97 (0.93 to 1.01)"),
    "Direct deaths": ("direct_deaths", ",.0f", "18,177 (15,820 to 20,283)"),
    "Correlation": ("correlation", ".2f", "0.89 (0.85 to 0.92)"),
}


def imported(folder, paths):
    settings = Settings(database_url=f"sqlite:///{folder / 'test.db'}", processes=1)
    database = open_database(settings)
    for path in sorted(paths):
        import_file(database, path.name, path.read_bytes())
    return database, settings


@pytest.fixture(scope="module")
def cantons(real_data, tmp_path_factory):
    """The replies of a study on the cantons, with only the total split."""

    def total_only(found, *others):
        assert set(found) == {"total", "phase", "area", "age", "sex"}
        return splits.decompose_all({"total": found["total"]}, *others)

    service = imported(tmp_path_factory.mktemp("cantons"), real_data.glob("cantons/*"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "decompose_all", total_only)
        patch.setattr(study, "vary_method", lambda *_: ([], []))
        run_here("pandemic", *service, PandemicOptions())
    yield lambda route, by: ask(*service, f"/v1/{route}?run=pandemic&by={by}").json()["data"]
    service[0].close()


@pytest.fixture(scope="module")
def regions(region_files, tmp_path_factory):
    database, settings = imported(tmp_path_factory.mktemp("regions"), region_files(80))
    with local_fitter(database, settings) as fit:
        yield open_snapshot(database, settings), settings, fit
    database.close()


def test_the_findings_lie_inside_the_papers_intervals(cantons, measured):
    (total,), (effects,) = cantons("excess", "total"), cantons("pandemic/effects", "total")
    rows = [
        {"Figure": name, "Ours": interval(total | effects, field, form), "The paper": theirs}
        for name, (field, form, theirs) in PAPER.items()
    ]
    measured("pandemic", rows)
    assert (total["observed"], total["covid_deaths"]) == (155_225, 13_130)
    assert 138_044 < total["expected"] < 149_125
    assert total["excess_lower"] > 0
    assert 1.22 < effects["beta1"] < 1.54
    assert 0.93 < effects["beta2"] < 1.01
    assert effects["correlation"] >= 0.85
    assert max(cantons("excess", "phase"), key=lambda row: row["excess"])["phase"] == 3


def test_cantons_and_regions_hold_each_others_estimate(cantons, regions):
    snapshot, settings, fit = regions
    by_region = Counterfactual(snapshot, settings, PandemicOptions(), fit)
    mean, lower, upper = by_region.excess(*by_region.predict(by_region.baseline()))[0]
    (total,) = cantons("excess", "total")
    assert 0 < lower < total["excess"] < upper
    assert total["excess_lower"] < mean < total["excess_upper"]


def test_ten_calm_spans_show_hardly_any_excess(regions, full, measured):
    snapshot, settings, fit = regions
    rows = []
    for baseline in ("paper", "robust") if full else ("robust",):
        options = PandemicOptions(level=None if full else "country", baseline=baseline)
        trials = list(placebos(snapshot, settings, options, range(2008, 2018), fit))
        tried = Counter(trial.figure for trial in trials)
        found = Counter(trial.figure for trial in trials if not trial.lower <= 0 <= trial.upper)
        rows += [{"Baseline": f"`{baseline}`"} | {f: f"{found[f]} of {tried[f]}" for f in tried}]
    measured("pandemic-placebos", rows)
    assert tried["excess deaths"] == 10
    assert found["excess deaths"] <= 2
    assert found["excess deaths, by age group"] <= tried["excess deaths, by age group"] / 5
