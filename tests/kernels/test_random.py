"""The counter-based generator, and the vector arithmetic that turns its numbers into weights."""

import numpy as np
import pytest
from scipy import stats

from rwf_kernels import random
from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu.elementary import exp, log
from rwf_kernels.cpu.lanes import WIDTH, load, store
from rwf_kernels.cpu.weights import fill_weights
from rwf_kernels.marks import slot

function = slot("function")


@pytest.mark.parametrize(
    ("counter", "key", "words"),
    [
        ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            0x299F31D0A4093822,
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(counter, key, words):
    index, step, chain, purpose = counter
    assert compile_kernel(random.philox)(random.Substream(key, chain, step, purpose), index) == words


def weights(distribution, shape=1.0, rows=20_003):
    out, stream = np.empty(rows), random.Substream(5, 0, 7, random.WEIGHTS)
    compile_kernel(fill_weights)(stream, distribution, shape, np.ones(rows), np.empty(rows), out)
    return out


def test_weights_have_their_distributions():
    assert stats.kstest(weights(random.EXPONENTIAL), "expon").pvalue > 0.01
    for shape in (0.3, 4.0):
        assert stats.kstest(weights(random.GAMMA, shape), stats.gamma(shape, scale=1 / shape).cdf).pvalue > 0.01
    counts = weights(random.BOOTSTRAP)
    assert counts.sum() == len(counts)
    assert (counts == 0).mean() == pytest.approx(np.exp(-1), abs=0.01)


def in_lanes(values, out):
    for first in range(0, len(values), WIDTH):
        store(out, (first,), function(load(values, (first,))))


@pytest.mark.parametrize(
    ("ours", "theirs", "values"),
    [(exp, np.exp, np.linspace(-699, 699, 8000)), (log, np.log, np.geomspace(1e-300, 1e300, 8000))],
)
def test_exp_and_log_in_lanes_are_numpys(ours, theirs, values):
    out = np.empty_like(values)
    compile_kernel(in_lanes, function=ours)(values, out)
    np.testing.assert_allclose(out, theirs(values), rtol=2e-13)
