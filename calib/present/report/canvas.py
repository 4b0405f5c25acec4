"""What all pictures share: their style, their mark, and their bytes.

Figures are laid out from the lengths of their texts. Matplotlib's layout engines would draw each
one twice, and that takes most of a report's time.
"""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

INK = "#333333"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
FONT_SIZE = 9
DOTS_AN_INCH, IN_SVG = 200, 130  # an SVG has pixels only where it shows a crowd of points

STYLE: Any = {
    "font.size": FONT_SIZE,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # which are equally wide
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a label's $ stays a $
    "svg.hashsalt": "calib",
}
_drawing = RLock()  # the style is global, and a cluster's worker may have threads


@contextmanager
def styled() -> Iterator[None]:
    with _drawing, mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Data has no positive")
        yield


def inches(texts: Iterable[str], size: float = FONT_SIZE) -> float:
    """Roughly the width of the longest text. Digits and capitals are the wider signs."""
    ems = (sum(0.64 if c.isdigit() or c.isupper() else 0.57 for c in text) for text in texts)
    return max(ems, default=0) * size / 72


def marked(figure: Figure, note: str) -> Figure:
    if note:
        figure.text(0.995, 0.005, note, ha="right", va="bottom", size=6.5, color="#9c0006")
    return figure


def saved(figure: Figure, kind: str = "svg") -> bytes:
    content, dpi = io.BytesIO(), IN_SVG if kind == "svg" else DOTS_AN_INCH
    with styled():
        figure.savefig(
            content, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None
        )
    if kind == "svg":  # XML allows no such character, and a label may hold one
        return re.sub(rb"[\0-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]", b" ", content.getvalue())
    return content.getvalue()
