import ast
from pathlib import Path
from string import Formatter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jinja2 import Environment, nodes

import app
from app.geography.profile import load_profile
from app.language.catalogues import catalogue
from app.language.translator import Translator
from app.pages.charts.plot import ticks
from app.pages.sections.rows import deaths

FOLDER = Path(app.__file__).parent


def messages():
    """Every constant passed to `say` or `translatable`, and the texts of the Swiss profile."""
    for path in sorted(FOLDER.rglob("*.py")):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(call, ast.Call) and call.args and isinstance(call.args[0], ast.Constant):
                name = ast.unparse(call.func).rpartition(".")[2]
                if name in ("say", "translatable", "self"):
                    yield call.args[0].value
    for path in sorted(FOLDER.rglob("templates/*.html")):
        for call in Environment().parse(path.read_text("utf-8")).find_all(nodes.Call):
            if getattr(call.node, "name", None) == "say":
                yield call.args[0].value
    swiss = load_profile("CH")
    yield from (area.name for area in swiss.geography.areas.values() if area.parent)
    yield from (phrase for words in swiss.level_words.values() for phrase in words)
    yield from (*swiss.publishers.values(), swiss.tiles.note, swiss.tiles.note_for_parents)


def placeholders(text):
    return sorted(name for _, name, _, _ in Formatter().parse(text) if name is not None)


@pytest.fixture(scope="module")
def used():
    return set(messages())


@pytest.mark.parametrize("language", ["de", "fr", "it"])
def test_every_message_is_translated_with_its_placeholders(language, used):
    translated = catalogue(language)
    assert set(translated) == used
    for english, text in translated.items():
        assert text.strip(), english
        assert placeholders(text) == placeholders(english), english


def estimate(value, lower, upper, **how):
    return Translator("en").estimate({"x": value, "x_lower": lower, "x_upper": upper}, "x", **how)


def test_an_estimate_has_no_more_digits_than_its_interval_warrants():
    assert estimate(7451.3, 4115, 10323) == ("7,500", "4,100 to 10,300")
    assert estimate(34.4, -1, 67, signed=True) == ("+34", "−1 to +67")
    assert estimate(-34.4, -1100, 1060, signed=True) == ("0", "−1,100 to +1,100")
    assert estimate(0.107, 0.059, 0.148, percent=True) == ("11%", "6% to 15%")
    assert estimate(0.041, 0.034, 0.048, percent=True) == ("4.1%", "3.4% to 4.8%")
    assert estimate(None, None, None) == ("–", "")


def test_an_interval_above_zero_looks_it():
    assert estimate(700, 3, 1400, signed=True) == ("+700", "+3 to +1,400")
    assert estimate(23.4, 0.3, 47.2, signed=True) == ("+23", "+0.3 to +47")
    assert estimate(0.11, 0.004, 0.23, percent=True) == ("11%", "0.4% to 23%")


def test_a_projection_is_not_rounded_to_below_the_registered_deaths():
    row = {"complete": False, "observed": 12_830, "excess_lower": -700, "excess_upper": 400}
    assert deaths(Translator("en"), row | {"projected": 12_844.2}) == "12,844"
    assert deaths(Translator("en"), row | {"projected": 12_910.2}) == "12,900"


def test_numbers_are_written_the_swiss_way():
    assert Translator("de").number(-12345.67, 1) in ("−12’345.7", "−12'345.7")
    assert Translator("en").probability(1.0) == ">99%"


@given(st.lists(st.integers(-(10**6), 10**6), min_size=1))
def test_a_few_ticks_enclose_the_values(values):
    marks, _ = ticks(values, least_step=1)
    overhang = 0.051 * (marks[1] - marks[0])
    assert 2 <= len(marks) <= 8
    assert marks[0] - overhang <= min(values) <= max(values) <= marks[-1] + overhang
