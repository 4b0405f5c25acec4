import pytest
from pytest import approx

from calib import InputError
from calib.units import si_difference, si_unit, si_value

FLOWS = {"L/h": 1 / 3.6e6, "l/min": 1 / 6e4, "m3/h": 1 / 3600, "m3s-1": 1, "gpm": 6.30902e-5}
FLOWS |= {"л/с": 1e-3, "л/год": 1 / 3.6e6, "л/ч": 1 / 3.6e6, "м³/с": 1, "L/H": 1 / 3.6e6}
PRESSURES = {"bar": 1e5, "psi": 6894.757, "mmH2O": 9.80665, "kgf/cm2": 98066.5, "атм": 101325}
PRESSURES |= {"кгс/см²": 98066.5, "МПа": 1e6, "kg/cm2": 98066.5, "мм вод. ст.": 9.80665}
PRESSURES |= {"KPA": 1e3, "mPa": 1e-3, "N/(m*m)": 1}


@pytest.mark.parametrize(
    ("text", "si", "expected"),
    [
        *((f"2 {unit}", "m^3/s", 2 * factor) for unit, factor in FLOWS.items()),
        *((f"2 {unit}", "Pa", 2 * factor) for unit, factor in PRESSURES.items()),
        *((f"20 {unit}", "K", 293.15) for unit in ("°C", "degC", "°С", "C", "℃")),
        ("68 °F", "K", 293.15),
        ("5 kgf/s", "kg/s", 5),
        ("−1 kgf/cm^5", "Pa/m^3", -9.80665e10),
        ("2000 1/m", "1/m", 2000),
        ("250 mmH2O", "m", 0.25),
        ("2 %", "1", 0.02),
        ("3 mmol/L", "mol/m^3", 3),
        ("3.6 kmol/h", "mol/s", 1),
        (0.25, "m", 0.25),
    ],
)
def test_values(text, si, expected):
    assert si_value(text, si) == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "datum", "expected"),
    [
        ("1 barg", "absolute", 201325),
        ("1 barg", "gauge", 1e5),
        ("2 bar(a)", "gauge", 98675),
        ("0 psia", "gauge", -101325),
        ("1 bar", "absolute", 1e5),
        ("1 ата", "absolute", 98066.5),
    ],
)
def test_gauge_and_absolute(text, datum, expected):
    assert si_value(text, "Pa", datum) == approx(expected)


def test_a_difference_has_no_zero_point():
    assert [si_difference("2 degC", "K"), si_difference("1 barg", "Pa")] == approx([2, 1e5])


def test_si_units():
    assert [si_unit(unit) for unit in ("L/h", "psi", "%", "Hz")] == ["m^3/s", "Pa", "1", "1/s"]


@pytest.mark.parametrize(
    ("unit", "cure"), [("nm3/min", "normal cubic"), ("Nm³/h", "normal cubic"), ("T/min", "tonnes")]
)
def test_a_reading_that_no_engineer_intends_is_stopped(unit, cure):
    with pytest.raises(InputError, match=f"not a known unit.*{cure}"):
        si_unit(unit)


@pytest.mark.parametrize(
    "text",
    ["1 m**9**9**9", "1 m^999", f"1 {'m*' * 999}m", "1 kg", "1,5 mm", "1 000 mm", "nan", "1e999"],
)
def test_refusals(text):
    with pytest.raises(InputError):
        si_value(text, "m")
