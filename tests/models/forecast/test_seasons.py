import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from models.forecast.seasons import same_time_of_year, seasonal_mean
from models.periods import Periods, weekday, year_fraction


@given(st.sampled_from(["day", "week"]), st.integers(1990, 2040), st.integers(-10, 1))
def test_any_period_maps_to_its_weekday_at_that_time_of_year(grain, year, later):
    own, other = (Periods.of_years(grain, y, y) for y in (year, year + later))
    position, found = same_time_of_year(other, own)
    assert (found == later).all()
    assert position.min() >= 0
    assert (weekday(own.starts[position]) == weekday(other.starts)).all()
    apart = (year_fraction(own.middles[position]) - year_fraction(other.middles) + 0.5) % 1 - 0.5
    assert np.abs(apart).max() * 366 <= (12 if later else 0)


def test_the_usual_value_is_unknown_in_a_season_that_was_never_measured():
    weeks = Periods.of_years("week", 2010, 2012)
    values = np.where(weeks.in_summer, weeks.years - 2010.0, np.nan)
    usual = seasonal_mean(values, weeks.middles, np.flatnonzero(weeks.years < 2012))
    assert (usual[weeks.labels.index("2012-W28")], np.isnan(usual[-1])) == (0.5, True)
