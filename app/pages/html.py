"""Render a page's or a report's blocks as HTML, with the Jinja templates beside this file."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from app.language.translator import LANGUAGES, Translator
from app.pages.marks import SPAN, swatch


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {"SPAN": SPAN, "swatch": swatch, "LANGUAGES": LANGUAGES, "root": ""}
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


def render(template: str, say: Translator, **values: Any) -> str:
    return _templates().get_template(template).render(say=say, **values)


@cache
def stylesheet() -> tuple[Markup, str]:
    """Return the style sheet, and the hash by which a policy allows it inside a file."""
    text = files(__package__).joinpath("static/site.css").read_text(encoding="utf-8")
    return Markup(text), f"sha256-{b64encode(sha256(text.encode()).digest()).decode()}"
