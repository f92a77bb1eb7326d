"""Check every setting before a command starts, so that no mistake first shows in a later job."""

import os
from difflib import get_close_matches

from app.alerts.mail.settings import MailSettings
from app.alerts.settings import AlertSettings
from app.errors import UserError
from app.geography.profile import DEFAULT_COUNTRY, load_profile, set_home
from app.jobs.settings import OperationsSettings
from app.settings import PREFIX, Settings
from app.store.database import parse_url
from workers.feeds.settings import FeedSettings

_GROUPS = (Settings, OperationsSettings, AlertSettings, MailSettings, FeedSettings)


def check_settings() -> None:
    """Raise a `UserError` with a line for each variable whose value cannot be used."""
    problems = []
    for group in _GROUPS:
        try:
            settings = group()
            if isinstance(settings, Settings):
                parse_url(settings.database_url.get_secret_value())
                _choose_country(settings)
            if isinstance(settings, MailSettings):
                settings.recipients()
        except UserError as error:
            problems.append(str(error))
    if problems:
        raise UserError("\n".join(problems))


def _choose_country(settings: Settings) -> None:
    """Take the country from the settings, for commands that open no database."""
    try:
        set_home(load_profile(settings.country or DEFAULT_COUNTRY, settings.country_profile))
    except UserError as error:
        name = "COUNTRY_PROFILE" if settings.country_profile else "COUNTRY"
        raise UserError(f"{PREFIX}{name}: {error}") from None


def given_variables() -> set[str]:
    return {name.upper() for name in os.environ if name.upper().startswith(PREFIX)}


def misspelt_settings(similarity: float) -> list[str]:
    """Return a warning for each unknown variable that is this similar to a setting, from 0 to 1."""
    known = [name.upper() for group in _GROUPS for name in group.model_fields]
    given = sorted(name.removeprefix(PREFIX) for name in given_variables())
    return [
        f"{PREFIX}{name} is no setting, and is ignored; did you mean {PREFIX}{nearest}?"
        for name in given
        if name not in known
        for nearest in get_close_matches(name, known, n=1, cutoff=similarity)
    ]
