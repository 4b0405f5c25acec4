"""The models of NIST's Statistical Reference Datasets for nonlinear regression."""

import re

import numpy as np
import pandas as pd
from numpy import arctan, cos, exp, pi, sin


def _gauss(x, b):
    peaks = (b[k] * exp(-((x - b[k + 1]) ** 2) / b[k + 2] ** 2) for k in (3, 6))
    return b[1] * exp(-b[2] * x) + sum(peaks)


def _lanczos(x, b):
    return sum(b[k] * exp(-b[k + 1] * x) for k in (1, 3, 5))


def _rational(x, b):
    top = len(b) // 2
    above = sum(b[1 + k] * x**k for k in range(top))
    return above / (1 + sum(b[top + k] * x**k for k in range(1, top)))


def _enso(x, b):
    waves = ((12, b[2], b[3]), b[4:7], b[7:10])
    return b[1] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in waves)


MODELS = {
    "Bennett5": lambda x, b: b[1] * (b[2] + x) ** (-1 / b[3]),
    **dict.fromkeys(["BoxBOD", "Misra1a"], lambda x, b: b[1] * (1 - exp(-b[2] * x))),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda x, b: exp(-b[1] * x) / (b[2] + b[3] * x)),
    "DanWood": lambda x, b: b[1] * x ** b[2],
    "ENSO": _enso,
    "Eckerle4": lambda x, b: b[1] / b[2] * exp(-0.5 * ((x - b[3]) / b[2]) ** 2),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], _gauss),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], _rational),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], _lanczos),
    "MGH09": lambda x, b: b[1] * (x**2 + x * b[2]) / (x**2 + x * b[3] + b[4]),
    "MGH10": lambda x, b: b[1] * exp(b[2] / (x + b[3])),
    "MGH17": lambda x, b: b[1] + b[2] * exp(-x * b[4]) + b[3] * exp(-x * b[5]),
    "Misra1b": lambda x, b: b[1] * (1 - (1 + b[2] * x / 2) ** -2),
    "Misra1c": lambda x, b: b[1] * (1 - (1 + 2 * b[2] * x) ** -0.5),
    "Misra1d": lambda x, b: b[1] * b[2] * x / (1 + b[2] * x),
    "Nelson": lambda x, b: b[1] - b[2] * x[0] * exp(-b[3] * x[1]),
    "Rat42": lambda x, b: b[1] / (1 + exp(b[2] - b[3] * x)),
    "Rat43": lambda x, b: b[1] / (1 + exp(b[2] - b[3] * x)) ** (1 / b[4]),
    "Roszman1": lambda x, b: b[1] - b[2] * x - arctan(b[3] / (x - b[4])) / pi,
}


def problem(folder, name, start):
    """The fit as a dict, the certified values and their certified sds."""
    text = (folder / "nist-strd" / f"{name}.dat").read_text(encoding="utf-8")
    table = np.array([row.split() for row in re.findall(r"(?m)^\s*b\d+ =(.*)$", text)], dtype=float)
    y, *x = np.loadtxt(text.splitlines()[60:]).T
    record = {"y": np.log(y) if name == "Nelson" else y, "x": x[0], "x2": x[-1]}

    def model(x, x2, **b):
        return {"y": MODELS[name]((x, x2) if name == "Nelson" else x, [None, *b.values()])}

    parameters = {f"b{k}": {"start": row[start]} for k, row in enumerate(table, 1)}
    spec = {"model": model, "data": [{"file": pd.DataFrame(record)}], "parameters": parameters}
    return spec, table[:, 2], table[:, 3]
