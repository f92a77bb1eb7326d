"""Translate text that was written in English before its reader was known.

A run's notes are stored as English sentences, and the API and the readers of files refuse in
English. `stored.po` and `imports.po` hold them as templates, one sentence or phrase each. A text is
matched against those, so that the notes of runs from earlier releases are translated too.

What `{name}` matches is translated in its turn; `{name:word}` matches only text without spaces.
What matches no template stays English.
"""

import re
from functools import cache
from string import Formatter
from typing import NamedTuple

from app.language.catalogues import template_catalogue
from app.results.reports import Language

# A refusal may quote a user's text of any length; ours are shorter than this.
_LONGEST_SENTENCE = 600
_SENTENCE_END = re.compile(r"(?<=\.)(?<!\bSt\.) (?=[A-Z0-9`])")
_NUMBER = re.compile(r"[+-]?\d{1,3}(,\d{3})*(\.\d+)?%?")
_QUOTED = re.compile(r"(?<!\w)'[^']*'(?!\w)")


class _Template(NamedTuple):
    fixed_words: list[str]
    pattern: re.Pattern[str]
    translation: str


def _template(english: str, translation: str) -> _Template:
    fields = list(Formatter().parse(english))
    words = [before for before, *_ in fields] + [""]
    blanks = [(name, r"\S+?" if spec else ".+?") for _, name, spec, _ in fields if name]
    pattern = re.escape(words[0])
    for position, (name, blank) in enumerate(blanks, start=1):
        part = f"(?P<{name}>{blank}){re.escape(words[position])}"
        # Atomic groups never backtrack, so no text can make a match slow.
        pattern += part if position == len(blanks) else f"(?>{part})"
    return _Template(words, re.compile(pattern), translation)


@cache
def _templates(language: Language) -> list[_Template]:
    """The most specific come first."""
    templates = (_template(*entry) for entry in template_catalogue(language).items())
    return sorted(templates, key=lambda template: -sum(map(len, template.fixed_words)))


def translate_stored(text: str, language: Language, separators: dict[int, str]) -> str:
    """`separators` turns a number's commas and points into the reader's, by `str.translate`."""

    def translate(part: str) -> str:
        if _NUMBER.fullmatch(part):
            return part.translate(separators)
        for fixed_words, pattern, translation in _templates(language):
            if all(words in part for words in fixed_words) and (match := pattern.fullmatch(part)):
                return translation.format(**{n: translate(v) for n, v in match.groupdict().items()})
        return part

    if language == "en":
        return text
    # A user's text is in quotes. With its spaces hidden, no template can match a part of it.
    sentences = _SENTENCE_END.split(_QUOTED.sub(lambda m: m[0].replace(" ", "\0"), text))
    translated = (s if len(s) > _LONGEST_SENTENCE else translate(s) for s in sentences)
    return " ".join(translated).replace("\0", " ")
