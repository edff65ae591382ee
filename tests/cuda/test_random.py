import numpy as np
import pytest

from rwf_kernels import random
from rwf_kernels.cuda import random as device_random


@pytest.mark.parametrize(
    ("key", "counter", "words"),
    [
        (0, (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (
            0x299F31D0_A4093822,
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_known_answers_of_philox(key, counter, words):
    """From the test vectors of Random123 (D. E. Shaw Research)."""
    index, step, chain, purpose = counter
    assert [int(value * 2**32) for value in device_random.uniforms((key, chain, step, purpose), index)] == list(words)


@pytest.mark.parametrize("shape", [0.05, 1.0, 40.0])
def test_gamma_variates_are_the_cpus(shape):
    stream = (2**62 + 5, 2**31, 9, random.RATE)
    expected = [random.gamma(random.Substream(*stream), index, shape) for index in range(100)]
    np.testing.assert_allclose([device_random.gamma(stream, index, shape) for index in range(100)], expected, 1e-12)
