import itertools

import numba
import numpy as np
import pytest

from cdm.kernels.span import span

compiled = numba.njit(lambda vector, start, stop: span(vector, start, stop).copy())


def test_a_compiled_span_is_the_slice():
    vector = np.arange(5.0)
    for start, stop in itertools.combinations_with_replacement(range(6), 2):
        assert compiled(vector, start, stop).tolist() == vector[start:stop].tolist()


def test_a_vector_that_is_not_contiguous_is_refused():
    with pytest.raises(numba.TypingError):
        compiled(np.arange(6.0)[::2], 0, 2)
