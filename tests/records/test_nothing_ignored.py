"""Cells, columns and formats that users bring. All records here are synthetic."""

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx
from scipy import io, optimize, stats
from scipy.io import wavfile

import calib
from tests.helpers import quick_fit

HEAD = np.linspace(0.1, 0.5, 12)
SDS = np.geomspace(1e-3, 3e-2, 12).round(4)
FLOW = np.random.default_rng(0).normal(1.4 * HEAD**1.5, SDS).round(4)
WEIGHTED = np.sum(FLOW * HEAD**1.5 / SDS**2) / np.sum(HEAD**3 / SDS**2)


def weir(file, **sections):
    model = {"outputs": {"flow": "c * head**1.5"}}
    spec = {"model": model, "data": [{"file": file}], "parameters": {"c": {"start": 1}}}
    return quick_fit(spec | sections)


def written(tmp_path, lines, name="r.csv"):
    (file := tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
    return file


@pytest.mark.parametrize("heading", ["flow_sd", "Flow std", "u(flow)", "flow error"])
def test_a_column_that_looks_like_an_sd_is_not_dropped_in_silence(heading):
    record = pd.DataFrame({"head": HEAD, "flow": FLOW, heading: SDS, "operator": "A"})
    result = weir(record)
    assert f"Columns not used: {heading}, operator." in str(result)
    assert f'sigma = {{ column = "{heading}" }}' in " ".join(result.validation.warnings)
    advised = weir(record, noise={"flow": {"sigma": {"column": heading}}})
    assert advised.parameters["c"].value == approx(WEIGHTED)
    assert advised.provenance.records[0].unused_columns == ["operator"]


def test_an_sd_in_per_cent_is_sent_to_relative():
    record = pd.DataFrame({"head": HEAD, "flow [L/s]": FLOW, "flow_sigma [%]": 2.0})
    start = {"parameters": {"c": {"start": "1 L/s"}}}
    with pytest.raises(calib.InputError, match=r'relative = . column = "flow_sigma"'):
        weir(record, **start)
    noise = {"flow": {"relative": {"column": "flow_sigma"}}}
    assert weir(record, noise=noise, **start).parameters["c"].value == approx(1.4e-3, rel=0.05)


def test_cells_may_carry_their_sd(tmp_path):
    rows = [f"{h},{q} ± {sd}" for h, q, sd in zip(HEAD, FLOW, SDS, strict=True)]
    assert weir(written(tmp_path, ["head,flow", *rows])).parameters["c"].value == approx(WEIGHTED)


def test_a_reading_under_a_limit_is_censored(tmp_path):
    flow = np.random.default_rng(1).normal(1.4 * HEAD**1.5, 0.03)
    is_under = flow < 0.2
    cells = np.where(is_under, "<0.2", flow.astype(str))
    file = written(tmp_path, ["head,flow", *map("{},{}".format, HEAD, cells)])

    def tobit(c):
        law = stats.norm(c * HEAD**1.5, 0.03)
        return -np.where(is_under, law.logcdf(0.2), law.logpdf(flow)).sum()

    found = weir(file, noise={"flow": {"sigma": 0.03}}).parameters["c"].value
    assert found == approx(optimize.minimize_scalar(tobit, (1, 2)).x, rel=1e-4)


def test_a_second_header_may_have_another_order(tmp_path):
    file = written(tmp_path, ["a [m],b [s]", "1,10", "2,20", "b [s],a [m]", "30,3", "40,4"])
    record = calib.read_record(file)
    assert (record["a"].tolist(), record["b"].tolist()) == ([1, 2, 3, 4], [10, 20, 30, 40])


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Europe/Kyiv"])
def test_stamps_may_name_their_zone(tmp_path, day, zone):
    stamps = pd.date_range(day, periods=24, freq="15min", tz=zone).strftime("%Y-%m-%d %H:%M:%S %Z")
    record = calib.read_record(written(tmp_path, ["time,level", *(f"{t},1.5" for t in stamps)]))
    assert np.diff(record["time"]).tolist() == [900] * 23
    assert not record.warnings


def test_the_skipped_hour_of_spring_is_named(tmp_path):
    stamps = pd.date_range("2024-03-31", periods=24, freq="15min", tz="Europe/Berlin")
    file = written(tmp_path, ["time,level", *(f"{t:%Y-%m-%d %H:%M},1.5" for t in stamps)])
    (warning,) = calib.read_record(file).warnings
    assert "row 10" in warning
    assert 'time_step = "900 s"' in warning
    assert not calib.read_record(file, time_step="900 s").warnings


def test_a_log_that_ripples_is_a_point_and_one_that_climbs_is_left_out(tmp_path):
    random, time = np.random.default_rng(0), np.arange(65) / 10
    ripple = 1 + 0.005 * np.sin(2 * time)
    for k, head in enumerate([0.1, 0.2, 0.3 * ripple, 0.4 * ripple, 0.1 + 0.05 * time]):
        head = head * random.normal(1, 5e-4, 65)
        log = pd.DataFrame({"head": head, "flow": 1.4 * head**1.5 * random.normal(1, 1e-3, 65)})
        log.to_csv(tmp_path / f"log{k}.csv", index=False)
    result = weir(None, data=[{"file": tmp_path / "log*.csv", "steady": True}])
    assert [record.rows for record in result.provenance.records] == [1, 1, 1, 1, 0]
    assert result.parameters["c"].value == approx(1.4, rel=2e-3)
    assert "log4.csv" in next(text for text in result.validation.warnings if "Left out" in text)


def as_hdf5(file, columns, **options):
    with h5py.File(file, "w", **options) as root:
        for name, values in columns.items():
            root[f"run/{name}"] = values[None]
        root["run/note"] = np.arange(12, dtype=np.uint16)
        root["run/note"].attrs["MATLAB_class"] = np.bytes_("char")


@pytest.mark.parametrize(
    ("ending", "save"),
    [
        ("mat", io.savemat),
        ("mat", lambda file, columns: io.savemat(file, {"bench": columns, "rate": 5.0})),
        ("mat", lambda file, columns: as_hdf5(file, columns, userblock_size=512)),
        ("h5", as_hdf5),
        ("npz", lambda file, columns: np.savez(file, **columns)),
        ("npy", lambda file, x: np.save(file, pd.DataFrame(x).to_records(index=False))),
        ("parquet", lambda file, columns: pd.DataFrame(columns).to_parquet(file)),
    ],
)
def test_files_of_arrays_are_tables(tmp_path, ending, save):
    pytest.importorskip("pyarrow" if ending == "parquet" else "numpy")
    save(file := tmp_path / f"d.{ending}", {"head": HEAD, "flow": FLOW})
    frame = calib.read_record(file).to_frame()
    assert frame.to_dict("list") == {"head": HEAD.tolist(), "flow": FLOW.tolist()}
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(calib.InputError):
        calib.read_record(file)


def test_a_sound_file_has_a_time_and_channels(tmp_path):
    wavfile.write(tmp_path / "d.wav", 8000, np.array([[0, 16384], [-32768, 8192]] * 5, np.int16))
    record = calib.read_record(tmp_path / "d.wav")
    assert record["time"][1] == 1 / 8000
    assert [record[f"channel_{k}"][:2].tolist() for k in (1, 2)] == [[0, -1], [0.5, 0.25]]


@pytest.mark.parametrize("stray", ["Z1048576", "GA1048576", "XFD17"])
def test_a_stray_cell_is_named_and_passed_over(tmp_path, stray):
    book = openpyxl.Workbook()
    for row in [("head", "flow"), *zip(HEAD, FLOW, strict=True)]:
        book.active.append(row)
    book.active[stray] = "x"
    book.save(tmp_path / "d.xlsx")
    record = calib.read_record(tmp_path / "d.xlsx")
    assert record["flow"].tolist() == FLOW.tolist()
    assert stray in record.warnings[0]
