"""Each export, run by the program that it is meant for. All take SI and give SI.

`given` has a list for each input, and `group` counts from zero. With `times`, it is a run.
"""

import json
import re
import sys

import numpy as np
import pandas as pd

from calib.present.display import Units
from calib.uses.grid import every_label
from tests.helpers import output_of, tool

STRICT = ("-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror")


def in_python(stored, folder, given, wanted, group=0, times=None, **more):
    stored.export("python", runnable=True, out=folder / "handed.py")
    arguments = (
        given | every_label(stored)[group] | more | ({} if times is None else {"time": times})
    )
    script = f"""
import json, sys
sys.modules["calib"] = None  # so that importing it fails
import handed
{"handed.self_test()" * (times is None)}
print(json.dumps({{n: x.tolist() for n, x in handed.predict(**{arguments!r}).items()}}))"""
    found = json.loads(output_of(sys.executable, "-W", "error", "-c", script, cwd=folder))
    return {name: np.array(found[name], float) for name in wanted}


def in_c(stored, folder, given, wanted, group=0, times=None):
    text = stored.export("c", runnable=True, out=folder / "handed.c")
    output_of(tool("gcc"), *STRICT, "-DCALIB_SELF_TEST", "handed.c", "-lm", cwd=folder)
    output_of(folder / "a.out")
    rows = len(times or next(iter(given.values())))
    lines = [
        f"const double {n}[] = {{{', '.join(map(repr, x))}}};"
        for n, x in (given | {"t": times or [0]}).items()
    ]
    lines += [
        f"model_values v; static model_results r[{rows}]; model_defaults(&v, {group}, MODEL_BEST);"
    ]
    if times:
        logged = re.findall(r"const double \*(\w+)_, ", text.partition("int model_simulate")[2])
        columns = "".join(f"{name}, " if name in given else "NULL, " for name in logged)
        lines += [f"model_simulate(&v, {rows}, t, {columns}r);"]
    lines += [f"for (int k = 0; k < {rows}; k++) {{"]
    lines += [] if times else [*(f"v.{n} = {n}[k];" for n in given), "model_predict(&v, &r[k]);"]
    lines += [*(f'printf("%.17g ", r[k].{name});' for name in wanted), "}"]
    body = "\n".join(lines)
    (folder / "main.c").write_text(
        f'#include <stdio.h>\n#include "handed.c"\nint main(void) {{\n{body}\n}}\n',
        encoding="utf-8",
    )
    output_of("gcc", "-O2", "main.c", "-lm", cwd=folder)
    return _columns(output_of(folder / "a.out"), wanted)


def in_octave(stored, folder, given, wanted, group=0, times=None):
    stored.export("matlab", runnable=True, out=folder / "handed.m")
    pairs = given | every_label(stored)[group] | ({} if times is None else {"time": times})
    arguments = ", ".join(f"{name!r}, {x!r}" for name, x in pairs.items())
    columns = "; ".join(f"r.{name}" for name in wanted)
    script = "handed('self_test');" * (times is None)
    script += f"r = handed({arguments}); fprintf('%.17g ', [{columns}]);"
    (folder / "trial.m").write_text(script, encoding="utf-8")
    return _columns(
        output_of(tool("octave"), "-q", "--no-window-system", "trial.m", cwd=folder), wanted
    )


def simulated(folder, text, name, stop=None, intervals=1):
    """One model of OpenModelica's, beside the exported package."""
    (folder / "trial.mo").write_text(text, encoding="utf-8")
    span = (
        ""
        if stop is None
        else f"startTime=0, stopTime={stop}, numberOfIntervals={intervals}, tolerance=1e-9, "
    )
    script = f"""setCompiler("gcc"); setCXXCompiler("g++"); setLinker("gcc -shared");
        loadFile("handed.mo"); loadFile("trial.mo");
        simulate({name}, {span}outputFormat="csv", cflags="-O0"); getErrorString();"""
    (folder / "trial.mos").write_text(script, encoding="utf-8")
    said = output_of(tool("omc"), "trial.mos", cwd=folder)
    assert "The simulation finished successfully" in said and "calib gave" not in said, said[-1500:]
    return pd.read_csv(folder / f"{name}_res.csv")


