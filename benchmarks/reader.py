"""Reading synthetic logs of four columns, against pandas given the right options."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import calib
from benchmarks.measuring import best_time

FORMS = {
    "clean CSV": ({"sep": ",", "decimal": "."}, "utf-8", "t [s],a [kPa],b [kPa],q [L/s]\n", "\n"),
    "Ukrainian Excel": (
        {"sep": ";", "decimal": ",", "skiprows": 2},
        "cp1251",
        "Журнал\n\nЧас, с;А, кПа;Б, кПа;В, л/с\n",
        "\r\n",
    ),
}


def write(file, form, rows):
    options, encoding, header, newline = FORMS[form]
    values = pd.DataFrame(np.random.default_rng(0).uniform(0, 500, (100_000, 4)).round(4))
    chunk = values.to_csv(sep=options["sep"], decimal=options["decimal"], header=False, index=False)
    with file.open("w", encoding=encoding, newline=newline) as stream:
        stream.writelines([header, *[chunk] * (rows // len(values))])
    return partial(pd.read_csv, file, encoding=encoding, **options)


def write_stamped(file, rows):
    values = pd.DataFrame(np.random.default_rng(0).uniform(0, 500, (rows, 3)).round(4))
    values.index = pd.date_range("2024-01-01", periods=rows, freq="100ms", name="time")
    values.set_axis(["a [kPa]", "b [kPa]", "q [L/s]"], axis=1).to_csv(file)
    return partial(pd.read_csv, file, parse_dates=["time"], date_format="ISO8601")


def compare(form, read, with_pandas):
    # In turns, so that a busy moment on the machine favours neither.
    turns = [(best_time(read, 3), best_time(with_pandas, 3)) for _ in range(4)]
    ours, theirs = np.min(turns, axis=0)
    print(f"{form}, a million rows: {ours:.2f} s, {ours / theirs:.2f} times pandas")


def main():
    with tempfile.TemporaryDirectory() as folder:
        read = partial(calib.read_record, file := Path(folder, "log.csv"))
        for form in FORMS:
            with_pandas = write(file, form, 10**6)
            assert (read()[4] == with_pandas().iloc[:, 3]).all()
            compare(form, read, with_pandas)
        with_pandas = write_stamped(file, 10**6)
        stamps = with_pandas()["time"]
        assert np.allclose(read()["time"], (stamps - stamps[0]).dt.total_seconds(), 0, 1e-9)
        compare("Time stamps", read, with_pandas)
        for rows in (10**5, 10**6, 10**7):
            write(file, "clean CSV", rows)
            seconds = best_time(read, 3)
            tracemalloc.start()
            read()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"{rows:>10,} rows: {1e6 * seconds / rows:.2f} µs and {peak / rows:.0f} bytes a row"
            )


if __name__ == "__main__":
    main()
