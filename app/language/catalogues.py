"""Read the translations in `locales/LANGUAGE/SUBJECT.po`. English is their source."""

from functools import cache
from importlib.resources import files

from babel.messages.pofile import read_po

from app.results.reports import Language

# These hold templates for text that is stored in English: of runs and the API, and of imports.
_TEMPLATE_SUBJECTS = ("stored.po", "imports.po")


def read_catalogue(language: Language, subject: str) -> dict[str, str]:
    with files(__package__).joinpath(f"locales/{language}/{subject}").open("rb") as file:
        return {str(message.id): str(message.string) for message in read_po(file) if message.id}


@cache
def catalogue(language: Language) -> dict[str, str]:
    """Return the translations of everything that is passed to `say`."""
    if language == "en":
        return {}
    subjects = {file.name for file in files(__package__).joinpath(f"locales/{language}").iterdir()}
    return {
        english: translated
        for subject in sorted(subjects.difference(_TEMPLATE_SUBJECTS))
        for english, translated in read_catalogue(language, subject).items()
    }


def template_catalogue(language: Language) -> dict[str, str]:
    """Return the translations of everything that is passed to `say.stored`."""
    catalogues = (read_catalogue(language, subject) for subject in _TEMPLATE_SUBJECTS)
    return {english: text for entries in catalogues for english, text in entries.items()}
