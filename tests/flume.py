"""The guide's synthetic flume log. `python -m tests.flume` writes it to docs/examples/."""

import numpy as np
import openpyxl
import pandas as pd

import calib
from tests.benches import ROOT

WORKBOOK = ROOT / "docs" / "examples" / "flume-synthetic.xlsx"
TRUTH = {"zeta_nozzle": 0.08, "zeta_port": 0.45, "zeta_chamber": 0.04}
BENCH = {
    "pipe_area": np.pi / 4 * 0.1**2, "port_area": np.pi / 4 * 0.08**2,
    "chamber_area": np.pi / 4 * 0.11**2, "pipe_length": 1.0, "chamber_length": 0.6,
    "roughness": 1e-5, "temperature": 288.15,
}  # fmt: skip
NOZZLES = {"A": 60, "B": 70, "C": 80}  # mm
ZEROS = {"upstream_level": 12.35, "downstream_level": 8.10, "well_level": 21.47}  # cm
WEIR, CREST = 1.38, 4.20  # m^0.5/s of a 90° V-notch, and its gauge's reading at the vertex in cm
VOLUME = 100  # L
HEADINGS = [
    *("Point", "Repeat", "Gauge 1, cm", "Gauge 2, cm", "Gauge 3, cm"),
    *("V-notch, cm", "Volume, L", "Fill time, s"),
]


def readings(seed=1):
    """Each sheet's rows: six points, each read twice."""
    random, sheets = np.random.default_rng(seed), {}
    upstream = np.repeat([0.9, 1.1], 6)
    well = 0.6 - np.tile(np.repeat([0.02, 0.12, 0.22], 2), 2) * (upstream - 0.6)
    levels = dict(zip(ZEROS, (upstream, np.full(12, 0.6), well), strict=True))
    for name, nozzle in NOZZLES.items():
        area = {"nozzle_area": np.pi / 4 * (nozzle / 1000) ** 2}
        flows = calib.simulate("regulator", BENCH | TRUTH | levels | area)
        notch = 100 * (flows["total_flow"] / WEIR) ** 0.4 + CREST
        gauges = [100 * levels[gauge] + zero for gauge, zero in ZEROS.items()]
        read = [(x + random.normal(0, 0.02, 12)).round(2) for x in (*gauges, notch)]
        took = VOLUME / 1000 / flows["injected_flow"] * random.normal(1, 0.006, 12)
        sheets[name] = [
            [None if k % 2 else k // 2 + 1, k % 2 + 1, *cells, VOLUME, seconds]
            for k, (*cells, seconds) in enumerate(np.transpose([*read, took.round(1)]).tolist())
        ]
    return sheets


def workbook():
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in readings().items():
        above = [
            [f"Injection regulator in the flume, nozzle {name}. SYNTHETIC readings."],
            ["The V-notch takes the whole outflow. The well's supply is timed into a tank."],
            ["Gauge zeros, cm", *ZEROS.values()],
            ["V-notch zero, cm", CREST],
            ["Nozzle, mm", NOZZLES[name]],
            [],
        ]
        sheet = book.create_sheet(name)
        for row in (*above, HEADINGS, *rows):
            sheet.append(row)
        for letter in "ABCDEFGH":
            sheet.column_dimensions[letter].width = 16
    return book


def clean_record():
    """The same readings, worked up as one would in a spreadsheet."""
    rows = [[NOZZLES[name], *row[2:]] for name, sheet in readings().items() for row in sheet]
    nozzle, *gauges, notch, litres, seconds = np.transpose(rows)
    levels = {f"{n} [m]": (x - ZEROS[n]) / 100 for n, x in zip(ZEROS, gauges, strict=True)}
    worked_out = {
        "nozzle_area [m^2]": np.pi / 4 * (nozzle / 1000) ** 2,
        "total_flow [m^3/s]": WEIR * ((notch - CREST) / 100) ** 2.5,
        "injected_flow [m^3/s]": litres / 1000 / seconds,
    }
    return pd.DataFrame(levels | worked_out)


if __name__ == "__main__":
    workbook().save(WORKBOOK)
