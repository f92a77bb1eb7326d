"""Colour an area by the strength of the evidence for an excess, and not by its size.

Three deaths where one was expected are +200%, and no evidence of anything.
"""

from bisect import bisect

from app.language.translator import UNKNOWN, Translator
from app.pages.charts.maps import Patch
from app.pages.charts.series import interval_side, side_labels
from app.pages.marks import HIGH, NO_DATA, WARM, LegendKey
from app.pages.sections import rows as show
from app.results.rows import Row

_Z_BREAKS = (3, 5)
_FEWER, _WITHIN, _MORE = "#b3d0ea", WARM[0], ("#f9cd96", "#ec8a3a", HIGH)


def evidence_patch(say: Translator, row: Row, heading: str, href: str | None) -> Patch:
    """The interval decides whether there is an excess, as everywhere; the z-score, how clear."""
    if row["excess"] is None:
        return Patch(NO_DATA, UNKNOWN, f"{heading}: {say('No data')}", href)
    side, shown_z = interval_side(row), round(row["z_score"] or 0, 1)
    fill = {-1: _FEWER, 0: _WITHIN, 1: _MORE[bisect(_Z_BREAKS, shown_z)]}[side]
    value, interval = say.estimate(row, "relative_excess", signed=True, percent=True)
    counts = say(
        "{deaths} deaths, {expected} expected",
        deaths=show.deaths(say, row),
        expected=show.expected(say, row),
    )
    z = "" if row["z_score"] is None else f"\nz = {say.number(row['z_score'], 1)}"
    short = say.percent(row["relative_excess"], signed=True)
    return Patch(fill, short, f"{heading}: {value} ({interval})\n{counts}{z}", href, side > 0)


def evidence_keys(say: Translator) -> list[LegendKey]:
    sides = side_labels(say)
    return [
        LegendKey(sides[-1], "box", _FEWER),
        LegendKey(sides[0], "box", _WITHIN),
        LegendKey(sides[1], "box", _MORE[0]),
        LegendKey(say("Clearly more (z ≥ {z})", z=_Z_BREAKS[0]), "box", _MORE[1]),
        LegendKey(say("Very clearly more (z ≥ {z})", z=_Z_BREAKS[1]), "box", _MORE[2]),
    ]
