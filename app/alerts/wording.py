"""Put an alert into words in the reader's language, for pages, mail, chat and CAP alike.

The words come from the alert's fields. Its stored `headline` and `description` are English, and
stay as they are for programs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from app.alerts.alert import FAULT_KINDS, OPEN, LevelRuleName
from app.alerts.episodes import HeatThreshold
from app.geography.profile import home
from app.language.translator import Translator, translatable
from app.results.rows import Row

_TITLES = {
    "excess": translatable("More deaths than expected"),
    **dict.fromkeys(get_args(LevelRuleName), translatable("Heat, level {level}")),
    "learned": translatable("Heat above the study’s threshold"),
    "custom": translatable("Heat above a subscriber’s threshold"),
    "stale_feed": translatable("A feed is overdue"),
    "failed_run": translatable("A run failed"),
    "failed_webhook": translatable("A subscription is failing"),
    "failed_job": translatable("A job keeps failing"),
}
_STATES = {
    "updated": translatable("Update"),
    "ended": translatable("Ended"),
    "cancelled": translatable("Cancelled"),
    "expired": translatable("Expired, for want of data"),
}
_MEANINGS = {
    "excess": translatable(
        "In one week or two, deaths lay above the 99% interval of what was expected. "
        "Late registrations are allowed for. This does not tell the cause."
    ),
    "learned": translatable(
        "In earlier summers, more of the oldest people died at such temperatures."
    ),
    "stale_feed": translatable("Its data are not renewed, so results may be out of date."),
    "failed_run": translatable("The figures that are shown are not renewed."),
    "failed_webhook": translatable("It is sent nothing until a test message arrives."),
    "failed_job": translatable("Data, reports or alerts may be missing until it is mended."),
}
_DANGERS = {
    2: translatable("Level 2 means moderate danger."),
    3: translatable("Level 3 means considerable danger."),
    4: translatable("Level 4 means high danger."),
}
_HEAT_ADVICE = {
    2: translatable(
        "In any heat: drink regularly, avoid exertion in the hottest hours, keep rooms shaded by "
        "day and air them at night. Most at risk are the very old, the chronically ill, "
        "small children and pregnant women."
    ),
    3: translatable(
        "From level 3: visit or call old people who live alone every day. Care homes, home care "
        "and hospitals put their heat plans into effect, and have medication reviewed."
    ),
    4: translatable(
        "At level 4: healthy people are at risk too. Put off heavy work and sport outdoors, and "
        "open cool rooms. Confusion or fainting may be heat stroke: call the emergency number."
    ),
}
"""Each applies from its level up."""
_EXCESS_ADVICE = translatable(
    "When more people die than expected: compare with heat, cold and respiratory infections in "
    "these weeks, ask hospitals and care homes what they see, and follow the next counts."
)
_EXCESS_RANK = 2.5  # Between heat levels 2 and 3: heat can still be acted on.


@dataclass(frozen=True)
class AlertWords:
    title: str
    """What it is about, such as "Heat, level 4"."""
    area_name: str | None
    place: str
    """The area with the age groups concerned, or what is faulty."""
    period: str
    state: str
    """Such as "Update" or "Ended"; empty for a new alert."""
    figure: str
    """The peak temperature or the excess; empty if there is none."""
    notes: list[str]
    """Further figures and cautions, without full stops."""
    meaning: str
    advice: list[str]
    still_in_force: str = ""
    """Names another alert, so that the headline of a closed one is not read as an all-clear."""

    @property
    def where_and_when(self) -> str:
        return f"{self.place}, {self.period}"

    @property
    def headline(self) -> str:
        own = " – ".join(filter(None, [self.state, self.title, self.where_and_when]))
        return f"{own}. {self.still_in_force}" if self.still_in_force else own

    @property
    def details(self) -> str:
        return " ".join(f"{part}." for part in (self.figure, *self.notes) if part)


def worst_first(alert: Row) -> tuple[float, ...]:
    """A sort key: open before closed; level 4, level 3, excess, level 2, other heat, faults."""
    rank = _EXCESS_RANK if alert["kind"] == "excess" else alert["level"] or 0
    size = alert["peak_c"] or alert["excess"] or 0
    return alert["status"] not in OPEN, -rank, list(_TITLES).index(alert["rule"]), -size


def caveat(say: Translator) -> str:
    text = say("Alerts are computed, and are not official warnings.")
    if home().heat.temp_c:
        return text
    return f"{text} {say('Heat levels come from each area’s own percentiles.')}"


def word_alert(
    say: Translator, alert: Row, area_name: str | None, study_ages: Sequence[str] = ()
) -> AlertWords:
    """Word a row of /v1/alerts. `study_ages` are those whose heat deaths the heat study counts."""
    start, end, is_open = alert["start"], alert["end"], alert["status"] in OPEN
    state = say(_STATES[alert["status"]]) if alert["status"] in _STATES else ""
    place = area_name or alert["subject"]
    if alert["ages"]:
        place += f" ({', '.join(map(say.age, alert['ages']))})"
    figure, notes = _figures(say, alert, study_ages)
    return AlertWords(
        title=say(_TITLES[alert["rule"]], level=alert["level"]),
        area_name=area_name,
        place=place,
        period=say.days(start, end) if end else say("Since {day}", day=say.day(start)),
        state=say("Joined another alert") if alert.get("merged_into") else state,
        figure=figure,
        notes=notes,
        meaning=_meaning(say, alert) if is_open else _why_closed(say, alert),
        advice=_advice(say, alert) if is_open else [],
    )


def _figures(say: Translator, alert: Row, study_ages: Sequence[str]) -> tuple[str, list[str]]:
    if alert["excess"] is not None:
        count, interval = say.estimate(alert, "excess", signed=True)
        figure = say("{count} excess deaths at all ages", count=count)
        return figure, [say("95% interval: {interval}", interval=interval)]
    if alert["peak_c"] is None:
        return "", []
    notes = []
    if alert["heat_deaths"] is not None:
        count, interval = say.estimate(alert, "heat_deaths", finest=int(alert["heat_deaths"] < 10))
        whom = f" · {say.age(*study_ages)}" if study_ages else ""
        notes.append(f"{say('Heat deaths to expect')}: {count} ({interval}){whom}")
    # Events that an earlier release queued lack these fields.
    if alert.get("extrapolated"):
        notes.append(say("Extrapolated: hotter than the heat study has seen"))
    if alert.get("below_threshold"):
        notes.append(say("Just below the threshold now; kept until it is clearly cooler"))
    return say("Daily mean up to {celsius}", celsius=say.celsius(alert["peak_c"])), notes


def _meaning(say: Translator, alert: Row) -> str:
    if alert["rule"] == "custom":
        own = HeatThreshold.parse(alert["subject"])
        return _threshold(say, _degrees(say, own.temp_c), own.duration_days)
    if not (level := alert["level"]):
        return say(_MEANINGS[alert["rule"]])
    heat, which = home().heat, int(level == 4)
    if heat.temp_c:
        limit = _degrees(say, heat.temp_c[which])
    else:
        limit = say("percentile {p} of the area’s summer days", p=f"{heat.percentiles[which]:g}")
    return f"{say(_DANGERS[level])} {_threshold(say, limit, 1 if level == 2 else 3)}"


def _degrees(say: Translator, temp_c: float) -> str:
    return say.celsius(temp_c, len(f"{temp_c:g}".partition(".")[2]))


def _threshold(say: Translator, limit: str, days: int) -> str:
    if days == 1:
        return say("The daily mean reaches {limit} on at least one day.", limit=limit)
    return say(
        "The daily mean reaches {limit} on at least {days} days in a row.", limit=limit, days=days
    )


def _why_closed(say: Translator, alert: Row) -> str:
    if alert["status"] == "expired":
        return say("Nothing newer is known. This is no all-clear.")
    if alert.get("still_open") or alert.get("merged_into"):
        return say("This is no all-clear: the area is still under another alert.")
    if alert["kind"] in FAULT_KINDS:
        return say("The fault is gone.")
    if alert["status"] == "cancelled":
        return say("Newer data no longer bear this alert out.")
    if alert["kind"] == "heat":
        return say("The heat is over.")
    return say("The four weeks after these brought no further signal.")


def _advice(say: Translator, alert: Row) -> list[str]:
    if alert["kind"] == "heat":
        return [say(text) for level, text in _HEAT_ADVICE.items() if level <= (alert["level"] or 2)]
    return [say(_EXCESS_ADVICE)] if alert["kind"] == "excess" else []
