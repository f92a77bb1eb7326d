"""Phrases that the alerts share."""

from datetime import date

from babel.dates import format_interval

COMPUTED = "Computed by excesswatch; this is not an official warning."


def days_label(first: date, last: date) -> str:
    """Like "1 to 7 Jul 2015"."""
    label = format_interval(first, last, "yMMMd", locale="en_GB")
    return " to ".join(part.strip() for part in label.split("–"))
