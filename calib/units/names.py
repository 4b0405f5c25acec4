"""The names of ordinary units. Each row is `spellings = number unit`, in terms of other rows."""

from math import pi

from calib.units.unit import GRAVITY


def _table(text: str) -> dict[str, str]:
    rows = (row.split("=") for row in text.replace("\n", ";").split(";") if row.strip())
    return {name: meaning.strip() for names, meaning in rows for name in names.split()}


ANY_CASE = _table(f"""
    m м meter meters metre metres metro metros mètre mètres mts mtr метр метры метров метри = 1 m
    mm мм millimeter millimeters millimetre millimetres milímetros = 1e-3 m
    cm см centimeter centimeters centimetre centimetres centímetros = 1e-2 m
    dm дм = 0.1 m; km км kilometer kilometre = 1e3 m; um μm мкм micron microns = 1e-6 m
    in inch inches zoll pulg pulgada pulgadas pouce pouces дюйм = 0.0254 m; thou = 1e-3 in
    ft foot feet pies pied pieds фут = 12 in; yd yard yards = 3 ft; mi mile miles = 5280 ft
    ha га hectare hectares hektar = 1e4 m^2; qm = 1 m^2; acre acres ac = 4046.8564224 m^2

    l л lt lts ltr ltrs lit liter liters litre litres litro litros литр литры літр літри = 1e-3 m^3
    ml мл cc ccm milliliter milliliters millilitre millilitres = 1e-3 l; ul μl мкл = 1e-6 l
    cl = 0.01 l; dl = 0.1 l; hl = 100 l; kl cbm = 1 m^3; megaliter megalitre megalitres = 1e6 l
    gal gals gallon gallons usgal usg galón galones = 231 in^3; kgal = 1e3 gal; mgal = 1e6 gal
    imperial_gallon impgal igal ukgal = 4.54609 l; qt quart = 0.25 gal; pt pint = 0.125 gal
    floz = 0.0078125 gal; oil_barrel bbl bbls barrel barrels = 42 gal
    cf cuft cft = 1 ft^3; acre_foot acft af = 43560 ft^3

    s с sec secs second seconds sek sekunde sekunden seg segundo segundos seconde secondes = 1 s
    сек секунда секунды секунду секунд = 1 s
    ms мс msec millisecond milliseconds = 1e-3 s; us μs мкс usec microsecond = 1e-6 s
    min mins minute minutes minuten minuto minutos mn мин минута минуту хв хвилину = 60 s
    h hr hrs hour hours std stunde stunden hora horas heure heures ч час часов год годину = 60 min
    d day days tag tage dia día dias días jour jours сут сутки доба добу діб день дн = 24 h
    week weeks wk = 7 d; year years yr = 365.25 d

    kg кг kgs kilo kilogram kilograms = 1 kg; g г gr гр gm gram grams gramm gramos = 1e-3 kg
    mg мг = 1e-6 kg; ug μg мкг = 1e-9 kg; t т tonne tonnes tonnen tonelada toneladas = 1e3 kg
    lb lbs lbm pound pounds = 0.45359237 kg; oz ounce ounces = 0.0625 lb
    short_ton ton tons = 2000 lb; long_ton = 2240 lb; grain grains = 64.79891 mg
    n н newton newtons = 1 kg*m/s^2; kn кн = 1e3 N; kgf кгс kp = {GRAVITY} N
    gf гс = 1e-3 kgf; tf тс = 1e3 kgf; lbf = 0.45359237 kgf; kip = 1e3 lbf
    ozf = 0.0625 lbf; dyn = 1e-5 N

    pa па pascal pascals = 1 N/m^2; hpa гпа = 100 Pa; kpa кпа = 1e3 Pa; gpa = 1e9 Pa
    mpa мпа megapascal = 1e6 Pa; millipascal = 1e-3 Pa; bar bars бар bares = 1e5 Pa
    mbar mb мбар millibar = 100 Pa; cbar centibar = 1e3 Pa; atm атм = 101325 Pa
    at ат ksc = 1 kgf/cm^2; psi = 1 lbf/in^2; psf = 1 lbf/ft^2; ksi = 1e3 psi
    torr торр = {1 / 760} atm; water_column = {1000 * GRAVITY} Pa/m
    mercury_column = 13.5951 water_column

    gpm usgpm = 1 gal/min; gph usgph = 1 gal/h; gpd = 1 gal/d; mgd = 1 mgal/d
    igpm ukgpm = 1 igal/min; igph = 1 igal/h; bpd bopd bwpd = 1 bbl/d; bph = 1 bbl/h
    lps = 1 l/s; lpm = 1 l/min; lph = 1 l/h; lpd = 1 l/d; mld = 1e6 l/d; tph = 1 t/h
    cfs cusec cusecs = 1 ft^3/s; cfm = 1 ft^3/min; cfh = 1 ft^3/h
    cms cumec cumecs = 1 m^3/s; cmh = 1 m^3/h
    fps = 1 ft/s; fpm = 1 ft/min; mps = 1 m/s; mph = 1 mi/h; kph kmh = 1 km/h
    cp cps сп спз centipoise = 1e-3 Pa*s; cst сст centistokes = 1 mm^2/s; pas = 1 Pa*s

    j дж joule joules = 1 N*m; kj кдж = 1e3 J; cal кал = 4.184 J; kcal ккал = 1e3 cal
    btu = 1055.056 J; wh = 1 W*h; kwh = 1e3 wh; newton_metre нм = 1 N*m; knm = 1e3 N*m
    w вт watt watts = 1 J/s; kw квт kilowatt = 1e3 W; hp bhp horsepower = 550 ft*lbf/s
    metric_horsepower ps = 75 kgf*m/s
    amp amps ampere amperes а = 1 A; ma ма milliamp milliamps = 1e-3 A
    v в volt volts vdc vac = 1 W/A; mv мв millivolt millivolts = 1e-3 V
    megavolt = 1e6 V; кв = 1e3 V
    ohm ohms ω ом = 1 V/A; siemens mho = 1 A/V; millisiemens = 1e-3 siemens
    microsiemens = 1e-6 siemens; decisiemens = 0.1 siemens; coulomb = 1 A*s; farad = 1 A*s/V

    mole moles моль = 1 mol; kmol кмоль = 1e3 mol; mmol ммоль = 1e-3 mol; molar = 1 mol/l

    k к kelvin degk delta_k delta_degc = 1 K; delta_degf degr rankine = {5 / 9} K
    degc celsius centigrade c = 1 K; degf fahrenheit f = {5 / 9} K

    rad рад radian radians = 1; deg degree degrees ° grad град grados degré degrés = {pi / 180} rad
    revolution revolutions rev revs turn turns tr tour tours umdr об vueltas = {2 * pi}
    rpm = 1 rev/min; rps = 1 rev/s; hz гц hertz = 1 1/s; khz кгц = 1e3 Hz; cpm spm = 1 1/min
    percent % pct prozent = 0.01; permille ‰ = 1e-3; ppm = 1e-6; ppb = 1e-9
    count counts pulse pulses imp имп імп stroke strokes pcs шт nr no ph = 1
""")

