"""The Reed-Solomon code."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sparc_stream.delivery.repair.erasure_code import POINTS, interpolate
from tests.support.specifications import repair_frames as specification


def test_the_stated_basis_is_cantors():
    for lower, higher in zip(specification.BASIS, specification.BASIS[1:], strict=False):
        assert specification.times(higher, higher) ^ higher == lower


@given(st.integers(1, 40), st.sampled_from([64, 300, POINTS]), st.integers(0, 2**32))
def test_any_k_frames_give_the_data(size, span, seed):
    rng = np.random.default_rng(seed)
    data = [rng.bytes(6) for _ in range(size)]
    known = rng.choice(span, size, replace=False).tolist()
    repair_points = [point for point in known if point >= size]
    lost = [point for point in range(size) if point not in known]
    if lost:
        repairs = interpolate(range(size), data, repair_points)
        frames = dict(enumerate(data)) | dict(zip(repair_points, repairs, strict=True))
        assert interpolate(known, [frames[point] for point in known], lost) == [data[point] for point in lost]
