"""The weekly run after the pandemic, in other countries."""

import numpy as np
import pandas as pd
import pytest

from tests.acceptance.service import Service

pytestmark = pytest.mark.slow

# MAE and interval score of national weeks at 65+ by a plain Poisson regression, fitted apart from
# this project's code: a line and three harmonics, on ten years less 2020-W10 to 2023-W02.
PLAIN_GLM = {
    "AT": {2023: (98.7, 1145), 2024: (71.6, 509)},
    "BE": {2023: (103.5, 904), 2024: (89.1, 492)},
    "FR": {2023: (472, 2773)},
    "PT": {2023: (90.7, 661)},
}


def imported(excesswatch, folder, country, files):
    """The country takes a code of its own, since FR and BE are also Swiss cantons."""
    regions = pd.read_csv(files / "population.csv.gz")["area"].unique()
    rows = [f"X{country},Country,", *(f"{area},{area},X{country}" for area in regions)]
    (areas := folder / "areas.csv").write_text("\n".join(["area,name,parent", *rows]))
    return Service(excesswatch, f"sqlite:///{folder / country}.db", areas, *files.iterdir())


def test_the_years_after_the_pandemic_are_no_worse_than_by_a_plain_glm(
    excesswatch, real_data, tmp_path, full, measured
):
    ratios, coverage, rows = [], [], []
    for country in PLAIN_GLM if full else ["AT"]:
        service = imported(excesswatch, tmp_path, country, real_data / "europe" / country)
        level = () if full else ("--level", "country")
        run = service.run("--years", f"2022-{max(PLAIN_GLM[country])}", *level)
        assert not any("jumps" in note for note in run["notes"])
        weeks = service.table(run, "age=65+")
        for year, reference in PLAIN_GLM[country].items():
            own = weeks[weeks["week"].str.startswith(str(year))]
            lower, upper = own["expected_lower"], own["expected_upper"]
            miss = (own["observed"] - own["observed"].clip(lower, upper)).abs()
            error, score = own["excess"].abs().mean(), (upper - lower + 40 * miss).mean()
            step = weeks["expected"].pct_change()[own.index[0]]
            ratios.append(np.divide((error, score), reference))
            coverage.append((miss == 0).mean())
            rows.append(
                {
                    "Country and year": f"{country} {year}",
                    "Bias": f"{own['expected'].sum() / own['observed'].sum() - 1:+.1%}",
                    "MAE": f"{error:.1f}",
                    "A plain GLM's": reference[0],
                    "Score": f"{score:,.0f}",
                    "The GLM's": f"{reference[1]:,}",
                    "Coverage": f"{coverage[-1]:.0%}",
                    "Step at New Year": f"{step:+.1%}",
                }
            )
        service.database.close()
    measured("after-pandemic", rows)
    assert (np.mean(ratios, axis=0) <= 1).all()
    assert 0.88 <= np.mean(coverage) <= 0.98
