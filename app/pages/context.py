"""What a page's sections work with: the API, the reader's language and choices, and area names."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any
from urllib.parse import quote

from app import clock
from app.errors import ParameterError, UserError
from app.geography.profile import LevelWords, home
from app.geography.tree import Geography
from app.inputs.areas import load_geography
from app.language.translator import Translator, translatable
from app.pages.blocks import Notice
from app.pages.client import ApiClient, address
from app.results.reports import Language
from app.store.database import Database

_MAX_NAMED = 4
_AREAS = LevelWords(
    translatable("Area"), translatable("By area"), translatable("{count} of {total} areas")
)


class Context:
    def __init__(
        self, api: ApiClient, language: Language, query: Mapping[str, str] | None = None
    ) -> None:
        self.query = query or {}
        """What the reader chose on a page."""
        self.typed: Mapping[str, str] = {}
        """The fields of a form that was refused, to be shown again."""
        self.api = api
        self.database: Database = api.app.state.database
        self.say = Translator(language)
        self.status = 200
        """The page's HTTP status; a choice that the API refuses changes it."""
        self.today = clock.today()
        self.root = ""
        """The way from this page up to the service's root, such as `../`."""
        self.lang: Language | None = None if language == "en" else language
        """The `lang` that links must carry to keep the language."""
        self.refresh_seconds: int | None = None
        """Set by a page that waits for something, so that the browser loads it again."""

    @cached_property
    def geography(self) -> Geography:
        with self.database.read() as db:
            return load_geography(db)

    def name(self, area: str) -> str:
        return self.say.area(area, self.geography)

    def resolve(self, name: str) -> str:
        """Return the code of one area that is given by any of its names."""
        try:
            return self.geography.resolve(name)
        except ValueError as error:
            raise ParameterError("area", str(error)) from None

    def place(self, areas: Sequence[str], within: str | None = None) -> str:
        """Name a sum of areas. It takes a larger area's name only if it covers all of it."""
        lineages = [self.geography.lineage(area) for area in areas]
        lineages = [line for line in lineages if within is None or within in line]
        if not lineages:
            return self.name(within or "")
        held = {leaf for line in lineages for leaf in self.geography.leaves(line[0])}
        wholes = [within] if within else sorted({line[-1] for line in lineages})
        leaves = {leaf for whole in wholes for leaf in self.geography.leaves(whole)}
        if leaves <= held:
            return self._names(wholes)
        level = self.geography.level(lineages[0][0])
        lacking = sorted({self.geography.ancestor(leaf, level) or leaf for leaf in leaves - held})
        if len(lacking) < _MAX_NAMED < len(lineages):
            whole, parts = self._names(wholes), self._names(lacking)
            return self.say("{whole} without {parts}", whole=whole, parts=parts)
        if _MAX_NAMED <= len(lacking) < len(lineages):
            total = len(lineages) + len(lacking)
            words = self.level_words([line[0] for line in lineages])
            share = words.share.format(count=len(lineages), total=total)
            return f"{self._names(wholes)} ({share})"
        return self._names([line[0] for line in lineages])

    def _names(self, areas: Sequence[str]) -> str:
        return self.say.list([self.name(area) for area in areas], _MAX_NAMED)

    def level_words(self, areas: Iterable[str]) -> LevelWords:
        """Return the country's own words for these areas, translated."""
        known = (area for area in areas if area in self.geography.areas)
        names = {home().level_name(self.geography.level(area)) for area in known}
        words = home().level_words.get(names.pop(), _AREAS) if len(names) == 1 else _AREAS
        return LevelWords(*map(self.say.given, words))

    def link(self, page: str, **query: Any) -> str:
        """Return a page's URL. It is relative, so that the service can sit below any prefix."""
        return address(self.root + page or "./", **query, lang=self.lang)

    def area_link(self, code: str, **period: Any) -> str:
        """Return an area's page, with the `from`, `to`, `age`, `sex` and `run` of the figure shown.

        The page repeats that figure at its top. A past week that is being shown is kept.
        """
        return self.link(area_path(code), **{"week": self.query.get("week")} | period)


def area_path(code: str) -> str:
    return f"areas/{quote(code, safe='')}"


def refusal(context: Context, error: UserError) -> Notice:
    """Return the notice that stands in for numbers when the API refuses the reader's choice."""
    if error.status >= 500:
        raise error
    context.status = error.status
    return Notice(
        context.say("This cannot be shown: {reason}", reason=context.say.stored(str(error)))
    )


def missing(context: Context, command: str) -> Notice:
    """Return the notice for a page without data, with the command that fills it."""
    return Notice(
        context.say("There is nothing here yet. This command fills it:"), command, "plain"
    )
