import io

import numpy as np
import pytest
from scipy.io import loadmat

from matbridge.files.mat_writer import mat_file


@pytest.mark.parametrize("compressed", [True, False])
def test_complex_numbers_keep_their_positions(compressed):
    numbers = np.arange(6).reshape(2, 3) * (1 + 2j)
    read = loadmat(io.BytesIO(mat_file({"z": numbers, "n": 3}, compressed)))
    assert read["z"].tolist() == numbers.tolist()
    assert read["n"].tolist() == [[3.0]]


@pytest.mark.parametrize("value", [b"12", np.array(["12"]), 2**70, {"a" * 64: 1}])
def test_what_would_arrive_as_something_else_is_refused(value):
    with pytest.raises((TypeError, ValueError), match=r"cannot hold|shorter than"):
        mat_file({"v": value})
