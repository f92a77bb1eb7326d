"""Translate text that was written in English before its reader was known.

A run's notes are stored as English sentences, and the API refuses in English. The catalogue
`stored.po` holds them as templates. A text is matched against those, so that the notes of runs
from earlier releases are translated too. What matches nothing stays English.
"""

import re
from functools import cache
from string import Formatter

from app.language.catalogues import read_catalogue
from app.results.reports import Language

# Longer texts are not ours, and matching them could take long.
_LONGEST = 1500
_SENTENCE_END = re.compile(r"(?<=[a-z0-9%)`]\.) (?=[A-Z0-9`])")


@cache
def _templates(language: Language) -> list[tuple[list[str], re.Pattern[str], str]]:
    """Return each template's fixed words, pattern and translation; the most specific first."""
    templates = []
    for english, translated in read_catalogue(language, "stored.po").items():
        parts = [(words, name) for words, name, _, _ in Formatter().parse(english)]
        pattern = "".join(re.escape(w) + (f"(?P<{name}>.+?)" if name else "") for w, name in parts)
        templates.append(([words for words, _ in parts], re.compile(pattern), translated))
    return sorted(templates, key=lambda template: -sum(map(len, template[0])))


def translate_stored(text: str, language: Language) -> str:
    if language == "en" or len(text) > _LONGEST:
        return text
    return " ".join(_sentence(sentence, language) for sentence in _SENTENCE_END.split(text))


def _sentence(text: str, language: Language) -> str:
    for fixed, pattern, translated in _templates(language):
        if all(words in text for words in fixed) and (match := pattern.fullmatch(text)):
            values = match.groupdict().items()
            return translated.format(**{name: _sentence(part, language) for name, part in values})
    return text
