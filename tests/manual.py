"""The manual's pages, as blocks of code."""

import re

from tests.benches import ROOT

DOCS = ROOT / "docs"


def blocks(page):
    """Each fenced block's language, the file that it is to be saved as, and its text."""
    return re.findall(
        r"(?ms)^```(\w+)(?: file=(\S+))?\n(.*?)^```", page.read_text(encoding="utf-8")
    )
