"""Expected sizes come from the units' definitions (NIST SP 811), or from pint."""

import subprocess
import sys
from math import pi

import pytest
from pytest import approx

from calib import InputError
from calib.errors import suggestion
from calib.records.headings import read_headings
from calib.units import conversion, is_unit, parse_unit, si_unit, si_value
from calib.units.meanings import two_meanings
from calib.units.names import ANY_CASE, AS_WRITTEN, PREFIXED, PREFIXES
from calib.units.rare import pints_unit

GALLON, POUND, G = 3.785411784e-3, 0.45359237, 9.80665
# In any letter case, and with no model to say what is wanted.
SPELLINGS = [
    ("cm|см|centímetros", 0.01, "m"),
    ('in|inch|"|Zoll|pulg.', 0.0254, "m"),
    ("ft|feet|ft of head|pies", 0.3048, "m"),
    ("m a.s.l.|msnm|m ü. NN|mts", 1, "m"),
    ("sq ft|sq. ft.|ft²", 0.3048**2, "m^2"),
    ("kg/cm2|kg/cm²|кг/см2|kp/cm2|kgf/cm^2|kg cm-2|kg/sq cm|ат", G * 1e4, "Pa"),
    ("lb/in2|lbs/sq in|psid|lbf/in^2", POUND * G / 0.0254**2, "Pa"),
    ("Torr", 101325 / 760, "Pa"),
    ('inWC|in H2O|in. w.c.|in wg|"H2O|iwc|inches of water|inH₂O', 25.4 * G, "Pa"),
    ("ft H2O|ft of water|feet of water|ftWC", 304.8 * G, "Pa"),
    ("mca|m.c.a.|mWS|mCE|m H2O|m d'eau|м вод. ст.|м.в.ст.|м Н2О", 1000 * G, "Pa"),
    ("mmWS|mm CE|mmca|mmAq", G, "Pa"),
    ("in Hg|inches of mercury", 3386.389, "Pa"),
    ("mm Hg|мм рт. ст.", 133.3224, "Pa"),
    ("mb|mbar|hPa", 100, "Pa"),
    ("gal/min|US gpm|USgal/min|gallons per minute|gpm (US)", GALLON / 60, "m^3/s"),
    ("igpm|imp gal/min|UK gpm", 4.54609e-3 / 60, "m^3/s"),
    ("lit/min|l/mn|litres per minute|Lmin-1|л/хв|л/мин.|литр в минуту", 1e-3 / 60, "m^3/s"),
    ("Ls-1|l s⁻¹|lt/seg|l/sek|л/c|L.s-1", 1e-3, "m^3/s"),
    ("m3h|cbm/h|m³/Std.|cmh|куб.м/ч|м.куб/год|cu m/hr|m3_h", 1 / 3600, "m^3/s"),
    ("m3/j|m3/día|м3/сут|м³/добу", 1 / 86400, "m^3/s"),
    ("ml/min|cc/min", 1e-6 / 60, "m^3/s"),
    ("MGD|Mgal/d", 1e6 * GALLON / 86400, "m^3/s"),
    ("bbl/d|bpd|barrels per day", 42 * GALLON / 86400, "m^3/s"),
    ("cusec|cu ft/s|cubic feet per second", 0.3048**3, "m^3/s"),
    ("kgf/s|кгс/с|kg/s|kgs-1", 1, "kg/s"),
    ("t/h|т/ч|tph", 1 / 3.6, "kg/s"),
    ("lbm/s|lbs/sec", POUND, "kg/s"),
    ("gr/l|g/L|г/л", 1, "kg/m^3"),
    ("mg/l|мг/л", 1e-3, "kg/m^3"),
    ("ms-1|m/sec", 1, "m/s"),
    ("l/s/ha|l/s·ha|l/(s ha)", 1e-7, "m/s"),
    ("мПа·с|mPa.s|cP", 1e-3, "kg/m/s"),
    ("rpm|об/мин|об./хв|U/min|tr/min|rev.min-1|r/min", pi / 30, "1/s"),
    ("1/min|min-1|мин⁻¹|per minute", 1 / 60, "1/s"),
    ("°|deg|град", pi / 180, "1"),
    ("N°|Nº|№|No.|#", 1, "1"),
    ("mA|мА", 1e-3, "A"),
    ("mV/V", 1e-3, "1"),
    ("mS/cm|dS/m|мСм/см", 0.1, "s^3*A^2/kg/m^3"),
    ("N-m|Н·м", 1, "kg*m^2/s^2"),
    ("ft-lb|lb·ft", POUND * G * 0.3048, "kg*m^2/s^2"),
    ("PS|л.с.", 735.49875, "W"),
    ("W/m2K|W/(m²·°C)", 1, "kg/s^3/K"),
    ("m/(m3/h)^2", 3600**2, "s^2/m^5"),
    ("delta_degC|delta °C", 1, "K"),
    ("delta_degF", 5 / 9, "K"),
]


@pytest.mark.parametrize(("spellings", "size", "si"), SPELLINGS)
def test_spellings(spellings, size, si):
    for written in spellings.split("|"):
        for unit in (written, written.upper(), written.lower()):
            assert (unit, si_unit(unit), si_value(f"1 {unit}", si)) == (unit, si, approx(size))


