"""Each format that a model can be handed over in."""

from typing import Literal, get_args

from calib.errors import InputError
from calib.formats.parameter_set import StoredSet

Text = Literal["c", "fortran", "modelica", "matlab", "python"]
Binary = Literal["fmu", "xlsx"]  # these are always runnable
FORMATS = (*get_args(Text), *get_args(Binary))
ENDINGS = {
    ".fmu": "fmu",
    ".xlsx": "xlsx",
    ".py": "python",
    ".m": "matlab",
    ".mo": "modelica",
    ".c": "c",
}


def runnable_model(stored: StoredSet, form: str, name: str = "") -> str | bytes:
    """`name` is that of the file, without its ending."""
    from calib.handover import fmu, modelica, program, source_code, workbook

    if form == "fortran":
        raise InputError("for Fortran, export c with --runnable. That file says how to call it.")
    whole = program.Program(stored)
    if form in get_args(Binary):
        return (fmu.fmu_file if form == "fmu" else workbook.workbook_file)(whole)
    if form == "modelica":
        return modelica.modelica_code(whole)
    is_usable = name.isascii() and name.isidentifier() and name[0] != "_"
    if form == "matlab" and name and not is_usable:
        raise InputError(f"MATLAB cannot call a file named '{name}'. Use letters, digits and _.")
    return source_code.source_code(whole, form, name or "calib_model")