# Here the case decides.
AS_WRITTEN = _table("""
    A = 1 A; a = 1 year; ML Ml = 1e6 l; Mg = 1e3 kg; mPa = 1e-3 Pa; MV = 1e6 V; mN = 1e-3 N
    MN МН = 1e6 N; Nm NM = 1 N*m; мВт = 1e-3 W; МВт = 1e6 W; CV ch = 1 metric_horsepower
    P = 0.1 Pa*s; St = 1 cm^2/s; T = 1 V*s/m^2; Wb = 1 V*s; VA = 1 W; Ah = 1 A*h
""")

PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}
# What a symbol means after one of those.
_SYMBOLS = "m g s L l A K Pa bar N J W Wh V VA Ah Hz rad mol"
PREFIXED = {symbol: symbol for symbol in _SYMBOLS.split()}
PREFIXED |= {"S": "siemens", "F": "farad", "H": "V*s/A", "T": "T", "Ω": "ohm", "ohm": "ohm"}

ZEROS = dict.fromkeys(("degc", "celsius", "centigrade", "c"), 273.15)
ZEROS |= dict.fromkeys(("degf", "fahrenheit", "f"), 459.67 * 5 / 9)

_LOOKALIKES = str.maketrans("aAcCeEoOpPxXyKkMmHTBi", "аАсСеЕоОрРхХуКкМмНТВі")


def definition(name: str) -> str | None:
    """What a name stands for, as "number unit"."""
    if any("а" <= letter <= "я" for letter in name.lower()):
        name = name.translate(_LOOKALIKES)  # typed on two keyboards
    if known := AS_WRITTEN.get(name) or ANY_CASE.get(name.lower()):
        return known
    if name[0] in PREFIXES and name[1:] in PREFIXED:
        return f"{PREFIXES[name[0]]} {PREFIXED[name[1:]]}"
    return None
