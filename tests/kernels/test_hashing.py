import numpy as np
import pytest

from roster_impute.kernels.hashing import buckets_of_ids


def buckets(ids, count):
    text = np.frombuffer("".join(ids).encode(), np.uint8).copy()
    return buckets_of_ids(text, np.array([len(id.encode()) for id in ids]), count)


@pytest.mark.parametrize("form", ["{}", "{:011}", "{}-same-ending", "é{}000"])
def test_ids_are_spread_evenly(form):
    sizes = np.bincount(buckets([form.format(n) for n in range(50_000)], 50), minlength=50)
    assert len(sizes) == 50 and sizes.min() > 850 and sizes.max() < 1150


def test_leading_zeros_make_no_difference():
    ids = [str(n) for n in range(200)]
    assert (buckets(ids, 1000) == buckets([id.zfill(9) for id in ids], 1000)).all()
