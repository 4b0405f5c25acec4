"""The generated page is current. Old versions of Typer would write another."""

from docs.generate import pages
from tests.manual import DOCS


def test_the_reference_is_that_of_the_code():
    written = (DOCS / "reference.md").read_text(encoding="utf-8")
    assert written == pages()["reference.md"], "run: make reference"
