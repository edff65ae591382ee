import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rwf
from rwf.summary import pairs_on_device as together
from rwf.summary.pairs_on_device import together_counts


def by_scipy(labels, first, second):
    return np.rint(len(labels) * (1 - cdist(labels.T[first], labels.T[second], "hamming")))


@pytest.mark.parametrize("clusters", [1, 8, 9, 300], ids="{} clusters".format)
def test_counts_by_products_and_by_the_kernel(device, clusters):
    generator = np.random.default_rng(0)
    labels = generator.integers(clusters, size=(67, 40), dtype=np.int16)
    first, second = generator.integers(40, size=19), generator.integers(40, size=device.threads + 3)
    counts = together_counts(labels, first, second)
    assert counts.dtype.kind == "i"
    np.testing.assert_array_equal(counts, by_scipy(labels, first, second))


def test_counts_in_pieces(device, monkeypatch):
    labels, rows = np.random.default_rng(1).integers(4, size=(30, 7)) * (1 + np.arange(30)[:, None] // 8), np.arange(7)
    together_counts(labels, rows, rows)  # the self-check needs more memory than is left below
    monkeypatch.setattr(together, "_MOST_ROWS", 4)
    monkeypatch.setattr(device, "free_memory", lambda: 1500)
    np.testing.assert_array_equal(together_counts(labels, rows, rows), by_scipy(labels, rows, rows))


def test_co_clustering_on_the_device(device):
    labels, rows = np.random.default_rng(2).integers(12, size=(9, 21)), np.arange(21)
    shares = rwf.co_clustering(rwf.from_labels(labels), device="cuda")
    np.testing.assert_allclose(shares, by_scipy(labels, rows, rows) / 9)


def test_the_self_check_catches_wrong_counts(new_simulator, monkeypatch):
    monkeypatch.setattr(new_simulator, "launch", lambda *_: None)
    with pytest.raises(rwf.InputError, match=r"self-check.*co-clustering counts"):
        together_counts(np.zeros((1, 2), int), np.arange(2), np.arange(2))
