import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.language.catalogues import template_catalogue
from app.language.translator import LANGUAGES, Translator, preferred_language
from tests.app.language.test_translator import placeholders


@pytest.mark.parametrize("language", ["de", "fr", "it"])
def test_every_template_is_translated_with_its_placeholders(language):
    translated = template_catalogue(language)
    assert translated.keys() == template_catalogue("de").keys()
    for english, text in translated.items():
        assert placeholders(text) == placeholders(english), english


def test_a_note_is_translated_with_its_parts_and_its_numbers():
    note = (
        "Deaths: weekly, 2016-W01 to 2026-W50; 2,145 municipalities; ages 0-64, 65+; by sex. "
        "Temperature from era5 (daily, by canton) fills 12 periods, corrected by up to 1.5 °C."
    )
    assert Translator("fr").stored(note) == (
        "Décès : par semaine, 2016-W01 à 2026-W50 ; 2'145 communes ; âges 0-64, 65+ ; "
        "par sexe. La température de era5 (par jour, par canton) comble 12 périodes, "
        "corrigée d’au plus 1,5 °C."
    )
    assert Translator("en").stored(note) == note


def test_an_unknown_sentence_stays_english_beside_a_known_one():
    note = "No temperature was imported. Nobody has seen this sentence, from one year to the next."
    assert Translator("de").stored(note) == (
        "Es wurde keine Temperatur importiert. "
        "Nobody has seen this sentence, from one year to the next."
    )


@given(st.text("{}<>;: .xyz0", max_size=700))
def test_a_users_text_in_a_refusal_stays_as_it_is(text):
    assert text in Translator("de").stored(f"area: '{text}' could be any of AI, AR")


@pytest.mark.parametrize(
    ("header", "language"),
    [
        ("de-CH,de;q=0.9,en;q=0.8", "de"),
        ("rm, en;q=0.5, IT-ch;q=0.7", "it"),
        ("fr;q=0, pt", "en"),
        ("fry, *", "en"),
        ("", "en"),
    ],
)
def test_the_browsers_best_language_is_chosen(header, language):
    assert preferred_language(header) == language


@given(st.text("defrit-;q=01., "))
def test_any_header_gives_a_language(header):
    assert preferred_language(header) in LANGUAGES
