"""However a synthetic record is written down, it gives the same fit or a clear refusal."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import calib
from tests.helpers import quick_fit

# Each unit in SI, by its definition.
GALLON, FOOT, G = 3.785411784e-3, 0.3048, 9.80665
FLOWS = {
    "m3/s": 1, "L/s": 1e-3, "l/min": 1e-3 / 60, "m³/h": 1 / 3600, "L/H": 1e-3 / 3600,
    "GPM": GALLON / 60, "US gpm": GALLON / 60, "cfs": FOOT**3, "lit/min": 1e-3 / 60,
    "ML/MIN": 1e-6 / 60, "л/с": 1e-3, "cm3/s": 1e-6,
}  # fmt: skip
HEADS = {"m": 1, "cm": 0.01, "mm": 1e-3, "ft": FOOT, "in": 0.0254, "мм": 1e-3, "MM": 1e-3}
PRESSURES = {
    "Pa": 1, "kPa": 1e3, "KPA": 1e3, "bar": 1e5, "mbar": 100, "psi": 6894.757293168, "МПа": 1e6,
    "kg/cm2": 1e4 * G, "mH2O": 1e3 * G, "ft H2O": 1e3 * G * FOOT, "mmHg": 133.322387415,
}  # fmt: skip
HEADINGS = ("{} [{}]", "{} ({})", "{}, {}", "{} / {}", "a row of units", "under units")
SEEDS = range(4)  # of records, each written in several ways
WRITINGS = 5


def valve(flow, k, opening):
    return {"drop": opening + k * flow**2}


def pipe_record(random):
    bench = {"diameter": 0.02, "length": 1.0, "roughness": 1e-5}
    flow = random.uniform(2e-4, 2e-3, random.integers(6, 14))
    loss = calib.simulate("pipe", bench | {"flow": flow, "zeta": random.uniform(1, 5)})["head_loss"]
    spec = {"model": "pipe", "parameters": bench | {"zeta": "fit"}}
    loss = loss + random.normal(0, 0.01, len(flow))
    return spec, {"flow": (flow, "m3/s", FLOWS), "head_loss": (loss, "m", HEADS)}


def valve_record(random):
    flow = random.uniform(2e-4, 2e-3, random.integers(6, 14))
    drop = valve(flow, random.uniform(2e10, 9e10), 2e4)["drop"] + random.normal(0, 500, len(flow))
    starts = {"k": {"start": "5e10 Pa*s^2/m^6"}, "opening": {"start": "0.1 bar"}}
    spec = {"model": valve, "parameters": starts}
    return spec, {"flow": (flow, "m3/s", FLOWS), "drop": (drop, "Pa", PRESSURES)}


def written(columns, random, path):
    """The [[data]] block of a file in random units and a random layout."""

    def one_of(choices):
        return list(choices)[random.integers(len(choices))]

    block, style, table = {"file": path, "columns": {}, "units": {}}, one_of(HEADINGS), []
    count = len(columns["flow"][0])
    order = random.permutation(count)
    for name, (values, _, units) in columns.items():
        unit = one_of(units)
        title = one_of([name, name.upper(), name.replace("_", " ").title(), f"Meter {len(table)}"])
        if title.startswith("Meter"):
            block["columns"][name] = title
        if style == "under units":
            block["units"][name] = unit
        head = {"a row of units": [title, unit], "under units": [title]}.get(style)
        cells = [float(f"{x:.9g}") for x in values[order] / units[unit]]
        table.append([*(head or [style.format(title, unit)]), *cells])
    blank = [""] * (len(table[0]) - count - 1)
    extras = ["No.", *blank, *range(1, count + 1)], ["Remark", *blank, *["ok"] * count]
    table += [extra for extra in extras if random.random() < 0.5]
    rows = [list(row) for row in zip(*(table[k] for k in random.permutation(len(table))))]  # noqa: B905
    above = one_of([[], [["Bench 2"], []], [["Synthetic test"], ["Water, °C", 18.5], []]])
    rows = [*above, *rows, *one_of([[], [[], ["End of test"]]])]

    separator, decimal = one_of([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (None, None)])
    if separator is None:
        book, margin = openpyxl.Workbook(), [None] * random.integers(2)
        for row in rows:
            book.active.append([*margin, *row])
        book.save(path)
        return block

    def text(cell):
        cell = repr(cell).replace(".", decimal) if isinstance(cell, float) else str(cell)
        return f'"{cell}"' if separator in cell else cell

    lines = one_of(["\n", "\r\n"]).join(separator.join(map(text, row)) for row in rows)
    path.write_bytes(lines.encode(one_of(["utf-8", "utf-8-sig", "utf-16"])))
    return block


@pytest.mark.parametrize("record", [pipe_record, valve_record])
@pytest.mark.long
def test_any_units_and_layout_give_the_same_fit_or_a_refusal(record, tmp_path):
    refusals = []
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        spec, columns = record(random)
        in_si = pd.DataFrame({f"{name} [{unit}]": x for name, (x, unit, _) in columns.items()})
        plain = quick_fit(spec | {"data": [{"file": in_si}]})
        for k in range(WRITINGS):
            block = written(columns, random, tmp_path / f"{seed}-{k}.dat")
            try:
                fit = quick_fit(spec | {"data": [block]})
            except calib.InputError as error:
                assert block["file"].name in str(error)
                refusals.append(str(error))
                continue
            for name in plain.covariance.names:
                ours, right = fit.parameters[name], plain.parameters[name]
                assert ours.value == pytest.approx(right.value, abs=0.01 * right.sd), block
                assert ours.sd == pytest.approx(right.sd, rel=0.01), block
    assert len(refusals) <= 0.1 * len(SEEDS) * WRITINGS, refusals  # these are ordinary files
