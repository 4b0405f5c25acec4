"""What all pictures share: their style, their mark, and their bytes."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from threading import Lock
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

INK = "#333333"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's


STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a label's $ stays a $
    "svg.hashsalt": "calib",
}
_drawing = Lock()  # the style is global, and a cluster's worker may have threads


@contextmanager
def styled(changes: Mapping[str, Any] | None = None) -> Iterator[None]:
    with _drawing, mpl.rc_context(STYLE | dict(changes or {})), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|Data has no positive")
        yield


def marked(figure: Figure, note: str) -> Figure:
    figure.text(0.995, 0.005, note, ha="right", va="bottom", size=6.5, color="#9c0006")
    return figure


def saved(figure: Figure, kind: str = "svg") -> bytes:
    content = io.BytesIO()
    with styled():
        figure.savefig(
            content, format=kind, dpi=200, metadata={"Date": None} if kind == "svg" else None
        )
    return content.getvalue()
