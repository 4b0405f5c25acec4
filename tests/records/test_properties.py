import contextlib

import numpy as np
import pytest

import calib
from tests.records.forms import random_file


@pytest.mark.parametrize(("seeds", "rows"), [(range(400), 25), (range(400, 440), 1300)])
@pytest.mark.long
def test_any_combination_of_forms_gives_the_same_table(tmp_path, seeds, rows):
    for seed in seeds:
        content, headings, values = random_file(seed, rows)
        (file := tmp_path / f"seed-{seed}").write_bytes(content)
        record = calib.read_record(file)
        assert record.units == headings, file
        read = np.column_stack([record[name] for name in headings])
        np.testing.assert_allclose(read, values, rtol=1e-12, err_msg=str(file))


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 6)):
        at, size = random.integers(len(content) + 1), random.integers(1, 200)
        match random.integers(5):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + size]
            case 2:
                content[at:at] = random.bytes(size // 20 + 1)
            case 3:
                content[at:at] = content[max(at - size, 0) : at]
            case 4:
                content[at:at] = bytes(
                    random.choice(list(b'",;\t\n :[]-e.#'), size // 20 + 1).tolist()
                )
    return content


@pytest.mark.long
def test_a_damaged_file_gives_a_table_or_a_clean_error(tmp_path):
    random, tables = np.random.default_rng(0), 0
    for seed in range(600):
        content = random_file(seed, 1100 if seed % 40 == 0 else 8)[0]
        (file := tmp_path / f"seed-{seed}").write_bytes(damaged(content, random))
        with contextlib.suppress(calib.InputError):
            tables += len(calib.read_record(file).to_frame()) > 0
    assert 100 < tables < 550
