from numpy.testing import assert_allclose


def holds(record, expected):
    frame = record.to_frame()
    assert list(frame) == list(expected)
    for heading, values in expected.items():
        if isinstance(values[0], str):
            assert frame[heading].tolist() == values
        else:
            assert_allclose(frame[heading].astype(float), values, atol=1e-9)
