"""The model as an FMU for co-simulation (FMI 2.0): the C export behind the standard's calls."""

import io
import os
import shutil
import subprocess
import sys
import warnings
from hashlib import sha256
from importlib.util import find_spec
from math import isnan
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from uuid import UUID
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from calib.handover.check_values import check_values
from calib.handover.languages import TEMPLATES
from calib.handover.modelica import unit_of
from calib.handover.program import START, Program
from calib.handover.source_code import Code, source_code

IDENTIFIER = "calib_model"
_PLATFORMS = {
    "linux": ("linux64", ".so"),
    "darwin": ("darwin64", ".dylib"),
    "win32": ("win64", ".dll"),
}


class Scalar(NamedTuple):
    """A variable of the FMU. Its value reference is its place in the list."""

    name: str
    member: str
    causality: str
    unit: str
    meaning: str
    start: float | None = None


def fmu_file(program: Program) -> bytes:
    model, code = source_code(program, "c"), Code(program, "c")
    fields = {
        "p": program,
        "code": code,
        "checks": check_values(program),
        "identifier": IDENTIFIER,
        "scalars": _scalars(program, code),
    }
    fields["guid"] = f"{{{UUID(bytes=sha256(model.encode()).digest()[:16])}}}"
    sources = {"model.c": model, "fmu.c": TEMPLATES.get_template("fmu.c.jinja").render(fields)}
    files = {f"sources/{name}": text.encode() for name, text in sources.items()}
    files["modelDescription.xml"] = TEMPLATES.get_template("fmu.xml.jinja").render(fields).encode()
    files |= _binary(sources)
    with ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(ZipInfo(name), data, ZIP_DEFLATED)
    return content.getvalue()


def _scalars(program: Program, code: Code) -> list[Scalar]:
    """One that the set does not give starts at zero, or at rest, and counts only once changed."""
    found, results = [], {result.name for result in program.results}
    for v in (v for v in program.variables if v.role != "internal"):
        is_input = v.role == "input" and (v.points or not program.is_dynamic)
        start = program.in_effect(v) if isnan(v.usual[0]) else v.usual[0]
        if v.name not in results and v.name != START:
            found.append(
                Scalar(
                    v.name,
                    code.member[v.name],
                    "input" if is_input else "parameter",
                    unit_of(v.unit),
                    v.meaning,
                    start,
                )
            )
    return found + [
        Scalar(r.name, code.member[r.name], "output", unit_of(r.unit), r.meaning)
        for r in program.results
    ]


def _binary(sources: dict[str, str]) -> dict[str, bytes]:
    """The FMU's binary for this machine. The standard's headers come from FMPy."""
    compiler = next(
        filter(None, map(shutil.which, (os.environ.get("CC") or "cc", "gcc", "clang"))), None
    )
    library = find_spec("fmpy")
    if not (compiler and library and library.origin and sys.platform in _PLATFORMS):
        lacking = "a C compiler, cc or gcc" if library else 'FMPy: pip install "hydrocalib[fmu]"'
        warnings.warn(
            f"The FMU holds its source alone. For a binary too, install {lacking}.", stacklevel=2
        )
        return {}
    folder_name, ending = _PLATFORMS[sys.platform]
    with TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        headers = Path(library.origin).with_name("c-code")
        binary = Path(folder, IDENTIFIER + ending)
        command = [
            compiler,
            "-std=c99",
            "-O2",
            "-shared",
            "-fPIC",
            f"-I{headers}",
            "fmu.c",
            "-o",
            binary.name,
            "-lm",
        ]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            warnings.warn(
                f"The FMU holds its source alone, since {compiler} failed: {done.stderr[-300:]}",
                stacklevel=2,
            )
            return {}
        return {f"binaries/{folder_name}/{binary.name}": binary.read_bytes()}
