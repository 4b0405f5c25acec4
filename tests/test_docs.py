"""The manual's examples work: each page's files are written, and its commands run in order."""

import re
import shlex
import shutil
import tomllib

import pytest

from calib.formats import fit_file
from tests.benches import ROOT
from tests.flume import WORKBOOK
from tests.helpers import calib_command
from tests.manual import DOCS, blocks


@pytest.mark.parametrize("page", ["guide", "using-results", "adding-a-model", "formulas"])
@pytest.mark.long
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(WORKBOOK, tmp_path)
    printed = ""
    for language, file, text in blocks(DOCS / f"{page}.md"):
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, {})
        elif language == "text" and page == "guide":  # what the command above it printed
            for line in text.splitlines():
                assert " ".join(line.split()) in " ".join(printed.split())
        elif language == "sh":
            for line in text.splitlines():
                done = calib_command(*shlex.split(line)[1:])
                assert done.returncode == 0, (line, done.stderr)
                printed += done.stdout
    assert "outside_range" in printed or "marks what is extrapolated" in printed


def test_the_fit_files_page_is_valid_and_complete():
    ((_, _, example),) = blocks(DOCS / "fit-file.md")
    fit_file.FitFile.model_validate(tomllib.loads(example))
    text = (DOCS / "reference.md").read_text(encoding="utf-8")
    tables = (
        fit_file.Data,
        fit_file.Free,
        fit_file.Noise,
        fit_file.ValidationSettings,
        fit_file.SamplingSettings,
    )
    assert [key for table in tables for key in table.model_fields if f"`{key}" not in text] == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *DOCS.glob("*.md")], ids=lambda x: x.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)
    for path in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / path).exists() or (ROOT / "calib" / path).exists(), path