@pytest.mark.parametrize("unit", ["C", "deg C", "DEG. C", "ºC", "oC", "Grad C", "град. С"])
def test_celsius_needs_no_model_to_be_a_temperature(unit):
    assert si_value(f"20 {unit}", si_unit(unit)) == approx(293.15)


def test_datums():
    gauge = ["BARG", "bar ü", "atü", "kg/cm2g", "kg/cm² (g)", "bar rel", "кПа изб.", "mH2O g"]
    assert {parse_unit(unit).datum for unit in gauge} == {"gauge"}
    assert {parse_unit(u).datum for u in ("PSIA", "kPa abs", "mmHg(a)", "ата")} == {"absolute"}
    assert {parse_unit(unit).datum for unit in ("psid", "mca", "inHg", "inwg", "barrel")} == {None}


@pytest.mark.parametrize("unit", ["dB", "dBm", "decibel", "Nm3/h", "mcf", "mil", "inHg vacuum"])
def test_what_pint_would_misread_is_refused(unit):
    with pytest.raises(InputError):
        conversion(unit, si_unit(unit))


def test_two_meanings_keep_the_released_one():
    for unit, size, other in [
        ("ML/d", 1e3 / 86400, "millilitres"),
        ("MV", 1e6, "millivolts"),
        ("ton/h", 2000 * POUND / 3600, "tonnes"),
        ("bar/L·min", 6e9, "bar/(L·min)"),
    ]:
        assert parse_unit(unit).factor == approx(size)
        assert other in two_meanings(unit).other
    assert not any(map(two_meanings, ["ML/MIN", "MV/V", "mL/d", "t/h", "W/m2K", "kg/cm2"]))


def test_a_declared_unit_decides_how_a_speed_is_counted():
    pairs = [("60 rpm", "Hz"), ("60 rpm", "1/s"), ("60 1/min", "rad/s"), ("1 1/s", "rad/s")]
    assert [si_value(*pair) for pair in pairs] == approx([1, 2 * pi, 2 * pi, 1])


def test_an_earlier_sets_dimensions_still_convert():
    pairs = [("1 kg/cm2", "kg/m^2"), ("1 kgf/s", "N/s"), ("1 C", "A*s")]
    assert [si_value(*pair) for pair in pairs] == approx([1e4, G, 1])


def test_an_acre_is_of_international_feet():
    assert si_value("1 acre", "m^2") == approx(43560 * 0.3048**2, rel=1e-12)
    assert si_value("1 acre-ft", "m^3") == approx(43560 * 0.3048**3, rel=1e-12)


def test_the_table_agrees_with_pint_but_for_its_corrections():
    corrected = """qm ac mgal bbl bbls barrel barrels cft gr kn mb cp cps ps amps ma k centigrade c
        grad pct pcs ph Nm ch pS pH pT mS Mm Ms MA MS Gm Grad GF cms mpa uS μS pA pa Mbar cfm Mmol
        acre acres acre_foot
        """
    names = {*ANY_CASE, *AS_WRITTEN, *(p + symbol for p in PREFIXES for symbol in PREFIXED)}
    names |= {"mmH2O", "inH2O", "ftH2O", "mmHg", "inHg", "degC", "degF", "delta_degF", "kWh", "cSt"}
    theirs = {n: unit for n in names - set(corrected.split()) if (unit := pints_unit(n))}
    differing = [
        name
        for name, unit in theirs.items()
        for ours in [parse_unit(name)]
        if (*ours.powers, ours.factor / unit.factor, ours.offset)
        != approx((*unit.powers, 1, unit.offset), rel=1e-9)
    ]
    assert len(theirs) > 300
    assert sorted(differing) == []


def test_pint_is_loaded_only_for_a_rare_name():
    code = (
        "import sys; from calib.units import is_unit\n"
        "print([is_unit(u) for u in ('L/h', 'psig', 'run 2', 'inlet')], 'pint' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "[True, True, False, False] False"
    assert si_value("1 furlong/fortnight", "m/s") == approx(201.168 / 1209600, rel=1e-5)
    assert is_unit("kilopascals")


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("t_s", "t", "s"),
        ("p_gauge_kPa", "p_gauge", "kPa (g)"),
        ("flow_m3_h", "flow", "m3_h"),
        ("water_temp_c", "water_temp", "C"),
        ("Pressure（psi）", "Pressure", "psi"),
        ("Lift ft H2O", "Lift", "ft H2O"),
        ("P in mbar", "P in", "mbar"),
        ("P (bar) (g)", "P", "bar (g)"),
        *((name, name, None) for name in ("p_in", "c_d", "x_bar", "Q_m", "T_min", "rho_s")),
    ],
)
def test_headings(heading, name, unit):
    assert read_headings([[heading]], [0], 1)[0][:2] == (name, unit)


def test_a_suggestion_mends_a_slip_and_never_offers_another_quantity():
    known = ["pipe_area", "motive_flow", "Inlet pressure", "zeta_port", "weight", "B1", "inflow"]
    others = ["pipe_diameter", "total_flow", "outlet_pressure", "height", "B2", "outflow", "flow"]
    assert [word for word in others if "Did you mean" in suggestion(word, known)] == []
    slips = {"pipe_aera": 0, "motiveflow": 1, "flow_motive": 1, "inlet_press": 2, "zeta_prot": 3}
    for word, k in slips.items():
        assert suggestion(word, known) == f"Did you mean '{known[k]}'?"
