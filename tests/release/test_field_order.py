"""A program may give a public class its fields by position, so a new field must go last."""

import dataclasses
import json
from operator import attrgetter
from pathlib import Path

import pytest

import calib
import calib.model

WRITTEN = Path(__file__).parent / "stored" / "df2d893" / "fields.json"  # by that release's code
RELEASED = json.loads(WRITTEN.read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "then"), RELEASED.items(), ids=RELEASED)
def test_the_released_fields_come_first(name, then):
    kind = attrgetter(name)(calib)
    now = getattr(kind, "_fields", None) or [each.name for each in dataclasses.fields(kind)]
    assert list(now[: len(then)]) == then
