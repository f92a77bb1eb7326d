from tests.contract.surface import promises, released


def test_nothing_that_was_released_is_broken():
    assert sorted(released() - promises()) == []


def test_every_addition_is_recorded():
    assert sorted(promises() - released()) == [], "run `python -m tests.contract.surface`"
