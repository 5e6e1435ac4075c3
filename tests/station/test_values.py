import pytest

from controller.station.schema.values import duration, number, one_of
from controller.units import FLOW


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-6", 1e-6), ("010", 10), ("−2.5", -2.5), ("１２", 12), (".5", 0.5), ("5.", 5), ("+1_000", 1000)],
)
def test_numbers_are_decimal_however_typed(text, value):
    assert number(text) == value


@pytest.mark.parametrize("text", ["nan", ".inf", "inf", "1e400", "1e16", "0x10", "5 m", "95%", "", "1.2.3"])
def test_what_is_no_finite_number_is_refused(text):
    with pytest.raises(ValueError, match="not a usable number"):
        number(text)


@pytest.mark.parametrize("text", ["1,5", "1,000", "1 000", "1'000.5"])
def test_a_separator_is_never_guessed_at(text):
    with pytest.raises(ValueError, match="decimals with a point"):
        number(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("90s", 90), ("10min", 600), ("2h", 7200), ("1.5 H", 5400), ("250ms", 0.25), ("3d", 259200)],
)
def test_durations(text, seconds):
    assert duration(text) == seconds


@pytest.mark.parametrize("text", ["10m", "-5", "1:30", "1h30min", "soon", None])
def test_a_doubtful_duration_is_refused(text):
    with pytest.raises(ValueError, match="like 90s, 10min or 2h"):
        duration(text)


@pytest.mark.parametrize(("typed", "unit"), [("m³/h", "m3/h"), ("M^3 / hr", "m3/h"), ("L/s", "l/s")])
def test_a_unit_may_be_spelt_as_on_a_data_sheet(typed, unit):
    assert one_of(FLOW)(typed) == unit
