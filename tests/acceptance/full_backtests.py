"""`backtest` on the Swiss regions, for the manual. It is too long for any but `make accuracy`."""

import json
from functools import cache

import pandas as pd
import pytest

NAMES = {
    "ensemble": "**excesswatch**",
    "plain_glm": "`plain_glm`",
    "five_year_mean": "`five_year_mean`",
    "euromomo": "`euromomo`",
    "fso": "The FSO method, as we compute it",
}
LEVELS = {
    "country year": "The country's year",
    "area week": "A region's week",
    "cell": "A region's week, by age and sex",
}

WAVES = {
    "Influenza of early 2015": ("2015-W01", "2015-W13"),
    "Heat of July 2015": ("2015-W27", "2015-W31"),
    "Influenza of early 2017": ("2017-W01", "2017-W08"),
}


@pytest.fixture(scope="module")
def backtest(excesswatch, real_data, tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('backtest') / 'real.db'}"
    excesswatch(url, "import", real_data / "regions")
    excesswatch(url, "study", "summer", "--year", "2014")  # For the `learned` heat rule.

    @cache
    def run(years, *options):
        words = ("backtest", "--years", years, "--age", "65+", "--json", *options)
        return json.loads(excesswatch(url, *words).stdout)

    return run


def by_model(found, level="country week"):
    return {row["model"]: row for row in found["baseline"] if row["level"] == level}


def scores(row):
    return {
        "Bias": f"{row['bias']:+,.1f}",
        "MAE": f"{row['mae']:,.1f}",
        "Coverage": f"{row['coverage']:.1%}",
        "Score": f"{row['interval_score']:,.0f}",
    }


def published_by_the_fso(real_data):
    """The publisher's own deaths and baseline, with its band narrowed to 95% as ours is."""
    file = real_data / "current/fso-monitoring-english-2010-2019.csv"
    table = pd.read_csv(file, sep=";", comment="#", encoding="utf-8-sig", encoding_errors="replace")
    table = table[(table["Age"].str.strip() == "65+") & (table["CY"].astype(int) >= 2015)]
    error = table["Expected"].astype(float) - table["NumberOfDeaths"].astype(float)
    reach = 1.96 * table["Expected"].astype(float) ** 0.5
    miss = (error.abs() - reach).clip(lower=0)
    return {
        "bias": error.mean(),
        "mae": error.abs().mean(),
        "coverage": (miss == 0).mean(),
        "interval_score": (2 * reach + 40 * miss).mean(),
    }


def test_the_baseline_ties_a_glm_and_beats_its_other_rivals(backtest, real_data, measured):
    found = backtest("2015-2019")
    weeks = {NAMES[model]: by_model(found)[model] for model in NAMES}
    weeks["The FSO's published values"] = published_by_the_fso(real_data)
    score = {name: row["interval_score"] for name, row in weeks.items()}
    ours, glm = score.pop(NAMES["ensemble"]), score.pop(NAMES["plain_glm"])
    # Other draws move our score by a few per cent.
    assert ours < min(1.05 * glm, *score.values())
    observed = backtest("2015-2019", "--weather", "observed", "--no-placebos")
    weeks["excesswatch, told the real weather"] = by_model(observed)["ensemble"]
    measured("baseline", [{"Method": name, **scores(row)} for name, row in weeks.items()])

    seasons = {row["season"]: row for row in found["seasons"] if row["model"] == "ensemble"}
    parts = {f"The country's weeks in {season}": row for season, row in seasons.items()}
    parts |= {name: by_model(found, level)["ensemble"] for level, name in LEVELS.items()}
    measured("baseline-parts", [{"At 65+": name, **scores(row)} for name, row in parts.items()])


def test_the_default_weighting_won_on_earlier_years(backtest, measured):
    spans = {
        "2006-2014": by_model(backtest("2006-2014", "--no-placebos")),
        "2015-2019": by_model(backtest("2015-2019")),
    }
    rows = [
        {"Weighting": f"`{model}`"}
        | {
            f"{title}, {span}": scores(found[model])[title]
            for span, found in spans.items()
            for title in ("MAE", "Score")
        }
        for model in ("stacking", "inverse_bias", "equal")
    ]
    measured("weightings", rows)
    earlier = spans["2006-2014"]
    assert earlier["stacking"]["interval_score"] < earlier["equal"]["interval_score"]


def test_the_studies_find_little_where_nothing_happened(backtest, measured):
    placebos = backtest("2015-2019")["placebos"]
    rows = [
        {
            "Study and figure": f"{row['study']}: {row['figure']}",
            "Mean estimate": f"{row['mean_estimate']:+,.1f}",
            "False findings": f"{row['false_findings']} of {row['trials']}",
        }
        for row in placebos
    ]
    measured("placebos", rows)
    totals = [row for row in placebos if row["figure"] == "excess deaths"]
    assert sum(row["false_findings"] for row in totals) <= 1


def test_the_alert_rules_find_the_known_waves_and_little_else(backtest, measured):
    alerts = backtest("2015-2019")["alerts"]
    rows = [
        {
            "Heat rule": f"`{row['rule']}`",
            "Alert days per summer and region": f"{row['days_per_summer']:.1f}",
            "Share of heat deaths at 65+ on those days": f"{row['heat_deaths_covered']:.0%}",
        }
        for row in alerts["heat"]
    ]
    measured("heat-alerts", rows)
    firsts = [alert["from"] for alert in alerts["excess"]["alerts"]]
    waves = {name: sum(a <= week <= b for week in firsts) for name, (a, b) in WAVES.items()}
    others, false = len(firsts) - sum(waves.values()), alerts["excess"]["false_alarms_per_year"]
    counts = waves | {
        "Other weeks of the five years": others,
        "A year, on deaths drawn from the baseline, where each is false": f"{false:.1f}",
    }
    measured("excess-alerts", [{"Excess alerts": name, "Count": n} for name, n in counts.items()])
    assert all(waves.values())
    assert others <= 10
