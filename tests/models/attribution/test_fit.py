"""The whole fit: against R's dlnm, against simulated truth, and where there is nothing to find."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from models.attribution.basis import CrossBasis
from models.attribution.fit import fit_attribution
from models.attribution.series import Series
from models.periods import Periods
from tests.models.attribution.world import in_turn, simulate, total_deaths

pytestmark = pytest.mark.slow

CAUSES = {"cold_deaths": "Cold", "heat_deaths": "Heat", "influenza_deaths": "Influenza"}


def trials(worlds, **how):
    """Return each cause's estimate, interval and truth in each world."""
    rows = []
    for seed, world in enumerate(worlds):
        series = world.series(**how)
        fitted = fit_attribution(series, in_turn, seed)
        assert fitted.converged
        found = total_deaths(series, fitted)
        for cause in (cause for cause in CAUSES if cause in found):
            ends, truth = np.quantile(found[cause], [0.025, 0.975]), world.truth[cause].sum()
            rows.append((cause, found[cause].mean(), *ends, truth, world.deaths.sum()))
    return pd.DataFrame(rows, columns=["cause", "mean", "lower", "upper", "truth", "deaths"])


def test_londons_curve_is_that_of_dlnm(real_data):
    days = pd.read_csv(real_data / "dlnm/london-northeast.csv.gz").query("area == 'London'")
    deaths, temp_c = days[["deaths"]].to_numpy(float), days[["temp_c"]].to_numpy()
    periods, basis = Periods("day", date(1993, 1, 1), len(days)), CrossBasis.over(temp_c, 1)
    with_lags_c = np.pad(temp_c, [(21, 0), (0, 0)], constant_values=np.nan)
    series = Series(periods, deaths, with_lags_c, (basis,), 0 * deaths)
    (curve,) = fit_attribution(series, in_turn).curves

    dlnm = pd.read_csv(real_data / "dlnm/r-dlnm-curves.csv.gz")
    dlnm = dlnm.query("case == 'daily_single' and area == 'London'")
    ours = curve.log_risk(dlnm["temp_c"].to_numpy())
    assert ours.mean(axis=1) == pytest.approx(dlnm["log_rr"].to_numpy(), abs=0.01)
    # dlnm takes the days' errors as independent.
    assert 1 < np.median(ours.std(axis=1) / dlnm["se"].clip(lower=1e-9)) < 2


@pytest.mark.parametrize(
    ("name", "count", "world", "how"),
    [
        ("Weekly deaths", 200, {}, {}),
        ("Daily deaths", 50, {}, {"grain": "day"}),
        ("Weekly deaths, no shared shocks", 50, {"shock_sd": 0}, {}),
        ("Weekly deaths, no influenza", 50, {"influenza": 0}, {"influenza": False}),
    ],
)
def test_the_intervals_hold_the_truth(request, measured, name, count, world, how):
    count //= 1 if request.config.getoption("--full") else 12
    found = trials((simulate(seed, **world) for seed in range(count)), **how)
    found["covered"] = found["truth"].between(found["lower"], found["upper"])
    means = found.groupby("cause").mean()
    row = {"Simulated data": name, "Worlds": count} | dict.fromkeys(CAUSES.values(), "")
    for cause, one in means.iterrows():
        row[CAUSES[cause]] = f"{one['covered']:.1%} ({one['mean'] / one['truth'] - 1:+.0%})"
    measured("attribution-coverage", [row], keep_others=True)
    # Fewer worlds are held only to what chance allows.
    limits = (0.9, 0.98) if count == 200 else (binom.ppf(0.002, count, 0.93) / count, 1)
    assert means["covered"].between(*limits).all()
    assert (found["upper"] - found["lower"]).sum() < 1.5 * found["truth"].sum()


def test_a_short_period_of_a_clear_effect_is_not_flattened():
    series = simulate(0, years=3, areas=1, heat=0.2, cold=0.2).series(influenza=False)
    alone, in_a_study = (fit_attribution(series, in_turn, p_flat=p) for p in (None, 0.0))
    assert alone.curves[0].is_flat.mean() == pytest.approx(alone.p_flat, abs=0.05)
    assert alone.p_flat > 0.3
    assert not in_a_study.curves[0].is_flat.any()


@pytest.mark.parametrize("how", ["shifted", "shuffled"])
def test_unrelated_exposures_explain_nothing(request, measured, how):
    count = 30 if request.config.getoption("--full") else 4
    found = trials(simulate(seed).with_unrelated_exposures(how, seed) for seed in range(count))
    means = found.assign(clear=found["lower"] > 0).groupby("cause").mean()
    means["share"] = means["mean"] / means["deaths"]
    cells = {
        title: f"{means['clear'][cause]:.0%} ({means['share'][cause]:z.1%})"
        for cause, title in CAUSES.items()
    }
    measured("attribution-placebos", [{"Exposures": how.title()} | cells], keep_others=True)
    assert means["clear"].max() <= (0.1 if count > 4 else 0.25)
    assert means["share"].abs().max() < (0.015 if count > 4 else 0.03)
