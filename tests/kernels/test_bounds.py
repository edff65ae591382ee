"""Bounds from single precision must hold against distances in double precision, however the data is scaled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from rwf_kernels.compiler import compile_kernel
from rwf_kernels.cpu import bounds
from rwf_kernels.cpu.lanes import padded
from rwf_kernels.cpu.partition import new_partition, recount


def bounds_and_distances(seed, columns, full, offset, unit, skew):
    rng, rows, slots = np.random.default_rng(seed), 45, 7
    labels = rng.choice([0, 1, 3, 4, 6], rows)  # two slots are empty
    places = 3 * rng.normal(size=(slots, columns)) + offset
    x = unit * (places[labels] + rng.normal(size=(rows, columns)))
    matrix = (np.eye(columns) + full * skew * np.triu(rng.normal(size=(columns, columns)), 1)) / unit
    whitener, centers = np.zeros((columns if full else 1, padded(columns))), np.zeros((slots, padded(columns)))
    whitener[:, :columns], centers[:, :columns] = matrix if full else np.diag(matrix), unit * places @ matrix
    part = new_partition(rows, slots, np.zeros(1, np.uint8))
    part.labels[:], part.order[:], part.tally[:] = labels, np.arange(rows), rows
    recount(part)
    blocks, found = bounds.blocks_of(x), np.empty((2, rows))
    assert compile_kernel(bounds.refresh)(
        blocks, whitener, centers, part, bounds.new_scratch(blocks, whitener, slots), found
    )
    distances = np.where(part.sizes > 0, cdist(x @ matrix, centers[:, :columns]), np.inf)
    own = distances[np.arange(rows), labels]
    distances[np.arange(rows), labels] = np.inf
    return found, np.array([own, distances.min(axis=1)])


@given(
    st.integers(0, 10**6),
    st.integers(1, 40),
    st.booleans(),
    st.sampled_from([0, 30, 1e3, 1e4]),
    st.sampled_from([1e-4, 1, 1e3]),
    st.sampled_from([0.1, 100]),
)
def test_bounds_hold(seed, columns, full, offset, unit, skew):
    (upper, lower), (own, others) = bounds_and_distances(seed, columns, full, offset, unit, skew)
    assert (upper >= own).all()
    assert (lower <= others).all()


@pytest.mark.parametrize("full", [False, True])
def test_bounds_are_tight_on_ordinary_data(full):
    np.testing.assert_allclose(*bounds_and_distances(0, 5, full, 0, 1, 0.1), atol=0.02)


@pytest.mark.parametrize("unit", [1e-12, 1e12, 0])
def test_values_beyond_singles_get_no_blocks(unit):
    assert len(bounds.blocks_of(unit * np.ones((20, 2)))) == 0
