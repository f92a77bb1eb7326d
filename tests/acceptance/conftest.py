"""Most of the time goes into fits, eight for each stratum and year. `--full` spares none."""

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def full(request):
    return request.config.getoption("--full")


@pytest.fixture(scope="session")
def region_files(real_data, full, tmp_path_factory):
    """Return a function of `old_from`. Without `--full`, deaths are in two strata, split there."""

    def files(old_from):
        given = {path.name: path for path in real_data.glob("regions/*")}
        if full:
            return list(given.values())
        deaths = pd.read_csv(given.pop("deaths.csv.gz"))
        is_old = deaths["age"].str.extract(r"(\d+)", expand=False).astype(int) >= old_from
        deaths["age"] = is_old.map({False: f"0-{old_from - 1}", True: f"{old_from}+"})
        merged = tmp_path_factory.mktemp("merged") / "deaths.csv"
        deaths.groupby(["week", "area", "age"])["deaths"].sum().to_csv(merged)
        return [merged, *given.values()]

    return files
