"""How a least-squares fit of a synthetic weir grows with its units and rows.

python -m benchmarks.sizes
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import pandas as pd

import calib
from benchmarks.measuring import best_time, python_process

FIT = """
[model]
outputs = {{ flow = "cd * head**1.5" }}
[[data]]
file = "r.csv"
[parameters]
cd = {{ start = 0.4{} }}
"""


def cost(folder, units, rows, keys=""):
    random, head = np.random.default_rng(0), np.tile(np.linspace(0.05, 0.15, rows), units)
    flow = random.normal(random.normal(0.4, 0.01, units).repeat(rows) * head**1.5, 1e-4)
    record = pd.DataFrame({"unit": np.arange(units).repeat(rows), "head": head, "flow": flow})
    record.to_csv(folder / "r.csv", index=False)
    (folder / "fit.toml").write_text(FIT.format(keys), encoding="utf-8")
    options = "--method", "lsq", "--jobs", 1, "--again"
    return np.array(python_process("-m", "calib", "fit", "fit.toml", *options, cwd=folder))


def reading(folder, stray):
    book = openpyxl.Workbook()
    for row in [("head", "flow"), *np.random.default_rng(0).random((14, 2)).tolist()]:
        book.active.append(row)
    book.active["Z1048576"] = stray
    book.save(folder / "r.xlsx")
    return best_time(lambda: calib.read_record(folder / "r.xlsx"))


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        folder = Path(name)
        print(f"A stray cell: {reading(folder, ' ') / reading(folder, None):.2f} times the time")
        print("500,000 rows: {:.0f} s, {:.0f} MB".format(*cost(folder, 1, 500_000)))
        for keys in (', per = "unit"', ', per = "unit", scatter = "fit"'):
            few, many, most = (cost(folder, units, 8, keys) for units in (30, 300, 3000))
            print("Time and memory{}; 3000 units take {:.0f} s, {:.0f} MB".format(keys, *most))
            print("  30 to 300 units: {:.1f} and {:.1f} times".format(*many / few))
            print("  300 to 3000 units: {:.1f} and {:.1f} times".format(*most / many), flush=True)