def in_modelica(stored, folder, given, wanted, group=0, times=None):
    stored.export("modelica", runnable=True, out=folder / "handed.mo")
    chosen = [f"group={group + 1}"] * (len(every_label(stored)) > 1)
    if times:
        # Each input holds its value from row to row.
        steps = {
            name: " ".join(
                f"if time < {t} then {x} else" for t, x in zip(times[1:], xs, strict=False)
            )
            + f" {xs[-1]}"
            for name, xs in given.items()
        }
        modifiers = ", ".join([*chosen, *(f"{name}={text}" for name, text in steps.items())])
        text = f"model Trial Calibrated.Model m({modifiers}); end Trial;"
        table = simulated(folder, text, "Trial", times[-1], 20 * (len(times) - 1))
        return {name: np.interp(times, table.time, table[f"m.{name}"]) for name in wanted}
    rows = range(len(next(iter(given.values()))))
    spelt = {name: name + "_2" * (name == "flow") for name in given}
    parts = [
        ", ".join([*chosen, *(f"{spelt[n]}={x[k]!r}" for n, x in given.items())]) for k in rows
    ]
    text = "".join(f"Calibrated.Model m{k}({part}); " for k, part in enumerate(parts))
    table = simulated(folder, f"model Trial Calibrated.SelfTest test; {text}end Trial;", "Trial", 1)
    return {name: np.array([table[f"m{k}.{name}"].iloc[-1] for k in rows]) for name in wanted}


def in_fmpy(stored, folder, given, wanted, group=0, times=None):
    from fmpy import simulate_fmu
    from fmpy.validation import validate_fmu

    tool("gcc")
    stored.export("fmu", out=(file := folder / "handed.fmu"))
    assert validate_fmu(str(file)) == []
    if times is None:
        rows = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
        found = [
            simulate_fmu(
                file, stop_time=1, output_interval=1, start_values=row | {"group": group + 1}
            )
            for row in rows
        ]
        return {name: np.array([each[name][-1] for each in found]) for name in wanted}
    signals = np.rec.fromarrays([times, *given.values()], names=["time", *given]) if given else None
    found = simulate_fmu(
        file, start_time=0, stop_time=times[-1], output_interval=times[1], input=signals
    )
    return {name: np.interp(times, found["time"], found[name]) for name in wanted}


def in_libreoffice(stored, folder, given, wanted, group=0, times=None):
    """One copy for each row, with its input cells changed. Saving drops the stored values."""
    import openpyxl

    stored.export("xlsx", out=folder / "handed.xlsx")
    units, files = Units.as_written(stored), []
    si = stored.units | {r.name: r.unit for r in stored.ranges}
    for k, row in enumerate(zip(*given.values(), strict=True)):
        book = openpyxl.load_workbook(folder / "handed.xlsx")
        cells = {cell.value: cell.row for cell in reversed(book["Model"]["A"])}
        for name, x in zip(given, row, strict=True):
            book["Model"].cell(cells[name], 2, float(units.of(name, si[name]).scale.from_si(x)))
        if label := ", ".join(every_label(stored)[group].values()):
            book["Model"]["B4"] = label
        files.append(folder / f"row{k}.xlsx")
        book.save(files[-1])
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    output_of(
        tool("soffice"),
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        folder / "anew",
        *files,
    )
    sheets = [
        openpyxl.load_workbook(folder / "anew" / f.name, data_only=True, read_only=True)["Model"]
        for f in files
    ]
    assert {sheet["A3"].value for sheet in sheets} == {"The check values hold."}
    return {
        name: units.of(name, si.get(name, "1")).scale.to_si(
            np.array([sheet.cell(cells[name], 2).value for sheet in sheets], float)
        )
        for name in wanted
    }


def _columns(text, names):
    return dict(zip(names, np.array(text.split(), float).reshape(-1, len(names)).T, strict=True))
