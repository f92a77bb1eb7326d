"""Years drawn over each other, week by week."""

from collections.abc import Mapping, Sequence
from datetime import date

from app.language.translator import Translator
from app.pages.charts.plot import Plot
from app.pages.marks import BAND, INK, PAPER, SPAN, Drawing, Label, LegendKey, Path, box
from app.results.rows import Row

Years = Mapping[int, Mapping[int, float | None]]
"""Values by ISO year and week."""
MOST_YEARS = 6
# From the year before the newest backwards. Each line is also named at its end.
_COLOURS = ("#b8420a", "#1f63a8", "#27786e", "#7a4fa3", "#6b7686")
_HEIGHT, _WEEKS_FOR_NAMES, _NAME_HEIGHT = 260, 3, 13


def by_year(rows: Sequence[Row], name: str) -> Years:
    """Arrange a column of weekly rows; of many years, the newest."""
    years: dict[int, dict[int, float | None]] = {}
    for row in rows:
        year, week, _ = date.fromisoformat(row["to"]).isocalendar()
        years.setdefault(year, {})[week] = row[name]
    return dict(sorted(years.items())[-MOST_YEARS:])


def years_chart(
    say: Translator,
    years: Years,
    tooltips: Mapping[int, str],
    interval: tuple[Years, Years] | None = None,
) -> Drawing:
    """The newest year is dark. With its `interval`, the values are differences from zero."""
    newest, weeks = max(years), sorted({week for values in years.values() for week in values})
    ends = [end[newest] for end in interval or ()]
    values = [value for line in (*years.values(), *ends) for value in line.values()]
    new_year = date(newest, 1, 1).toordinal()

    def x(week: float) -> float:
        return new_year + 7 * (week - 0.5)

    def write(value: float, decimals: int) -> str:
        return say.number(value, decimals, signed=bool(interval))

    right = x(weeks[-1] + 0.5)
    margin = (right - x(weeks[0])) * _WEEKS_FOR_NAMES / 52
    plot = Plot(x(weeks[0] - 0.5), right + margin, values + [0] * len(ends), write, _HEIGHT, 1)
    plot.mark_dates(say, until=right - 7, with_years=False)
    if ends:
        plot.band(list(map(x, ends[0])), [*ends[0].values()], [*ends[1].values()], BAND)
        plot.level(0)
        plot.drawing.keys.append(
            LegendKey(say("Excess deaths, with 95% interval"), "line", INK, BAND)
        )
    # The rules stop short of the years' names.
    plot.drawing.paths.append(Path(box(plot.x(right), 0, SPAN + 1, _HEIGHT - 30), PAPER))
    names = []
    for back, year in reversed(list(enumerate(sorted(years, reverse=True)))):
        colour, line = (INK, *_COLOURS)[back], [years[year].get(week) for week in weeks]
        plot.line(list(map(x, weeks)), line, colour, 1.1 if back else 2.4)
        if known := [(w, value) for w, value in years[year].items() if value is not None]:
            names.append((plot.y(known[-1][1]) + 4, plot.x(x(known[-1][0])), year, colour))
    above = 0.0
    for y, at, year, colour in sorted(names):
        above = max(y, above + _NAME_HEIGHT)
        label = Label(at, above, str(year), "start", colour, 11, year == newest, shift=4)
        plot.drawing.labels.append(label)
    for week in weeks:
        plot.strip(x(week - 0.5), x(week + 0.5), tooltip=tooltips[week])
    return plot.drawing
