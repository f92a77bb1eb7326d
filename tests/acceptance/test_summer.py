"""The summer study on the real files."""

import numpy as np
import pytest

from app.alerts.episodes import find_episodes, learned_rule
from app.inputs.snapshot import open_snapshot
from app.settings import Settings
from tests.acceptance.service import Service
from tests.figures import interval
from workers.fitting.fitter import local_fitter
from workers.loading.inputs import DRAWS, load_inputs
from workers.loading.projection import project
from workers.loading.training import prepare_training
from workers.studies.summer.expected import summer_history
from workers.studies.summer.heatwaves import learn_warning_rule, load_daily_c

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def daily(excesswatch, real_data, tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('daily') / 'real.db'}"
    return Service(excesswatch, url, *real_data.glob("daily/*"))


@pytest.fixture(scope="module")
def hot(daily):
    return daily.study("summer", "--year", "2015", "--weather", "typical")


def total(service, run):
    return service.table(run, "by=total").iloc[0]


def figures(name, row):
    return {
        "Summer": name,
        "Deaths": f"{row['observed']:,}",
        "Expected": f"{row['expected']:,.0f}",
        "Excess": interval(row, "excess"),
    }


def test_the_hot_summer_of_2015_has_its_excess_in_july(daily, hot):
    assert total(daily, hot)["observed"] == 13221
    assert 0.025 < total(daily, hot)["relative_excess"] < 0.08
    assert daily.table(hot, "by=month").set_index("month")["excess"].idxmax() == "2015-07"


def test_its_heatwaves_kill_from_a_high_percentile(daily, hot):
    assert 65 <= daily.table(hot, "", "heat/thresholds")["percentile"][2] <= 95
    waves = daily.table(hot, "adjusted=false", "heat/waves").set_index("year")
    assert waves["relative_risk_lower"][2015] > 1


def test_observed_weather_explains_part_of_it(daily, hot, measured):
    observed = daily.study("summer", "--year", "2015")
    runs = {"typical": hot, "observed": observed}
    rows = [figures(f"2015, {weather} weather", total(daily, run)) for weather, run in runs.items()]
    measured("summer", rows, keep_others=True)
    assert total(daily, observed)["excess"] < total(daily, hot)["excess"]


def test_the_cool_summer_of_2014_has_none(daily):
    cool = daily.study("summer", "--year", "2014", "--weather", "typical")
    assert total(daily, cool)["p_excess"] < 0.9


@pytest.fixture(scope="module")
def regions(excesswatch, region_files, tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('regions') / 'real.db'}"
    return Service(excesswatch, url, *region_files(80))


def test_the_excess_of_2022_is_mostly_at_80_and_over(regions, measured):
    run = regions.study("summer", "--year", "2022")
    ages = regions.table(run, "by=age").set_index("age")
    rows = [figures("2022, observed weather", total(regions, run))]
    rows += [figures("2022, at 80+", ages.loc["80+"])]
    rows += [
        {
            "Summer": f"2022, {row['choice'].replace('_', ' ')} `{row['value']}`",
            "Excess": interval(row, "estimate"),
        }
        for row in run["sensitivity"][1:]
    ]
    measured("summer", rows, keep_others=True)
    assert ages["observed"].sum() == 18832
    assert ages["excess"]["80+"] > ages["excess"].sum() / 2 > 0
    totals = [row["estimate"] for row in run["sensitivity"]]
    assert len(totals) == 4
    assert min(totals) > 0.6 * max(totals)


def test_rules_learnt_year_by_year_are_steady_and_warn_on_few_days(regions, measured):
    """Only the rule is learnt for each year, since the ensemble has no part in it."""
    settings = Settings(processes=1)
    snapshot = open_snapshot(regions.database, settings)
    summers_c = load_daily_c(snapshot, load_inputs(snapshot, (2022, 2022)))
    rules, alert_days = [], []
    for year in range(2013, 2022):
        inputs = load_inputs(snapshot, (year, year))
        with local_fitter(regions.database, settings) as fit:
            projection = project(snapshot, inputs.deaths, 0, DRAWS)
            training = prepare_training(inputs, projection, settings, fit, 0)
            history, _ = summer_history(training.history, inputs)
            daily_c = load_daily_c(snapshot, inputs)
            rule = learn_warning_rule(inputs, history, daily_c, settings.warning_risk, fit, 0)
        rules.append([threshold.temp_c for threshold in rule.thresholds])
        assert rule.converged
        assert len(rules[-1]) == 5
        heat_rule = learned_rule(dict(enumerate(rules[-1], start=1)))
        next_summer_c = summers_c[year - 2022]
        episodes = [each for area_c in next_summer_c.T for each in find_episodes(heat_rule, area_c)]
        alert_days.append(sum(each.last - each.first + 1 for each in episodes) / 7)
    rows = [
        {"Learnt up to": year}
        | {f"{days} d": f"{temp_c:.1f} °C" for days, temp_c in enumerate(rule, start=1)}
        | {"Alert days a region, next summer": f"{alerted:.1f}"}
        for year, rule, alerted in zip(range(2013, 2022), rules, alert_days, strict=True)
    ]
    measured("warning-rule", rows)
    assert 5 <= np.mean(alert_days) <= 30
    assert np.abs(np.diff(rules, axis=0)).max() <= 1.5
