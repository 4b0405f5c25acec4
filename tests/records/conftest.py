import pytest

import calib


@pytest.fixture
def read(tmp_path):
    def read(content, **layout):
        (tmp_path / "record").write_bytes(content.encode() if isinstance(content, str) else content)
        return calib.read_record(tmp_path / "record", **layout)

    return read
